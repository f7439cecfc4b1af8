"""The size of the interactions that a banded step leaves out (docs/method.md, "Any equation").

Runs with different steps lack much the same interactions, so the distance between two runs does
not show this error. Each function here returns the norm that the missing interactions would add to
one state over a run, as a function of the step. An interaction whose phase has the frequency r acts
for the time T / sqrt(1 + (r T / 2)^2) of a run of length T.
"""

import collections
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hinlri_tf.schemes.forms import resonances, shifts
from hinlri_tf.schemes.forms.line import BAND, at, kmax_of, wavenumbers
from hinlri_tf.schemes.forms.waves import Wave, Waves

Size = Callable[[float], float]  # From a step to a norm.
_Modes = dict[Wave, np.ndarray]

_SAMPLED_K = 24  # The driven wavenumbers of each sign that stand for all.
_LARGEST_TRIPLES, _LARGEST_PAIRS = 4096, 64  # How many of the strongest interactions are summed.
_ROUND_OFF = 1e-10  # An omitted part below this fraction of its interaction is ignored.


def _acting_time(rate: np.ndarray, duration: float) -> np.ndarray:
    return np.asarray(duration / np.hypot(1, duration * rate / 2))


def three_wave(waves: Waves, fields: list[np.ndarray], duration: float) -> Size:
    """The size of the three-wave interactions outside the band, which the step filters.

    Where the modes have the frequencies w1, w2 and w3, the step passes the fraction
    sinc(tau w1 / 2) sinc(tau w2 / 2) sinc(tau w3 / 2). The losses add as if of random phase.
    """
    line, modes, found = waves.line, waves.modes(fields), [np.zeros((4, 1))]
    if line.kmax <= BAND:
        return lambda tau: 0.0
    k, weights = line.sample(BAND + 1, _SAMPLED_K)
    for (a, b, c), coupling in shifts.quadratic_couplings(waves, False).items():
        out, first, second = map(waves.frequency, (a, b, c))
        rows, m = k[:, None], wavenumbers(kmax_of(first))
        rates = np.broadcast_arrays(at(out, rows), first, at(second, rows - m))
        sizes = shifts.strength(coupling, rows, m) * modes[b] * at(modes[c], rows - m)
        sizes = sizes * _acting_time(rates[0] - rates[1] - rates[2], duration)
        # Each interaction is listed in both orders.
        power = np.abs(sizes) ** 2 * resonances.is_far(rows, m) * weights[:, None] / 2
        if not np.array_equal(out, first) or not np.array_equal(out, second):
            near, is_used = resonances.far(out, first, second, k)  # The step sums these exactly.
            power[np.nonzero(is_used)[1], near[is_used] + kmax_of(first)] = 0
        found.append(np.reshape([power, *rates], (4, -1)))
    table = np.hstack(found)
    order = np.argsort(-table[0])[:_LARGEST_TRIPLES]
    power, kept = table[0, order], table[1:, order]
    power *= table[0].sum() / (power.sum() + 1e-300)

    def size(tau: float) -> float:
        passed = np.prod(np.sinc(kept * (tau / math.tau)), 0)
        return math.sqrt(power @ (1 - passed) ** 2)

    return size


class _FourWave(NamedTuple):
    """Interactions z^a_k' = strength z^e_k z^b_m z^d_-m, with a row for each k and a column for m.

    Attributes:
      waves: The waves a, e, b and d.
      is_phase: Whether the shift theta has the part that rotates the phase of z^a_k.
      lost: Maps a step to the factor on `strength` that the step's averages lack.
    """

    waves: tuple[Wave, Wave, Wave, Wave]
    m: np.ndarray
    strength: np.ndarray
    is_phase: bool
    lost: Callable[[float], np.ndarray]


def four_wave(waves: Waves, fields: list[np.ndarray], duration: float) -> Size:
    """The size of the slow four-wave interactions that `shifts.py` does not put back.

    In each, a mode k drives the same k of a like wave, with the help of a pair of modes m and -m.
    The shifts have the exactly resonant phases and exchanges. They lack nonlinear loss and gain,
    and what passes between waves whose dispersion relations are close but not equal.
    """
    modes, (k, weights) = waves.modes(fields), waves.line.sample(1, _SAMPLED_K)
    k, found = k[:, None], collections.defaultdict(list)
    for each in (*_of_cubic_terms(waves, modes, k), *_of_quadratic_terms(waves, modes, k)):
        driven, *drivers = each.waves
        factors = list(zip(drivers, (k, each.m, -each.m), strict=True))
        rate = at(waves.frequency(driven), k) - sum(at(waves.frequency(x), n) for x, n in factors)
        change = each.strength * math.prod(at(modes[x], n) for x, n in factors)
        change = change * _acting_time(rate, duration)
        direction = np.exp(1j * np.angle(at(modes[driven], k)))
        lacking = (change / direction).real * direction if each.is_phase else change
        if np.abs(lacking).max() > _ROUND_OFF * np.abs(change).max():
            found[driven].append((lacking, each.lost))

    def size(tau: float) -> float:
        changes = (sum(np.sum(x * lost(tau), 1) for x, lost in each) for each in found.values())
        return math.sqrt(sum(weights @ np.abs(change) ** 2 for change in changes))

    return size


def _largest_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The wavenumbers m at which |first(m) second(-m)| is largest."""
    return np.asarray(np.argsort(-np.abs(first * second[::-1]))[:_LARGEST_PAIRS] - kmax_of(first))


def _of_cubic_terms(waves: Waves, modes: _Modes, k: np.ndarray) -> Iterator[_FourWave]:
    """The slow four-wave interactions that cubic terms cause in the modes `k`.

    The step weighs a phase x - y by sinc(x / 2) sinc(y / 2), in place of sinc((x - y) / 2).
    """

    def lost(outer: np.ndarray, inner: np.ndarray) -> Callable[[float], np.ndarray]:
        def of(tau: float) -> np.ndarray:
            phases = np.array([outer - inner, outer, inner])
            whole, first, second = np.sinc(phases * (tau / math.tau))
            return np.asarray(whole - first * second)

        return of

    for a, g, own, other, last in shifts.cubic_couplings(waves):
        for e, b, d in itertools.product(own, last, other):
            if not waves.are_alike(a, e):
                continue
            is_resonant = waves.match(a, e).all() and waves.match(b, d.partner).all()
            is_shifted = bool(is_resonant and not e.is_conjugate)
            if a == e or not is_shifted:
                m = _largest_pairs(modes[b] * last[b], modes[d] * other[d])
                strength = at(g * own[e], k) * at(last[b], m) * at(other[d], -m)
                outer = at(waves.frequency(a), k) - at(waves.frequency(b), m)
                inner = at(waves.frequency(e), k) + at(waves.frequency(d), -m)
                yield _FourWave((a, e, b, d), m, strength, is_shifted, lost(outer, inner))


def _of_quadratic_terms(waves: Waves, modes: _Modes, k: np.ndarray) -> Iterator[_FourWave]:
    """The slow four-wave interactions that two quadratic ones in turn cause in the modes `k`.

    A midpoint step lacks the factor tau L(tau mismatch), where L is `shifts.second_order_weight`.
    """

    def lost(mismatch: np.ndarray) -> Callable[[float], np.ndarray]:
        return lambda tau: np.asarray(tau * shifts.second_order_weight(tau * mismatch))

    for path in shifts.resonant_paths(waves):
        a, b, d, e, intermediates = path
        if not path.is_exchange(waves):
            m = _largest_pairs(modes[b], modes[d])
            for c, (second, first) in intermediates.items():
                both = shifts.strength(second, k, m) * shifts.strength(first, k - m, -m)
                mismatch = at(waves.frequency(a), k) - at(waves.frequency(b), m)
                mismatch = mismatch - at(waves.frequency(c), k - m)
                yield _FourWave((a, e, b, d), m, 1j * both, path.is_phase(waves), lost(mismatch))
