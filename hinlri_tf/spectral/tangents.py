"""Dual numbers, which carry exact derivatives through any function that is written in `ops`.

A `Dual` is a value with its derivatives along some directions, its *tangents*. Each operation
applies the chain rule to them. The value and the tangents are NumPy arrays or recorded ones, so a
step and its derivatives can run together on the native engine.
"""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.ops import Tensor

Tangents = Mapping[Hashable, Tensor]  # By direction. One that is missing is zero.


def value_of(x: Any) -> Any:
    """The value of a `Dual`; anything else as it is."""
    return x.value if isinstance(x, Dual) else x


def tangents_of(x: Any) -> Tangents:
    """The tangents of a `Dual`. Anything else is a constant, and has none."""
    return x.tangents if isinstance(x, Dual) else {}


def chained(value: Tensor, *parts: tuple[Any, Tensor]) -> "Dual":
    """The `Dual` of a function's `value`, from each argument with its partial derivative."""
    tangents: dict[Hashable, Tensor] = {}
    for argument, slope in parts:
        for key, tangent in tangents_of(argument).items():
            term = tangent if slope is None else tangent * slope
            tangents[key] = tangents[key] + term if key in tangents else term
    return Dual(value, tangents)


def _add(a: Any, b: Any) -> "Dual":
    return chained(value_of(a) + value_of(b), (a, None), (b, None))


def _multiply(a: Any, b: Any) -> "Dual":
    return chained(value_of(a) * value_of(b), (a, value_of(b)), (b, value_of(a)))


def _inverse(x: Any) -> Any:
    inverse = 1 / value_of(x)
    return chained(inverse, (x, -inverse * inverse)) if isinstance(x, Dual) else inverse


def _compared(test: Callable[[Any, Any], Any]) -> Any:
    return lambda a, b: test(value_of(a), value_of(b))


class Dual(ops.Differentiated):
    """A `value`, and its `tangents`, each of the value's shape and type."""

    __array_ufunc__ = None  # NumPy then leaves `array * dual` to this class.

    def __init__(self, value: Tensor, tangents: Tangents) -> None:
        self.value, self.is_complex = value, ops.is_complex(value)
        self.shape = np.shape(value) if ops.is_known(value) else value.shape
        self.tangents = {key: self._filled_out(x) for key, x in tangents.items()}

    def _filled_out(self, x: Tensor) -> Tensor:
        is_alike = type(x) is type(self.value) and getattr(x, "shape", ()) == self.shape
        is_whole = is_alike and ops.is_complex(x) == self.is_complex
        return x if is_whole else ops.zeros_like(self.value) + x

    __add__ = __radd__ = _add
    __mul__ = __rmul__ = _multiply
    __lt__, __le__, __gt__, __ge__ = map(
        _compared, (operator.lt, operator.le, operator.gt, operator.ge)
    )

    def __neg__(self) -> "Dual":
        return _linear(operator.neg, self)

    def __sub__(self, other: Any) -> "Dual":
        return _add(self, -other)

    def __rsub__(self, other: Any) -> "Dual":
        return _add(-self, other)

    def __truediv__(self, other: Any) -> "Dual":
        return _multiply(self, _inverse(other))

    def __rtruediv__(self, other: Any) -> "Dual":
        return _multiply(_inverse(self), other)

    def __pow__(self, power: int) -> "Dual":
        return functools.reduce(_multiply, [self] * power)

    def __getitem__(self, key: Any) -> "Dual":
        return _linear(operator.getitem, self, key)


def _linear(function: ops.Operation, x: Dual, *arguments: Any, **keywords: Any) -> Dual:
    """Applies a `function` that is linear in `x` to its value and to each tangent."""
    tangents = {key: function(t, *arguments, **keywords) for key, t in x.tangents.items()}
    return Dual(function(x.value, *arguments, **keywords), tangents)


def _jointly_linear(function: Callable[[list[Tensor]], Tensor], arrays: Sequence[Any]) -> Dual:
    """Applies a `function` that is linear in a list of `arrays`, of which some may be constants."""
    values = list(map(value_of, arrays))
    zeros = list(map(ops.zeros_like, values))
    tangents = {
        key: function(
            [tangents_of(x).get(key, zero) for x, zero in zip(arrays, zeros, strict=True)]
        )
        for key in dict.fromkeys(key for x in arrays for key in tangents_of(x))
    }
    return Dual(function(values), tangents)


def _pointwise(function: ops.Operation, slope: Callable[[Tensor, Tensor], Tensor], x: Dual) -> Dual:
    """Applies y = `function`(x), whose derivative is `slope`(x, y)."""
    y = function(x.value)
    return chained(y, (x, slope(x.value, y)))


def _where(condition: Tensor, then: Any, otherwise: Any) -> Dual:
    return _jointly_linear(lambda pair: ops.where(condition, *pair), [then, otherwise])


def _atan2(y: Any, x: Any) -> Dual:
    a, b = value_of(y), value_of(x)
    inverse = 1 / (a * a + b * b + 1e-300)
    return chained(ops.atan2(a, b), (y, b * inverse), (x, -a * inverse))


def _multilinear(function: ops.Operation, *arguments: Any) -> Dual:
    """Applies a `function` that is linear in each of its `arguments` alone."""
    values, terms = list(map(value_of, arguments)), []
    for index, argument in enumerate(arguments):
        before, after = values[:index], values[index + 1 :]
        if isinstance(argument, Dual):
            tangents = {key: function(*before, t, *after) for key, t in argument.tangents.items()}
            terms.append((Dual(function(*values), tangents), None))
    return chained(function(*values), *terms)


def _piecewise(x: Dual, starts: np.ndarray, rows: np.ndarray) -> Dual:
    slopes = np.hstack([rows[:, :1], rows[:, 1:-1] * np.arange(rows.shape[1] - 2, 0, -1)])
    value, slope = (ops.piecewise(x.value, starts, table) for table in (rows, slopes))
    return chained(value, (x, slope))


_LINEAR: dict[str, ops.Operation] = {
    "identity": ops.as_real,
    **{
        name: getattr(ops, name)
        for name in (
            *("as_complex", "real", "imag", "conj", "pad_end", "reduce_sum", "reduce_mean"),
            *("fft", "ifft", "rfft", "irfft", "along", "gather"),
        )
    },
}
_SLOPES: dict[str, tuple[ops.Operation, Callable[[Tensor, Tensor], Tensor]]] = {
    "abs": (ops.absolute, lambda x, y: 2.0 * (x >= 0) - 1.0),
    "square": (ops.square, lambda x, y: 2.0 * x),
    "sqrt": (ops.sqrt, lambda x, y: 0.5 / (y + 1e-150)),
    "exp": (ops.exp, lambda x, y: y),
    "log": (ops.log, lambda x, y: 1 / x),
    "sin": (ops.sin, lambda x, y: ops.cos(x)),
    "cos": (ops.cos, lambda x, y: -ops.sin(x)),
    "tanh": (ops.tanh, lambda x, y: 1 - y * y),
    "sigmoid": (ops.sigmoid, lambda x, y: y - y * y),
    "erf": (ops.erf, lambda x, y: 2 / math.sqrt(math.pi) * ops.exp(-x * x)),
}
Dual.operations.update(
    {name: functools.partial(_linear, function) for name, function in _LINEAR.items()},
    **{name: functools.partial(_pointwise, *rule) for name, rule in _SLOPES.items()},
    complex=lambda *parts: _jointly_linear(lambda pair: ops.make_complex(*pair), parts),
    concat=lambda arrays, axis: _jointly_linear(lambda x: ops.concat(x, axis=axis), arrays),
    where=_where,
    minimum=lambda a, b: _where(value_of(a) <= value_of(b), a, b),
    maximum=lambda a, b: _where(value_of(a) >= value_of(b), a, b),
    atan2=_atan2,
    correlate=functools.partial(_multilinear, ops.correlate),
    split=lambda x, count, axis: [
        x[..., part[0] : part[-1] + 1] for part in np.split(np.arange(x.shape[-1]), count)
    ],
    equal=lambda a, b: ops.equal(value_of(a), value_of(b)),
    piecewise=_piecewise,
    floor=lambda x: ops.floor(x.value),
    zeros_like=lambda x: ops.zeros_like(x.value),
    ones_like=lambda x: ops.ones_like(x.value),
)
