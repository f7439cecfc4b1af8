"""Makes large NumPy arrays arguments of a traced function, and not constants in its graph.

Steps mix arrays and tensors freely. As constants, the multipliers of a large grid take many seconds
to write, and pass the 2 GiB that a graph may have.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from hinlri_tf.spectral import Tensor
from hinlri_tf.support.lazy import tf

_LARGE = 2**12  # The fewest entries of an array that becomes an argument.
_SAMPLED = 1021  # The stride of the entries that are hashed, which tell most arrays apart.
_state = threading.local()


@contextlib.contextmanager
def arrays_as_arguments() -> Iterator[None]:
    """Within the block, and in this thread, large arrays become arguments. Equal ones share one."""
    _register()
    outer = getattr(_state, "captured", None)
    _state.captured = {} if outer is None else outer
    try:
        yield
    finally:
        _state.captured = outer


@functools.cache
def _register() -> None:
    """Makes TensorFlow try `_converted` first whenever it turns a NumPy array into a tensor.

    The public registration refuses arrays. `tests/test_xla.py` checks that the internal one works.
    """
    from tensorflow.python.framework import tensor_conversion_registry as registry

    registry.register_tensor_conversion_function_internal(np.ndarray, _converted, priority=-1)


def _converted(x: np.ndarray, dtype: Any = None, name: Any = None, as_ref: bool = False) -> Any:
    if getattr(_state, "captured", None) is None or x.size < _LARGE or x.dtype.kind not in "fc":
        return NotImplemented
    if dtype is not None and dtype.is_complex and x.dtype.kind == "f":
        return tf.complex(*_captured(x), np.float64(0))
    if dtype not in (None, tf.as_dtype(x.dtype)):
        return NotImplemented
    return tf.complex(*_captured(x)) if x.dtype.kind == "c" else tf.identity(*_captured(x))


def _captured(x: np.ndarray) -> list[Tensor]:
    """The real and any imaginary part of `x`, since a SavedModel writes complex tensors slowly."""
    similar = _state.captured.setdefault((x.shape, x.dtype, x.flat[::_SAMPLED].tobytes()), [])
    for other, tensors in similar:
        if other is x or np.array_equal(other, x):
            return list(tensors)
    with tf.init_scope():
        tensors = [
            tf.constant(part) for part in ((x.real, x.imag) if x.dtype.kind == "c" else (x,))
        ]
    similar.append((x, tensors))
    return tensors
