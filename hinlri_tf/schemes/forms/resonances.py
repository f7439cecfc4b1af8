"""The resonances of three fast waves, such as the back-scattering of one by sound or a potential.

They lie outside the band, and their effect grows with the time.
"""

from collections.abc import Callable

import numpy as np

from hinlri_tf.schemes.forms.line import BAND, at, kmax_of

_SAMPLES = 33  # The values of m at which the phase is sampled to bracket its roots, for each k.
_NEAR = np.arange(-3, 5)  # The m to sum near a root, as offsets from the integer below the root.


def is_far(k: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Whether none of k, m and k - m is in the band."""
    return np.asarray(np.minimum(np.minimum(np.abs(m), np.abs(k - m)), np.abs(k)) > BAND)


def far(
    out: np.ndarray, first: np.ndarray, second: np.ndarray, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The three-wave interactions outside the band that are nearest to resonance.

    `out`, `first` and `second` are rows of frequencies. For each k, the resonances taken are the
    outermost two roots m of out(k) = first(m) + second(k - m). Where there is no root, the two
    sides may still nearly touch, as for a second harmonic.

    Returns:
      The wavenumbers m near a resonance, (count, len(k)), and a mask of those that are to be used.
    """
    k = k[:, None]

    def phase(m: np.ndarray) -> np.ndarray:
        return np.asarray(at(out, k) - at(first, m) - at(second, k - m))

    least = np.maximum(-kmax_of(first), k - kmax_of(second))
    most = np.minimum(kmax_of(first), k + kmax_of(second))
    evenly = least + np.arange(_SAMPLES) * (most - least) // (_SAMPLES - 1)
    band_ends = [centre + side * BAND for centre in (0 * k, k) for side in (-1, 1)]
    m = np.sort(np.hstack([evenly, *band_ends]).clip(least, most))
    roots, crosses = _outermost(phase, k, m)
    extrema, is_found = _outermost(lambda m: phase(m + 1) - phase(m), k, np.minimum(m, most - 1))
    curvature = np.abs(phase(extrema + 1) - 2 * phase(extrema) + phase(extrema - 1))
    touches = is_found & (np.abs(phase(extrema)) <= BAND * curvature).any(1, keepdims=True)
    m = (np.where(crosses, roots, extrema)[..., None] + _NEAR).reshape(k.size, -1).clip(least, most)
    is_new = np.diff(np.maximum.accumulate(m, 1), prepend=least - 1) > 0
    is_used = is_new & is_far(k, m) & (crosses | touches)
    return m.T[is_used.any(0)], is_used.T[is_used.any(0)]


def _outermost(
    function: Callable[[np.ndarray], np.ndarray], k: np.ndarray, m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bisects for the first and the last sign change of `function` along each row of `m`.

    Returns the integers just below the two, (len(k), 2), and whether there is one outside the band.
    """
    signs = np.sign(function(m))
    changes = (signs[:, 1:] != signs[:, :-1]) & is_far(k, (m[:, 1:] + m[:, :-1]) / 2)
    ends = np.stack([changes.argmax(1), changes.shape[1] - 1 - changes[:, ::-1].argmax(1)], 1)
    low, high = np.take_along_axis(m, ends, 1), np.take_along_axis(m, ends + 1, 1)
    while np.any(high - low > 1):
        middle = (low + high) // 2
        is_below = np.sign(function(middle)) == np.sign(function(low))
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low, changes.any(1, keepdims=True)
