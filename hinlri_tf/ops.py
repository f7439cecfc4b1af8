"""The array operations that a step is written in: TensorFlow's on tensors, NumPy's on arrays.

One step function therefore serves both the compiled loop and work too small to repay tracing,
which costs about a millisecond an operation. An operation takes TensorFlow's side as soon as one
argument is a tensor.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.special

from hinlri_tf.lazy import tensorflow_imported, tf

Tensor = Any  # A tf.Tensor or a NumPy array.
Operation = Callable[..., Any]


@functools.cache  # The check itself takes longer than most of NumPy's operations.
def _is_tensor(kind: type) -> bool:
    return tensorflow_imported() and issubclass(kind, tf.Tensor | tf.Variable)


def has_tensor(value: Any) -> bool:
    """Whether a value is a tensor, or a nest of lists and tuples that holds one."""
    kind: Any = type(value)
    return any(map(has_tensor, value)) if issubclass(kind, (list, tuple)) else _is_tensor(kind)


def _either(on_tensors: str | Operation, on_arrays: Operation) -> Operation:
    """An operation from its two sides. TensorFlow's may be a name, which defers the import."""

    def operation(*arguments: Any, **keywords: Any) -> Any:
        for argument in arguments:
            if type(argument) is not np.ndarray and has_tensor(argument):
                if isinstance(on_tensors, str):
                    return operator.attrgetter(on_tensors)(tf)(*arguments, **keywords)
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
    """A weight. One of Keras is its variable beside a tensor, and its value beside an array."""
    if isinstance(weight, np.ndarray):
        return weight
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


absolute = _either("abs", np.abs)
square = _either("square", np.square)
sqrt = _either("sqrt", np.sqrt)
rsqrt = _either("math.rsqrt", lambda x: 1 / np.sqrt(x))
exp = _either("exp", np.exp)
log = _either("math.log", np.log)
sin = _either("sin", np.sin)
cos = _either("cos", np.cos)
tanh = _either("tanh", np.tanh)
erf = _either("math.erf", scipy.special.erf)
sigmoid = _either("sigmoid", scipy.special.expit)
softplus = _either("nn.softplus", functools.partial(np.logaddexp, 0))
relu = _either("nn.relu", functools.partial(np.maximum, 0))
minimum = _either("minimum", np.minimum)
maximum = _either("maximum", np.maximum)
equal = _either("equal", np.equal)
where = _either("where", np.where)
cast = _either("cast", lambda x, dtype: x.astype(dtype))

real = _either("math.real", np.real)
imag = _either("math.imag", np.imag)
conj = _either("math.conj", np.conj)
make_complex = _either("complex", _complex)

# Give `keepdims` by name.
reduce_sum = _either("reduce_sum", np.sum)
reduce_mean = _either("reduce_mean", np.mean)
reduce_max = _either("reduce_max", np.max)
reduce_any = _either("reduce_any", np.any)
reduce_all = _either("reduce_all", np.all)
cumsum = _either("cumsum", np.cumsum)
matmul = _either("matmul", np.matmul)
eigh = _either("linalg.eigh", np.linalg.eigh)

zeros_like = _either("zeros_like", np.zeros_like)
ones_like = _either("ones_like", np.ones_like)
reshape = _either("reshape", np.reshape)
transpose = _either("transpose", np.transpose)
stack = _either("stack", np.array)
unstack = _either("unstack", list)
concat = _either("concat", np.concatenate)
split = _either("split", np.split)
pad_end = _either(lambda x, n: tf.pad(x, [[0, 0]] * (len(x.shape) - 1) + [[0, n]]), _pad_end)

fft = _either("signal.fft", scipy.fft.fft)
ifft = _either("signal.ifft", scipy.fft.ifft)
rfft = _either("signal.rfft", scipy.fft.rfft)
irfft = _either(lambda c, points: tf.signal.irfft(c, [points]), scipy.fft.irfft)

cond = _either("cond", lambda test, then, otherwise: then() if test else otherwise())
while_loop = _either("while_loop", _while_loop)
stop_gradient = _either("stop_gradient", lambda x: x)
ensure_shape = _either("ensure_shape", lambda x, shape: x)
