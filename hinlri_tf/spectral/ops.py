"""The array operations that a step is written in, so that one formula serves every engine.

Each acts by NumPy on arrays, by TensorFlow as soon as one argument is a tensor, and is recorded
for the native engine as soon as one argument is `Symbolic`.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import scipy.fft
import scipy.special

from hinlri_tf.support.lazy import tensorflow_imported, tf

Tensor = Any  # A NumPy array, a tf.Tensor or a `Symbolic`.
Operator = Callable[[Tensor], Tensor]
Operation = Callable[..., Any]

# The backends other than NumPy, which is 0. In a nest, the highest wins.
_TENSOR, _SYMBOLIC, _DUAL = 1, 2, 3
_COPIED = 2**14  # A real array of more entries is made complex in the graph, and not by a copy.


class Symbolic:
    """An array whose values are not known yet. Its class holds the operations, by name."""

    operations: ClassVar[dict[str, Operation]] = {}


class Differentiated:
    """A value with its derivatives, as in `tangents.py`. Its class holds the operations."""

    operations: ClassVar[dict[str, Operation]] = {}


@functools.cache  # The check itself takes longer than most of NumPy's operations.
def _backend_of(kind: type) -> int:
    if issubclass(kind, Symbolic):
        return _SYMBOLIC
    if issubclass(kind, Differentiated):
        return _DUAL
    if tensorflow_imported() and issubclass(kind, tf.Tensor | tf.Variable):
        return _TENSOR
    return 0


def _backend(value: Any) -> int:
    kind: Any = type(value)
    return (
        max(map(_backend, value), default=0)
        if issubclass(kind, (list, tuple))
        else _backend_of(kind)
    )


def is_known(value: Any) -> bool:
    """Whether a value, or a nest of lists and tuples, holds only numbers and arrays."""
    return not _backend(value)


def is_tensor(value: Any) -> bool:
    """Whether `value` is a TensorFlow tensor or variable, or a nest that holds one."""
    return _backend(value) == _TENSOR


def _dispatch(name: str, on_arrays: Operation, on_tensors: Operation | None = None) -> Operation:
    """An operation that calls `on_arrays`, `on_tensors` or a recorded one, as suits its inputs.

    `name` is TensorFlow's function, the default `on_tensors`. Its last part names the recorded one.
    """

    def operation(*arguments: Any, **keywords: Any) -> Any:
        for argument in arguments:
            if type(argument) is not np.ndarray and (backend := _backend(argument)):
                if backend >= _SYMBOLIC:
                    kind = Differentiated if _backend(arguments) == _DUAL else Symbolic
                    return kind.operations[name.rpartition(".")[2]](*arguments, **keywords)
                return (on_tensors or operator.attrgetter(name)(tf))(*arguments, **keywords)
        return on_arrays(*arguments, **keywords)

    return operation


# These two conversions avoid the detour through float32 that `tf.cast` takes.
as_real = _dispatch(
    "identity", lambda x: np.asarray(x, np.float64), lambda x: tf.convert_to_tensor(x, tf.float64)
)
as_complex = _dispatch(
    "as_complex",
    lambda x: np.asarray(x, np.complex128),
    lambda x: x if x.dtype.is_complex else tf.complex(x, np.float64(0)),
)


def scale(factor: Tensor, z: Tensor) -> Tensor:
    """`factor` * `z` for a real factor and a real or complex z, which TensorFlow would not mix."""
    if _backend(z) == _TENSOR:
        if z.dtype.is_complex and np.size(factor if is_known(factor) else 0) > _COPIED:
            factor = tf.convert_to_tensor(factor)
        return z * (as_complex(factor) if z.dtype.is_complex else factor)
    if _backend(factor) == _TENSOR and np.iscomplexobj(z):
        return as_complex(factor) * z
    return factor * z


def is_complex(x: Tensor) -> bool:
    """Whether a value is of a complex type."""
    if isinstance(x, np.ndarray | np.generic):
        return x.dtype.kind == "c"
    backend = _backend(x)
    if backend >= _SYMBOLIC:
        return bool(x.is_complex)
    return bool(x.dtype.is_complex if backend else np.iscomplexobj(x))


def prepared(function: Callable[[Tensor], Tensor], tau: Tensor) -> Tensor:
    """function(tau), which the native engine leaves to NumPy before each run.

    It suits work that is done once for a step size, on whole matrices. `tau` must be the run's.
    """
    recorded = _backend(tau) == _SYMBOLIC
    return Symbolic.operations["prepared"](function, tau) if recorded else function(tau)


def read(weight: Any, like: Tensor) -> Tensor:
    """The value of `weight`, an array or a Keras variable, for use in a formula with `like`.

    A variable stays one if `like` is a tensor. Otherwise its present value is taken, by `prepared`.
    """
    if isinstance(weight, np.ndarray):
        return weight
    if _backend(like) == _TENSOR:
        return weight.value
    return prepared(lambda _: weight.value.numpy(), like)


def _complex(re: np.ndarray, im: np.ndarray) -> np.ndarray:
    z = np.empty(np.broadcast(re, im).shape, np.complex128)
    z.real, z.imag = re, im
    return z


def _pad_end(x: np.ndarray, count: int) -> np.ndarray:
    return np.concatenate([x, np.zeros((*x.shape[:-1], count), x.dtype)], -1)


def _along(x: Tensor, shape: tuple[int, ...], axis: int, function: Operation) -> Tensor:
    """Applies `function` along one `axis` of the arrays of `shape` that lie flat in rows of `x`."""
    size, inner, lead = shape[axis], math.prod(shape[axis + 1 :]), x.shape[:-1]
    y = transpose(function(transpose(reshape(x, [-1, size, inner]), [0, 2, 1])), [0, 2, 1])
    if None in list(lead):  # The size of a tensor's batch may be unknown.
        lead = [tf.shape(x)[i] if n is None else n for i, n in enumerate(lead)]
    return reshape(y, [*lead, math.prod(shape) // size * y.shape[1]])


def _piecewise(x: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Evaluates at `x` the piecewise polynomial whose piece i holds from `starts[i]` on.

    `rows[i]` is a centre a, and then the coefficients of the powers of x - a, highest first.
    """
    row = rows[starts[1:].searchsorted(x, "right")]
    return _horner(x, list(np.moveaxis(row, -1, 0)))


def _piecewise_tensor(x: Tensor, starts: np.ndarray, rows: np.ndarray) -> Tensor:
    found = tf.searchsorted(starts[1:], tf.reshape(x, [-1]), "right") if starts[1:].size else 0
    index = tf.reshape(found, tf.shape(x)) if starts[1:].size else found
    return _horner(x, tf.unstack(tf.gather(rows, index), axis=-1))


def _horner(x: Tensor, row: Sequence[Tensor]) -> Any:
    return functools.reduce(lambda total, weight: total * (x - row[0]) + weight, row[1:])


def _correlate(table: Tensor, line: Tensor, values: Tensor) -> Tensor:
    """Entry j is the sum over p of table[p, j] line[p + j] values[p], for a real, flat table."""
    count = values.shape[-1]
    size = line.shape[-1] + 1 - count
    terms = scale(reshape(table, [-1, count, size]), _windows(line, count, size))
    return reduce_sum(terms * values[..., None], -2)


def _windows(line: Tensor, count: int, size: int) -> Tensor:
    """The sliding windows w[..., p, j] = line[..., p + j], for p < `count` and j < `size`."""
    if is_known(line):
        return np.lib.stride_tricks.sliding_window_view(line, size, -1)
    if count > size:
        return transpose(_windows(line, size, count), [0, 2, 1])
    # Copies of a row, cut into rows that are one longer, each begin one entry later.
    copies = tf.tile(line, [1, count + 1])[:, : count * (count + size)]
    return reshape(copies, [-1, count, count + size])[..., :size]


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


absolute = _dispatch("abs", np.abs)
square = _dispatch("square", np.square)
floor = _dispatch("floor", np.floor)
sqrt = _dispatch("sqrt", np.sqrt)
rsqrt = _dispatch("math.rsqrt", lambda x: 1 / np.sqrt(x))
exp = _dispatch("exp", np.exp)
log = _dispatch("math.log", np.log)
sin = _dispatch("sin", np.sin)
cos = _dispatch("cos", np.cos)
# `tf.tanh` has a gradient in Python, of which every load of a SavedModel would warn.
tanh = _dispatch("tanh", np.tanh, lambda x: tf.raw_ops.Tanh(x=x))
atan2 = _dispatch("atan2", np.arctan2)
erf = _dispatch("math.erf", scipy.special.erf)
sigmoid = _dispatch("sigmoid", scipy.special.expit)
softplus = _dispatch("nn.softplus", functools.partial(np.logaddexp, 0))
relu = _dispatch("nn.relu", functools.partial(np.maximum, 0))
minimum = _dispatch("minimum", np.minimum)
maximum = _dispatch("maximum", np.maximum)
equal = _dispatch("equal", np.equal)
where = _dispatch("where", np.where)
cast = _dispatch("cast", lambda x, dtype: x.astype(dtype))

real = _dispatch("math.real", np.real)
imag = _dispatch("math.imag", np.imag)
conj = _dispatch("math.conj", np.conj)
make_complex = _dispatch("complex", _complex)

# Give `keepdims` by name.
reduce_sum = _dispatch("reduce_sum", np.sum)
reduce_mean = _dispatch("reduce_mean", np.mean)
reduce_max = _dispatch("reduce_max", np.max)
reduce_any = _dispatch("reduce_any", np.any)
reduce_all = _dispatch("reduce_all", np.all)
cumsum = _dispatch("cumsum", np.cumsum)
matmul = _dispatch("matmul", np.matmul)
eigh = _dispatch("linalg.eigh", np.linalg.eigh)

zeros_like = _dispatch("zeros_like", np.zeros_like)
ones_like = _dispatch("ones_like", np.ones_like)
reshape = _dispatch("reshape", np.reshape)
transpose = _dispatch("transpose", np.transpose)
stack = _dispatch("stack", np.array)
unstack = _dispatch("unstack", list)
concat = _dispatch("concat", np.concatenate)
split = _dispatch("split", np.split)
pad_end = _dispatch(
    "pad_end", _pad_end, lambda x, n: tf.pad(x, [[0, 0]] * (len(x.shape) - 1) + [[0, n]])
)

fft = _dispatch("signal.fft", scipy.fft.fft)
ifft = _dispatch("signal.ifft", scipy.fft.ifft)
rfft = _dispatch("signal.rfft", scipy.fft.rfft)
irfft = _dispatch("irfft", scipy.fft.irfft, lambda c, points: tf.signal.irfft(c, [points]))

correlate = _dispatch("correlate", _correlate, _correlate)
gather = _dispatch("gather", lambda x, i: x[..., i], lambda x, i: tf.gather(x, i, axis=-1))
piecewise = _dispatch("piecewise", _piecewise, _piecewise_tensor)
along = _dispatch("along", _along, _along)
cond = _dispatch("cond", lambda test, then, otherwise: then() if test else otherwise())
while_loop = _dispatch("while_loop", _while_loop)
stop_gradient = _dispatch("identity", lambda x: x, lambda x: tf.stop_gradient(x))
ensure_shape = _dispatch("identity", lambda x, shape: x, lambda x, s: tf.ensure_shape(x, s))
