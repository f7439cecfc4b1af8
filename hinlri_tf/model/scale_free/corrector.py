"""The corrector that a change of units leaves unchanged.

The grid head removes the leading defect of fast waves on all modes. The latent head resolves the
step in time on a band, and replaces all that was done there, the grid head's part included.
"""

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.model import collocation
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.corrector import Band, Corrector, Validation
from hinlri_tf.model.layers import Perceptron, Scope, Weight, present, ramp_down
from hinlri_tf.model.scale_free import bands, rules, terms
from hinlri_tf.model.scale_free.bands import BandRule
from hinlri_tf.schemes import LEARNED, Scheme, forms
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.midpoint import MIDPOINT, Correction, Iteration
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, ops, rotation, scale

_FEATURES = 9  # The number of the trunk's inputs.
_FEATURE_SCALE = 3.0  # Makes up for the norm bound, so that a filter can be sharp.
_TINY = np.float64(1e-280)
# The gain fades from 1 to 0 over this range of the Picard iteration's contraction |r| / |j|, which
# is large where a step is long for the nonlinearity.
_CONTRACTIONS = 0.2, 0.3
# The gain fades over these fractions of the mass in fast modes, which the grid head cannot correct.
_FAST_FRACTIONS = 0.8, 0.92


class ScaleFree(Corrector):
    """The heads, and the trunk network that gives their filters. Untrained, every filter is 1."""

    base_scheme, networks = MIDPOINT, ("trunk",)

    def __init__(self, scope: Scope, config: ModelConfig, equation: Equation) -> None:
        self.config, self.equation = config, equation
        self.terms = terms.leading(equation, config.stabilized) if "grid" in config.heads else []
        count = 2 + sum(1 + term.filters for term in self.terms)
        self.trunk = Perceptron(scope.within("trunk"), [_FEATURES, *[config.width] * 2, count])
        self.iteration = Iteration(config.iterations, config.period)
        has_traced_weights = not isinstance(self.trunk.layers[0][0], np.ndarray)
        self._rule: Weight = np.array(BandRule())
        if config.learns_nodes:
            self._rule = scope.weight("nodes.rule", self._rule, trainable=False)
        self._schemes = functools.cache(self._scheme)
        self._cached_bands = functools.lru_cache(32)(bands.by_step)
        self.scheme = Scheme(
            LEARNED,
            self._any_step,
            order=2,
            has_traced_weights=has_traced_weights,
            programs=self._programs,
        )

    def _bands(self, equation: Equation, grid: Box) -> list[tuple[float, Band]]:
        rule = BandRule(*present(self._rule).tolist())
        return self._cached_bands(equation, grid, self.config.nodes, rule)

    def _programs(self, equation: Equation, grid: Box) -> list[tuple[float, Scheme]]:
        series = self._bands(equation, grid)
        # A step that is too long for the narrowest band goes uncorrected.
        return [
            *((longest, self._schemes(band, grid.kmax)) for longest, band in series),
            (math.inf, self._schemes(None, grid.kmax)),
        ]

    def _scheme(self, band: Band | None, kmax: int) -> Scheme:
        """The corrected step on `band`, for a grid up to `kmax`. With None it is uncorrected."""
        if band is None:
            return Scheme(LEARNED, self.iteration.build, order=2, key=self.iteration)
        layers = band.nodes * (self.config.sweeps + (self.equation.degree == 2))
        # Fitted to the native engine: the layers with their mixing, and the base steps.
        cost = layers * (1 + band.nodes / 40) / forms.of(self.equation).cost
        base, fraction = 8 + sum(term.cost for term in self.terms), (band.kmax + 1) / (kmax + 1)
        cost = 8 + cost if band.kmax == kmax else base + (base + cost) * fraction**1.1
        # Its filters are all 1. Those of a trained model depend on the parameters' values.
        is_untrained_formula = not self.config.source and not self.equation.traits.is_canonical
        return Scheme(
            LEARNED,
            functools.partial(self.step, band=band),
            order=2,
            cost=cost,
            overhead=layers,
            has_traced_weights=self.scheme.has_traced_weights,
            band=band.kmax,
            key=(band, self.config) if is_untrained_formula else None,
        )

    def _any_step(self, equation: Equation, grid: Box, tau: Tensor) -> Operator:
        """Builds the step with the band that serves `tau`, which may be a traced tensor."""
        if ops.is_known(tau):
            program = self.scheme.at(equation, grid, float(np.abs(tau).max()))
            return program.build(equation, grid, tau)
        return lambda c: self.scheme.switch(
            equation, grid, tau, lambda program: program.build(equation, grid, tau)(c)
        )

    def band(self, grid: Box, tau: float) -> Band:
        """The band at the step `tau`; the narrowest, if the step is too long for any."""
        series = self._bands(self.equation, grid)
        return next((band for longest, band in series if tau <= longest), series[-1][1])

    def trainable_step(self, grid: Box, tau: Tensor, band: Band) -> Operator:
        return self.step(self.equation, grid, tau, band, fades=False)

    def step(
        self, equation: Equation, grid: Box, tau: Tensor, band: Band, fades: bool = True
    ) -> Operator:
        """Builds the step that training, solving and export all run, for `tau` of (batch or 1, 1).

        The gain is 1, but with `fades` it falls to 0 for a long step or a field of fast waves.
        """
        whole = band.kmax == grid.kmax
        heads = (self._whole_grid if whole else self._heads)(equation, grid, tau, band)
        if self.config.stabilized and equation.conservative:
            heads = _keeping_mass(grid, heads)
        # Where terms cancel, a mode whose second harmonic leaves the band counts as fast.
        harmonic = 2 if bands.cancels(equation) else 1
        fast = grid.multiplicity * (harmonic * grid.magnitudes > (np.inf if whole else band.kmax))

        def faded(stage: Stage) -> Tensor:
            contraction = ops.sqrt(
                grid.mass(stage.residual) / (grid.mass(stage.increment) + _TINY) + _TINY
            )
            power = abs2(stage.start)
            fraction = ops.reduce_sum(power * fast, -1, keepdims=True) / (grid.total(power) + _TINY)
            gain = ramp_down(contraction, *_CONTRACTIONS) * ramp_down(fraction, *_FAST_FRACTIONS)
            gain, nothing = ops.stop_gradient(gain), ops.zeros_like(stage.start)
            return ops.cond(
                ops.reduce_any(gain > 0),
                lambda: ops.where(gain > 0, scale(gain, heads(stage)), nothing),
                lambda: nothing,
            )

        return self.iteration.build(equation, grid, tau, faded if fades else heads)

    def _refinement(
        self, equation: Equation, grid: Box, tau: Tensor, band: Band
    ) -> Callable[..., Tensor]:
        sweeps, rotating = self.config.sweeps, equation.is_gauge_invariant
        return collocation.refinement(
            equation, grid, tau, band.nodes, sweeps, rotating, band.spread
        )

    def _whole_grid(self, equation: Equation, grid: Box, tau: Tensor, band: Band) -> Correction:
        """The correction where the band is the whole grid. Nothing is then left to learn."""
        refine = self._refinement(equation, grid, tau, band)

        def correction(stage: Stage) -> Tensor:
            c, half = stage.start, _half_shift(stage)
            coarse = (c * half + stage.increment) * half - c
            return (refine(c, coarse) - coarse) * ops.conj(half)

        return correction

    def _heads(self, equation: Equation, grid: Box, tau: Tensor, band: Band) -> Correction:
        """Builds the sum of the latent and grid heads, for a band narrower than the grid."""
        latent = grid.with_kmax(band.kmax)
        values = ops.prepared(functools.partial(self._filters, equation.nominal, grid, band), tau)
        filters = ops.unstack(grid.spread(values))
        inlet, outlet, *inner = (grid.resize(f, latent) for f in filters)
        head = self._grid_head(equation, grid, tau, band, filters[2:])
        if "latent" not in self.config.heads:
            return head or (lambda stage: ops.zeros_like(stage.start))
        base = self.iteration.twisted(
            equation, latent, tau, self._grid_head(equation, latent, tau, band, inner)
        )
        refine = self._refinement(equation, latent, tau, band)

        def correction(stage: Stage) -> Tensor:
            c = scale(inlet, grid.resize(stage.start, latent))
            coarse = base(c) - c
            change = latent.resize(scale(outlet, refine(c, coarse) - coarse), grid)
            change *= ops.conj(_half_shift(stage))
            return change + head(stage) if head else change

        return correction

    def _grid_head(
        self, equation: Equation, grid: Box, tau: Tensor, band: Band, filters: list[Tensor]
    ) -> Correction | None:
        if not self.terms:
            return None
        unused, slow = iter(filters), grid.with_kmax(band.kmax // 2)
        # Slow waves are left to the latent head, for which the terms do not hold.
        onset = 1 - 1 / (1 + (3.5 * grid.magnitudes / band.kmax) ** 4)
        gated = [
            (
                onset * next(unused),
                term.build(equation, grid, slow, tau, [next(unused) for _ in range(term.filters)]),
            )
            for term in self.terms
        ]
        return lambda stage: functools.reduce(
            operator.add, (scale(gate, term(stage)) for gate, term in gated)
        )

    def _filters(self, equation: Equation, grid: Box, band: Band, tau: Tensor) -> Tensor:
        """The filters for |k| = 0 ... kmax, as (filters, len(tau), kmax + 1), between 0 and 2."""
        k = np.arange(grid.kmax + 1.0)
        x, rates = k / (band.kmax + 1), bands.phase_rates(equation, grid) / self.config.nodes
        ratios = np.stack([4 * x, x, x / 4, (1.3 * x) ** 6, (1.1 * k / (grid.kmax + 1)) ** 12], -1)
        scaled_rates = np.stack([10 * rates, rates, rates / 10, rates[band.kmax] / 2 + 0 * k], -1)
        phases = ops.absolute(tau)[..., None] * scaled_rates
        odds = ops.concat([ratios * ops.ones_like(phases[..., :1]), phases], -1)
        features = ops.reshape(_FEATURE_SCALE * (odds - 1) / (odds + 1), [-1, _FEATURES])
        values = ops.tanh(self.trunk.bind(tau)(features))
        values = ops.transpose(ops.reshape(values, [-1, k.size, values.shape[-1]]), [2, 0, 1])
        # Deep inside the band the latent head is exact, and its filters stay at 1.
        freedom = np.ones((values.shape[0], 1, k.size))
        freedom[:2] = x**3 / (x**3 + 0.01)
        return 1 + freedom * values

    def prepare(self, held_out: Validation) -> None:
        """Stores the `BandRule` with the least error on the held-out fields, if it is learned."""
        if self.config.learns_nodes:
            self._rule.assign(np.array(rules.best(held_out, self.config.nodes, self._scheme)))

    def useful_steps(self, grid: Box, c: np.ndarray) -> tuple[float, float]:
        rate = float(np.max(self.equation.nonlinear_rate(grid, c))) + 1e-300
        longest = self._bands(self.equation, grid)[-1][0]
        return 0.0, min(longest, _CONTRACTIONS[0] / 2 / rate)


def _keeping_mass(grid: Box, heads: Correction) -> Correction:
    """Extends the correction `heads` so that the step leaves the mass unchanged.

    A few sweeps leave a small error in the mass, which has one sign. It shifts every nonlinear
    frequency, and so makes an error that grows like the square of the time.
    """

    def correction(stage: Stage) -> Tensor:
        change = heads(stage)
        new = stage.start * _half_shift(stage) + stage.increment + change
        factor = ops.sqrt((grid.mass(stage.start) + _TINY) / (grid.mass(new) + _TINY))
        return change + scale(factor - 1, new)

    return correction


def _half_shift(stage: Stage) -> Tensor:
    """exp(i theta / 2), for the resonant phase theta of a stage."""
    return np.complex128(1) if stage.shift is None else rotation(stage.shift / 2)
