"""What resonant interactions add over a step, and the averaged products of `averages.py` miss.

The modes z^a_k of each wave a obey

    z^a_k' = -i w^a_k z^a_k + sum over b, c, m of g^abc(k, m) z^b_m z^c_(k-m) + cubic terms.

A resonant interaction does not oscillate, so its error adds up from step to step. One that only
rotates a mode's phase joins the shift theta. One that passes between two waves of equal frequency
is an *exchange*, and joins the increment J. See docs/method.md, "Any equation". Below, b~ is the
conjugate of the wave b, and L is `second_order_weight`.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hinlri_tf.schemes.forms.averages import Averages
from hinlri_tf.schemes.forms.line import (
    BAND,
    added,
    at,
    band_pairs,
    band_sum,
    kmax_of,
    wavenumbers,
)
from hinlri_tf.schemes.forms.waves import (
    STATIC,
    Amplitudes,
    Term,
    Wave,
    Waves,
    conjugated,
    mirrored,
)
from hinlri_tf.spectral import Operator, Tensor, abs2, ops, scale

Rate = Callable[[dict[Wave, Tensor]], Tensor]  # From every wave's modes to tau times a rate, by k.
_Weights = Callable[[np.ndarray, np.ndarray], Tensor]  # A function of k and m.
_Coupling = list[tuple[Tensor, Tensor, Tensor]]  # g(k, m) = sum of p(k) q(m) r(k - m).
_Couplings = dict[tuple[Wave, ...], _Coupling]  # Each g^abc, under (a, b, c).
_Intermediates = dict[Wave, tuple[_Coupling, _Coupling]]  # g^abc and g^cde, under c.


def second_order_weight(x: Tensor) -> Tensor:
    """L(x) = (x - sin x) / x^2: what a midpoint step misses of two interactions in turn.

    The first has the phase x over the step, and the second has the phase -x.
    """
    small = ops.absolute(x) < 0.02
    safe = ops.where(small, ops.ones_like(x), x)
    return ops.where(small, x / 6 * (1 - x * x / 20), (safe - ops.sin(safe)) / (safe * safe))


def _resonant_couplings(waves: Waves, term: Term) -> Amplitudes:
    """How a term drives each wave. Of a coefficient that multiplies it, only the mean resonates."""
    if not term.outer:
        return term.couplings
    samples = waves.samples(term.outer)
    mean = ops.reduce_mean(ops.as_complex(samples), -1, keepdims=True)
    if ops.is_known(mean) and np.abs(mean) < 1e-13 * np.abs(samples).max():
        return {}
    return {wave: mean * row for wave, row in term.couplings.items()}


def quadratic_couplings(waves: Waves, with_conjugates: bool) -> _Couplings:
    """Every g^abc, symmetric in b and c. The conjugate waves may be among those that are driven."""
    found = collections.defaultdict[tuple[Wave, ...], _Coupling](list)
    for term in (term for term in waves.terms if len(term.factors) == 2):
        parts = [_resonant_couplings(waves, term)]
        parts += [waves.amplitudes(factor, with_conjugates) for factor in term.factors]
        for g, x, y in [parts, map(conjugated, parts)] if with_conjugates else [parts]:
            for a, b, c in itertools.product(g, x, y):
                found[a, b, c].append((g[a], x[b], y[c]))
                found[a, c, b].append((g[a], y[c], x[b]))
    return dict(found)


def strength(coupling: _Coupling, k: np.ndarray, m: np.ndarray) -> Tensor:
    """g(k, m): the factor on the modes m and k - m, in the rate of change of the mode k."""
    return added(at(g, k) * at(x, m) * at(y, k - m) for g, x, y in coupling)


def mean_frequencies(waves: Waves) -> Iterator[tuple[Wave, Tensor]]:
    """For each wave, the rate at which the mean of a coefficient in x rotates its modes' phases."""
    for (a, b, c), coupling in quadratic_couplings(waves, False).items():
        if b == STATIC and c == a:
            yield a, ops.imag(strength(coupling, waves.line.k, 0 * waves.line.k))


# Quadratic terms resonate at second order, where two interactions follow each other.


class Path(NamedTuple):
    """The modes z^e_k and z^d_-m drive z^c_(k-m), which with z^b_m drives z^a_k.

    The path is resonant if e has the frequencies of a, and d has those of b~.

    Attributes:
      intermediates: The two couplings for each intermediate wave c.
    """

    a: Wave
    b: Wave
    d: Wave
    e: Wave
    intermediates: _Intermediates

    def is_phase(self, waves: Waves) -> bool:
        """Whether e is a and d is b~, so that the path is one of `quadratic_phases`."""
        same_wave = waves.are_one(self.a, self.e).all()
        return bool(same_wave and waves.are_one(self.b.partner, self.d).all())

    def is_exchange(self, waves: Waves) -> bool:
        """Whether the path is one of `quadratic_exchanges`.

        A complex field that drives only itself has none, since a call with `dt` keeps its numbers
        from release to release. `omitted.py` counts that path's error, and such a call is warned.
        """
        a, b, d, e, _ = self
        is_lone = list(quadratic_couplings(waves, False)) == [(a, a, a)]
        is_resonant = waves.match(a, e).all() and waves.match(b.partner, d).all()
        return bool(is_resonant and not is_lone and not self.is_phase(waves))


def resonant_paths(waves: Waves) -> Iterator[Path]:
    """Every path that is resonant, or nearly so."""
    driving_a = quadratic_couplings(waves, False)
    driving_c = driving_a | {
        tuple(wave.partner for wave in key): [
            (mirrored(g), mirrored(x), mirrored(y)) for g, x, y in coupling
        ]
        for key, coupling in driving_a.items()
    }
    ends = dict.fromkeys(k[:2] for k in driving_a)
    starts = dict.fromkeys(k[1:] for k in driving_c)
    for (a, b), (d, e) in itertools.product(ends, starts):
        is_near = waves.are_alike(a, e) and waves.are_alike(b.partner, d)
        if is_near and (intermediates := _intermediates(driving_a, driving_c, (a, b), (d, e))):
            yield Path(a, b, d, e, intermediates)


def _intermediates(
    driving_a: _Couplings, driving_c: _Couplings, end: Sequence[Wave], start: Sequence[Wave]
) -> _Intermediates:
    """The waves c on the paths from the `start` (d, e) to the `end` (a, b)."""
    return {
        c: (coupling, driving_c[c, *start])
        for (a, b, c), coupling in driving_a.items()
        if (a, b) == end and (c, *start) in driving_c
    }


def quadratic_phases(waves: Waves, tau: Tensor) -> Iterator[tuple[Wave, Rate]]:
    """For each a and b: theta^a_k = tau^2 sum over c, m of Re(g^abc g^cb~a) L(x) |z^b_m|^2."""

    def phase(b: Wave, total: Operator) -> Rate:
        return lambda modes: total(abs2(modes[b]))

    driving_a, driving_c = quadratic_couplings(waves, False), quadratic_couplings(waves, True)
    for a, b in dict.fromkeys(key[:2] for key in driving_a):
        if intermediates := _intermediates(driving_a, driving_c, (a, b), (b.partner, a)):
            path = Path(a, b, b.partner, a, intermediates)
            yield a, phase(b, _path_sum(waves, tau, path, ops.real, float))


def quadratic_exchanges(waves: Waves, tau: Tensor) -> Iterator[tuple[Wave, Wave, Rate]]:
    """Each a and e, with the factor on z^e_k in J^a_k.

    It is i tau^2 sum over c, m of g^abc g^cde L(x) z^b_m z^d_-m.
    """

    def rate(path: Path, real: Operator, imaginary: Operator) -> Rate:
        def of(modes: dict[Wave, Tensor]) -> Tensor:
            density = modes[path.b] * modes[path.d][..., ::-1]
            return 1j * real(density) - imaginary(density)

        return of

    for path in resonant_paths(waves):
        if path.is_exchange(waves):
            parts = (_path_sum(waves, tau, path, part, complex) for part in (ops.real, ops.imag))
            yield path.a, path.e, rate(path, *parts)


def _path_sum(waves: Waves, tau: Tensor, path: Path, part: Operator, kind: type) -> Operator:
    """Builds the map from a density in m to tau^2 sum over c, m of part(g^abc g^cde) L(x) density.

    Here x = tau (w^a_k - w^b_m - w^c_(k-m)), and one of k, m and k - m lies in the band.

    Args:
      part: The real or the imaginary part.
      kind: The type of the density, real or complex.
    """
    a, b = path.a, path.b
    line, low, kmax = waves.line, waves.line.cut(BAND), kmax_of(waves.frequency(b))
    # At m = -k, two waves of one frequency can swap roles, and so are counted twice.
    is_twice = waves.are_one(a, b.partner) | waves.match(a, b.partner).all()

    def weights(k: np.ndarray, m: np.ndarray) -> Tensor:
        rate = at(waves.frequency(a), k) - at(waves.frequency(b), m)
        halved = np.where((m == -k) & at(is_twice, k), 0.5, 1.0)
        return added(
            second_order_weight(tau * (rate - at(waves.frequency(c), k - m)))
            * (halved * part(strength(second, k, m) * strength(first, k - m, -m)))
            for c, (second, first) in path.intermediates.items()
        )

    ones: np.ndarray = np.ones(4 * kmax + 1, kind)
    small_k = band_sum(weights, low.k, kmax)
    if low == line:
        return lambda density: scale(tau * tau, small_k(density, ones))
    small_m = band_sum(weights, line.k, BAND)
    small_difference = band_sum(lambda k, n: weights(k, k - n), line.k, BAND)
    large_m, large_k = (1.0 * (np.abs(k) > BAND) for k in (wavenumbers(kmax), line.k))

    def total(density: Tensor) -> Tensor:
        others = small_m(density, ones) + small_difference(ones, scale(large_m, density))
        return scale(tau * tau, line.placed(low, small_k(density, ones)) + scale(large_k, others))

    return total


# A coefficient's mode -m and a slow wave's mode m together have no wavenumber and a low frequency.
# So the pair is nearly resonant with every mode k, however fast that is.


def coefficient_rates(waves: Waves, averages: Averages) -> Iterator[tuple[Wave, Wave, Rate]]:
    """Each wave a, twice, with the factor on z^a_k in J^a_k: sum over |m| <= BAND of W(k, m) z^b_m.

    The weights W, which hold the coefficient's mode -m, are `_in_one_term` and `_in_two_terms`.
    """
    found = collections.defaultdict[tuple[Wave, Wave], list[_Weights]](list)
    for a, b, weights in (*_in_one_term(waves, averages), *_in_two_terms(waves, averages)):
        found[a, b].append(weights)
    for (a, b), parts in found.items():
        yield a, a, _sum_over_slow_modes(waves, b, parts)


def _in_one_term(waves: Waves, averages: Averages) -> Iterator[tuple[Wave, Wave, _Weights]]:
    """The weights for a coefficient times two fields, where it acts on their average.

    With s(r) = sinc(tau r / 2) and D = w^a_(k+m) - w^a_k, the two averages in turn weigh the
    interaction by s(D - w^b_m) s(D), where s(w^b_m) is right. W is the difference.
    """

    def weights(a: Wave, b: Wave, g: Tensor, x: Tensor, k: np.ndarray, m: np.ndarray) -> Tensor:
        own, slow = waves.frequency(a), at(waves.frequency(b), m)
        jump = at(own, k + m) - at(own, k)
        lost = averages.weight(slow) - averages.weight(jump - slow) * averages.weight(jump)
        halved = np.where((m == k) & (a == b), 0.5, 1.0)
        return scale(averages.tau * lost, halved * at(g, k) * at(x, m))

    for term in waves.terms:
        if term.outer and len(term.factors) == 2:
            spectrum = waves.amplitudes(term.outer)[STATIC]
            opposite = at(spectrum, -wavenumbers(waves.line.kmax))
            for own, other in itertools.permutations(map(waves.amplitudes, term.factors)):
                for (a, g), b in itertools.product(term.couplings.items(), other):
                    if a in own:
                        of_k, of_m = g * own[a], other[b] * opposite
                        yield a, b, functools.partial(weights, a, b, of_k, of_m)


def _in_two_terms(waves: Waves, averages: Averages) -> Iterator[tuple[Wave, Wave, _Weights]]:
    """The weights for a path a -> c -> a, with the coefficient in one interaction and b in one.

    W = i tau^2 g g' L(x) sinc(tau w^b_m / 2), as for a `Path`. `sign` says which interaction has b.
    """
    couplings, tau = quadratic_couplings(waves, False), averages.tau

    def weights(a: Wave, b: Wave, c: Wave, sign: int, k: np.ndarray, m: np.ndarray) -> Tensor:
        first, second = (b, STATIC)[::sign]
        n, slow = k - sign * m, at(waves.frequency(b), m)
        rate = at(waves.frequency(a), k) - at(waves.frequency(c), n) - sign * slow / 2
        driving_a = strength(couplings[a, first, c], k, k - n)
        both = 1j * driving_a * strength(couplings[c, second, a], n, n - k)
        return scale(tau * tau * second_order_weight(tau * rate) * averages.weight(slow), both)

    for a, b, c in (key for key in couplings if STATIC not in key):
        if (c, STATIC, a) in couplings:
            yield a, b, functools.partial(weights, a, b, c, 1)
            yield c, b, functools.partial(weights, c, b, a, -1)


def _sum_over_slow_modes(waves: Waves, b: Wave, parts: list[_Weights]) -> Rate:
    line = waves.line
    ones, width = np.ones(4 * line.kmax + 1, complex), min(BAND, line.kmax)
    weights = added(part(*band_pairs(line.k, width)) for part in parts)
    real = band_sum(lambda k, m: ops.real(weights), line.k, width)
    imaginary = band_sum(lambda k, m: ops.imag(weights), line.k, width)
    return lambda modes: real(modes[b], ones) + 1j * imaginary(modes[b], ones)


# Cubic terms resonate at first order. `Averages.cubic` averages two factors to a potential, which
# then acts on the third.


def cubic_couplings(
    waves: Waves,
) -> Iterator[tuple[Wave, Tensor, Amplitudes, Amplitudes, Amplitudes]]:
    """Each driven wave and its coupling, the potential's factors in both orders, and the third."""
    for term in (term for term in waves.terms if len(term.factors) == 3):
        *pair, last = map(waves.amplitudes, term.factors)
        for a, g in _resonant_couplings(waves, term).items():
            yield a, g, pair[0], pair[1], last
            yield a, g, pair[1], pair[0], last


def cubic_rates(
    waves: Waves, averages: Averages, itself: bool
) -> Iterator[tuple[Wave, Wave, Rate]]:
    """Waves a and e of one frequency, with the factor on z^e_k that J^a_k lacks.

    In g z^e_k z^d_-m z^b_m, the first two factors are in the potential, and d has the frequencies
    of b~. The phase is 0, but the two averages weigh the interaction by s^2, where
    s = sinc(tau (w^e_k - w^b_m) / 2). So J lacks tau g sum over m of (1 - s^2) z^d_-m z^b_m.

    Args:
      itself: Whether to give the rates with e = a, which are phases, or else the exchanges.
    """
    for a, g, own, other, last in cubic_couplings(waves):
        for e, amplitude in own.items():
            if (a == e) == itself and not e.is_conjugate and waves.match(a, e).all():
                factor = scale(averages.tau, waves.line.part(g * amplitude))
                rates = (_cubic_sum(waves, averages, factor, e, b, last[b], other) for b in last)
                yield from ((a, e, rate) for rate in rates if rate)


def _cubic_sum(
    waves: Waves,
    averages: Averages,
    factor: Tensor,
    e: Wave,
    b: Wave,
    amplitude: Tensor,
    other: Amplitudes,
) -> Rate | None:
    """Builds factor * sum over d, m of (1 - s^2) z^d_-m z^b_m; None if no d pairs off with b.

    Where |k - m| is past the band, the step's s is sinc(tau w^e_k / 2) sinc(tau w^b_m / 2). That
    factorizes, so the sum is one over all m with this s, and a correction within the band.
    """
    line = waves.line
    matches = {d: 1.0 * mask for d in other if (mask := waves.match(b, d.partner)).any()}
    paired = {d: other[d][..., ::-1] * amplitude * mask for d, mask in matches.items()}
    paired = {d: row for d, row in paired.items() if not ops.is_known(row) or row.any()}
    if not paired:
        return None
    omega_e, omega_b, width = waves.frequency(e), waves.frequency(b), min(BAND, 2 * line.kmax)

    def filtered(k: np.ndarray, m: np.ndarray) -> Tensor:
        return ops.square(averages.weight(at(omega_e, k)) * averages.weight(at(omega_b, m)))

    def in_band(k: np.ndarray, p: np.ndarray) -> Tensor:
        exact = ops.square(averages.weight(at(omega_e, k) - at(omega_b, k - p)))
        return (exact - filtered(k, k - p)) * (np.abs(p) <= width)

    correction, ones = band_sum(in_band, line.k, width), np.ones(2 * width + 1, complex)
    filter_k, filter_m = (ops.square(averages.weight(x)) for x in (line.part(omega_e), omega_b))
    # If d = e, the term with m = -k is listed in both orders, and each stands for half.
    twice = (1 - filtered(line.k, -line.k) - in_band(line.k, 2 * line.k)) / 2

    def rate(modes: dict[Wave, Tensor]) -> Tensor:
        parts = {d: modes[b] * modes[d][..., ::-1] * row for d, row in paired.items()}
        density = added(parts.values())
        total = _total(density) - scale(filter_k, _total(scale(filter_m, density)))
        total -= correction(ones, density)
        if e in parts:
            total -= scale(twice, line.part(parts[e][..., ::-1]))
        return factor * total

    return rate


def _total(row: Tensor) -> Tensor:
    return ops.reduce_sum(row, -1, keepdims=True)
