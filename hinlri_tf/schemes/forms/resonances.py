"""The resonances of three fast waves, such as the back-scattering of one by sound or a potential.

They lie outside the band, and their effect grows with the time.
"""

import numpy as np

from hinlri_tf.schemes.forms.line import BAND, at, reach

_SAMPLES = 33  # Of the phase, for each wavenumber.
_NEAR = np.arange(-3, 5)  # The wavenumbers round a root that count, from the one below it.


def far(
    out: np.ndarray, first: np.ndarray, second: np.ndarray, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For three frequencies: rows of wavenumbers m of the first near a root, and where they count.

    The roots are the outermost two of out(k) = first(m) + second(k - m).
    """
    k = k[:, None]

    def sign(m: np.ndarray) -> np.ndarray:
        return np.asarray(np.sign(at(out, k) - at(first, m) - at(second, k - m)))

    def is_far(m: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(np.abs(m), np.abs(k - m)) > BAND)

    least = np.maximum(-reach(first), k - reach(second))
    most = np.minimum(reach(first), k + reach(second))
    spread = least + np.arange(_SAMPLES) * (most - least) // (_SAMPLES - 1)
    edges = [centre + side * BAND for centre in (0 * k, k) for side in (-1, 1)]
    m = np.sort(np.hstack([spread, *edges]).clip(least, most))
    signs = sign(m)
    crosses = (signs[:, 1:] != signs[:, :-1]) & is_far((m[:, 1:] + m[:, :-1]) / 2)
    ends = np.stack([crosses.argmax(1), crosses.shape[1] - 1 - crosses[:, ::-1].argmax(1)], 1)
    low, high = np.take_along_axis(m, ends, 1), np.take_along_axis(m, ends + 1, 1)
    while np.any(high - low > 1):
        middle = (low + high) // 2
        is_below = sign(middle) == sign(low)
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    m = (low[..., None] + _NEAR).reshape(k.size, -1).clip(least, most)
    is_new = np.diff(np.maximum.accumulate(m, 1), prepend=least - 1) > 0
    counts = is_new & is_far(m) & crosses.any(1, keepdims=True) & (np.abs(k) > BAND)
    return m.T[counts.any(0)], counts.T[counts.any(0)]
