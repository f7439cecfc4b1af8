"""The low-regularity form of any undamped waves in one dimension, with up to cubic terms."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable

import numpy as np

from hinlri_tf.equations import linear
from hinlri_tf.language import algebra
from hinlri_tf.language.polynomials import Factor
from hinlri_tf.language.products import is_coefficient
from hinlri_tf.schemes.forms import omitted, shifts
from hinlri_tf.schemes.forms.averages import Average, Averages, Sum
from hinlri_tf.schemes.forms.base import Form
from hinlri_tf.schemes.forms.line import BAND
from hinlri_tf.schemes.forms.waves import STATIC, Term, Wave, Waves
from hinlri_tf.spectral import Box, Operator, Tensor, ops, scale

_PROBE = 32  # The size of the grid on which `cost` and `lacks_resonances` are found.


class BandedForm(Form):
    """The general form: each term is averaged over the step against each wave that it drives.

    A term with a noise or a user's function of the fields is no product of waves. It is taken at
    the middle of the step, and a corrector resolves it in time on its band.
    """

    exact = False

    def applies(self) -> bool:
        equation = self.equation.nominal
        if equation.shape[1:] or equation.is_nonautonomous or equation.is_linear:
            return False
        found = equation.term_products
        if found is None or equation.symbol(equation.grid(*equation.shape)).real.any():
            return False
        return all(sum(not is_coefficient(f) for f in p) <= 3 for each in found for p in each)

    @functools.cached_property
    def cost(self) -> float:  # type: ignore[override]
        waves = Waves(self.equation.nominal, self.equation.grid(_PROBE))
        tables = 0
        for term in waves.terms:
            sizes = [len(waves.amplitudes(factor)) for factor in term.factors]
            orders = len(set(term.factors)) if len(sizes) == 2 else len(sizes) // 3
            tables += len(term.couplings) * (orders * math.prod(sizes[-2:]) + 2 * bool(term.outer))
        return 1.3 * max(tables + any(self.equation.sampled_terms) / 2, 0.5)

    def decisions(self, grid: Box) -> Hashable:
        """Which waves resonate; or the frequencies, if the step picks single resonances by them."""
        system = self.equation.system
        symbols = [x for parts in system.parts for x in parts.linear.values()]
        if not any(
            ("parameter", x) in algebra.leaves(y) for x in self.equation.inputs for y in symbols
        ):
            return ()
        waves = Waves(self.equation, grid)
        every = [Wave(index, side) for index in range(grid.fields) for side in (False, True)]
        pairs = list(itertools.combinations(every, 2))
        is_alone = all(np.array_equal(*map(waves.frequency, pair)) for pair in pairs)
        has_pairs = any(len(term.factors) == 2 or term.outer for term in waves.terms)
        if has_pairs and not (is_alone and self.equation.uniform):
            return np.array([waves.frequency(wave) for wave in every]).tobytes()
        return is_alone, *((waves.match(*x).tobytes(), waves.are_alike(*x)) for x in pairs)

    def increment(self, grid: Box, tau: Tensor) -> Operator:
        equation, waves = self.equation, Waves(self.equation, grid)
        half, back = (equation.propagator(grid, tau, fraction) for fraction in (0.5, -0.5))
        averages = Averages(waves, tau)
        driven = [
            (wave, scale(tau, waves.line.part(g)), _averaged(waves, averages, term, wave), term)
            for term in waves.terms
            for wave, g in term.couplings.items()
        ]
        # Waves of one frequency also drive each other. A phase cannot express that, so it joins J.
        exchanges = list(shifts.cubic_rates(waves, averages, itself=False))
        exchanges += shifts.coefficient_rates(waves, averages)
        exchanges += shifts.quadratic_exchanges(waves, tau)
        shifted = [
            (a, -1j * ops.as_complex(tau * rate)) for a, rate in shifts.mean_frequencies(waves)
        ]

        def increment(w: Tensor) -> Tensor:
            fields = grid.split(half * w)[0]
            modes = waves.modes(fields)

            def rows(factor: Factor) -> list[Tensor]:
                return [modes[wave] * row for wave, row in waves.amplitudes(factor).items()]

            changes = [(a, g * mean(*map(rows, term.factors))) for a, g, mean, term in driven]
            changes += [(a, rate(modes) * waves.line.part(modes[c])) for a, c, rate in exchanges]
            changes += [(a, rate * waves.line.part(modes[a])) for a, rate in shifted]
            totals = waves.fields(changes, ops.zeros_like(fields[0]))
            for rates in equation.sampled_rates(grid, fields):
                pairs = zip(totals, rates, strict=True)
                totals = [x if rate is None else x + scale(tau, rate) for x, rate in pairs]
            return back * grid.join(totals, None)

        return increment

    def shift(self, grid: Box, tau: Tensor) -> Operator | None:
        waves = Waves(self.equation, grid)
        averages = Averages(waves, tau)
        phases = list(shifts.quadratic_phases(waves, tau))
        rates = [(a, rate) for a, _, rate in shifts.cubic_rates(waves, averages, itself=True)]
        fixed = [(a, tau * rate) for a, rate in shifts.mean_frequencies(waves)]

        def shift(c: Tensor) -> Tensor:
            fields = grid.split(c)[0]
            modes = waves.modes(fields)
            changes = [*fixed, *((a, phase(modes)) for a, phase in phases)]
            changes += [(a, ops.imag(rate(modes))) for a, rate in rates]
            return grid.join(waves.fields(changes, ops.zeros_like(ops.real(fields[0]))), None)

        return shift if phases or rates or fixed else None

    def remainder(self, grid: Box, c: np.ndarray, duration: float) -> Callable[[float], float]:
        """`Form.remainder` for the batch's roughest member, which has most outside the band."""
        masses = grid.mass(c)[:, 0] + 1e-300
        field = np.argmax(grid.mass(c * (grid.magnitudes > BAND))[:, 0] / np.sqrt(masses))
        state = Waves(self.equation, grid), grid.split(c[field])[0], duration
        sizes = omitted.three_wave(*state), omitted.four_wave(*state)
        return lambda tau: math.hypot(*(size(tau) for size in sizes)) / math.sqrt(masses[field])

    @functools.cached_property
    def lacks_resonances(self) -> bool:  # type: ignore[override]
        equation, grid = self.equation, self.equation.grid(_PROBE)
        unknowns = []
        for index, (name, _) in enumerate(equation.system.unknowns):
            u = np.exp(1j * (index + np.arange(_PROBE)) ** 1.5)  # Any irregular field will do.
            unknowns.append(grid.to_spectral(u.real if name in equation.stays_real else u))
        fields = linear.apply(equation.linear(grid).inverse, unknowns)
        return omitted.four_wave(Waves(equation, grid), fields, 1.0)(1.0) > 1e-9


def _averaged(waves: Waves, averages: Averages, term: Term, out: Wave) -> Average:
    """Builds the average over the step of one term, against the frequency of the wave `out`.

    An outer coefficient acts on the average of the fields' product, as if that were `out`.
    """

    @functools.cache
    def sum_of(factor: Factor) -> Sum:
        samples = waves.samples(factor) if is_coefficient(factor) else None
        return Sum(list(waves.amplitudes(factor)), samples)

    factors = list(map(sum_of, term.factors))
    if len(factors) == 3:
        a, b, _ = term.factors
        is_real = waves.grid.real or (a.node is b.node and a.side != b.side)
        inner = averages.cubic(out, factors, is_real)
    else:
        inner = (averages.quadratic if factors[1:] else averages.linear)(out, *factors)
    if term.outer is None:
        return inner
    outer = averages.quadratic(out, sum_of(term.outer), Sum([out]))
    spectrum, samples = waves.amplitudes(term.outer)[STATIC], waves.samples(term.outer)
    beyond = averages.beyond(out, samples, factors)
    return lambda *rows: outer([spectrum], [waves.line.whole(inner(*rows))]) + beyond(*rows)
