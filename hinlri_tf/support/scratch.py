"""Arrays that a thread reuses, since filling a new one takes several times as long."""

import math
import threading

import numpy as np

_MOST_KEPT = 2**20  # A larger array is not kept.
_OWN = threading.local()


def array(name: str, shape: tuple[int, ...], kind: type = complex) -> np.ndarray:
    """An unfilled array, which is valid until this thread asks for the same `name` again."""
    size, kept = math.prod(shape), vars(_OWN)
    if size > _MOST_KEPT:
        return np.empty(shape, kind)
    if name not in kept or kept[name].size < size:
        kept[name] = np.empty(size + size // 8, kind)
    return np.reshape(kept[name][:size], shape)
