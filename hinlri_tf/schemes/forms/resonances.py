"""The resonances of three fast waves, such as the back-scattering of one by sound or a potential.

They lie outside the band, and their effect grows with the time.
"""

from collections.abc import Callable

import numpy as np

from hinlri_tf.schemes.forms.line import BAND, at, kmax_of

_SAMPLES = 33  # Of the phase, for each wavenumber.
_NEAR = np.arange(-3, 5)  # The wavenumbers round a root that count, from the one below it.


def is_far(k: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Whether none of k, m and k - m is in the band."""
    return np.asarray(np.minimum(np.minimum(np.abs(m), np.abs(k - m)), np.abs(k)) > BAND)


def far(
    out: np.ndarray, first: np.ndarray, second: np.ndarray, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For three frequencies: rows of wavenumbers m of the first near a root, and where they count.

    The roots are the outermost two of out(k) = first(m) + second(k - m). Where there is none, the
    two sides may still touch, as for a second harmonic.
    """
    k = k[:, None]

    def phase(m: np.ndarray) -> np.ndarray:
        return np.asarray(at(out, k) - at(first, m) - at(second, k - m))

    least = np.maximum(-kmax_of(first), k - kmax_of(second))
    most = np.minimum(kmax_of(first), k + kmax_of(second))
    spread = least + np.arange(_SAMPLES) * (most - least) // (_SAMPLES - 1)
    edges = [centre + side * BAND for centre in (0 * k, k) for side in (-1, 1)]
    m = np.sort(np.hstack([spread, *edges]).clip(least, most))
    roots, crosses = _outermost(phase, k, m)
    turns, bends = _outermost(lambda m: phase(m + 1) - phase(m), k, np.minimum(m, most - 1))
    curvature = np.abs(phase(turns + 1) - 2 * phase(turns) + phase(turns - 1))
    touches = bends & (np.abs(phase(turns)) <= BAND * curvature).any(1, keepdims=True)
    m = (np.where(crosses, roots, turns)[..., None] + _NEAR).reshape(k.size, -1).clip(least, most)
    is_new = np.diff(np.maximum.accumulate(m, 1), prepend=least - 1) > 0
    counts = is_new & is_far(k, m) & (crosses | touches)
    return m.T[counts.any(0)], counts.T[counts.any(0)]


def _outermost(
    function: Callable[[np.ndarray], np.ndarray], k: np.ndarray, m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By bisection: the m below the first and the last change of sign; and whether there is any."""
    signs = np.sign(function(m))
    changes = (signs[:, 1:] != signs[:, :-1]) & is_far(k, (m[:, 1:] + m[:, :-1]) / 2)
    ends = np.stack([changes.argmax(1), changes.shape[1] - 1 - changes[:, ::-1].argmax(1)], 1)
    low, high = np.take_along_axis(m, ends, 1), np.take_along_axis(m, ends + 1, 1)
    while np.any(high - low > 1):
        middle = (low + high) // 2
        is_below = np.sign(function(middle)) == np.sign(function(low))
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low, changes.any(1, keepdims=True)
