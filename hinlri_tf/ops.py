"""The array operations that a step is written in: TensorFlow's on tensors, NumPy's on arrays.

One step function therefore serves both the compiled loop and work too small to repay tracing,
which costs about a millisecond an operation. An operation takes TensorFlow's side as soon as one
argument is a tensor.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
import tensorflow as tf

Tensor = Any  # A tf.Tensor or a NumPy array.


@functools.cache  # The check itself takes longer than most of NumPy's operations.
def _is_tensor(kind: type) -> bool:
    return issubclass(kind, tf.Tensor | tf.Variable)


def has_tensor(value: Any) -> bool:
    """Whether a value is a tensor, or a nest of lists and tuples that holds one."""
    kind: Any = type(value)
    return any(map(has_tensor, value)) if issubclass(kind, (list, tuple)) else _is_tensor(kind)


def _either(on_tensors: Callable[..., Any], on_arrays: Callable[..., Any]) -> Callable[..., Any]:
    def operation(*arguments: Any, **keywords: Any) -> Any:
        for argument in arguments:
            if type(argument) is not np.ndarray and has_tensor(argument):
                return on_tensors(*arguments, **keywords)
        return on_arrays(*arguments, **keywords)

    return operation


def as_real(x: Tensor) -> Tensor:
    """Converts to float64 without the detour through float32 that `tf.cast` takes."""
    return tf.convert_to_tensor(x, tf.float64) if has_tensor(x) else np.asarray(x, np.float64)


def as_complex(x: Tensor) -> Tensor:
    """Converts a real or complex value to complex128."""
    if not has_tensor(x):
        return np.asarray(x, np.complex128)
    return x if x.dtype.is_complex else tf.complex(x, np.float64(0))


def scale(factor: Tensor, z: Tensor) -> Tensor:
    """A real factor times a real or complex value."""
    if type(factor) is type(z) is np.ndarray:
        return factor * z
    if has_tensor(z):
        return z * (as_complex(factor) if z.dtype.is_complex else factor)
    return (as_complex(factor) if has_tensor(factor) and np.iscomplexobj(z) else factor) * z


def read(weight: Any, like: Tensor) -> Tensor:
    """A Keras weight: the variable beside a tensor, and its present value beside an array."""
    return weight.value if has_tensor(like) else weight.value.numpy()


def _complex(re: np.ndarray, im: np.ndarray) -> np.ndarray:
    z = np.empty(np.broadcast(re, im).shape, np.complex128)
    z.real, z.imag = re, im
    return z


def _pad_end(x: np.ndarray, count: int) -> np.ndarray:
    return np.concatenate([x, np.zeros((*x.shape[:-1], count), x.dtype)], -1)


def _while_loop(
    condition: Callable[..., Any],
    body: Callable[..., Any],
    state: Sequence[Any],
    maximum_iterations: float = np.inf,
) -> Sequence[Any]:
    done = 0
    while done < maximum_iterations and condition(*state):
        state, done = body(*state), done + 1
    return state


absolute = _either(tf.abs, np.abs)
square = _either(tf.square, np.square)
sqrt = _either(tf.sqrt, np.sqrt)
rsqrt = _either(tf.math.rsqrt, lambda x: 1 / np.sqrt(x))
exp = _either(tf.exp, np.exp)
log = _either(tf.math.log, np.log)
sin = _either(tf.sin, np.sin)
cos = _either(tf.cos, np.cos)
tanh = _either(tf.tanh, np.tanh)
erf = _either(tf.math.erf, scipy.special.erf)
sigmoid = _either(tf.sigmoid, scipy.special.expit)
softplus = _either(tf.nn.softplus, functools.partial(np.logaddexp, 0))
relu = _either(tf.nn.relu, functools.partial(np.maximum, 0))
minimum = _either(tf.minimum, np.minimum)
maximum = _either(tf.maximum, np.maximum)
equal = _either(tf.equal, np.equal)
where = _either(tf.where, np.where)
cast = _either(tf.cast, lambda x, dtype: x.astype(dtype))

real = _either(tf.math.real, np.real)
imag = _either(tf.math.imag, np.imag)
conj = _either(tf.math.conj, np.conj)
make_complex = _either(tf.complex, _complex)

# Give `keepdims` by name.
reduce_sum = _either(tf.reduce_sum, np.sum)
reduce_mean = _either(tf.reduce_mean, np.mean)
reduce_max = _either(tf.reduce_max, np.max)
reduce_any = _either(tf.reduce_any, np.any)
reduce_all = _either(tf.reduce_all, np.all)
cumsum = _either(tf.cumsum, np.cumsum)
matmul = _either(tf.matmul, np.matmul)
eigh = _either(tf.linalg.eigh, np.linalg.eigh)

zeros_like = _either(tf.zeros_like, np.zeros_like)
ones_like = _either(tf.ones_like, np.ones_like)
reshape = _either(tf.reshape, np.reshape)
transpose = _either(tf.transpose, np.transpose)
stack = _either(tf.stack, np.array)
unstack = _either(tf.unstack, list)
concat = _either(tf.concat, np.concatenate)
split = _either(tf.split, np.split)
pad_end = _either(lambda x, n: tf.pad(x, [[0, 0]] * (len(x.shape) - 1) + [[0, n]]), _pad_end)

fft = _either(tf.signal.fft, scipy.fft.fft)
ifft = _either(tf.signal.ifft, scipy.fft.ifft)
rfft = _either(tf.signal.rfft, scipy.fft.rfft)
irfft = _either(lambda c, points: tf.signal.irfft(c, [points]), scipy.fft.irfft)

cond = _either(tf.cond, lambda test, then, otherwise: then() if test else otherwise())
while_loop = _either(tf.while_loop, _while_loop)
stop_gradient = _either(tf.stop_gradient, lambda x: x)
ensure_shape = _either(tf.ensure_shape, lambda x, shape: x)
