"""Arrays that record on a tape what is done to them.

An array is one row for each index of its leading axes, or two if it is complex. NumPy does the
broadcasting, stacking and indexing of those axes while recording, so they cost nothing later.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from hinlri_tf.engines.native.tape import Out, Scaled, Tape
from hinlri_tf.spectral import ops


def each(function: Callable[..., Any], *arrays: Any, results: int = 1) -> Any:
    """Applies `function` to the corresponding rows of `arrays`, which are arrays of `Scaled`."""
    return np.frompyfunc(function, len(arrays), results)(*arrays)


def _binary(method: Callable[[Any, Any], Any], swap: bool = False) -> Any:
    def operation(self: "Recorded", other: Any) -> Any:
        if isinstance(other, ops.Differentiated):
            return NotImplemented
        other = lift(self.tape, other)
        return method(other, self) if swap else method(self, other)

    return operation


def _add(a: "Recorded", b: "Recorded") -> "Recorded":
    parts = [a.re + b.re] + ([a.imag.re + b.imag.re] if a.is_complex or b.is_complex else [])
    return Recorded(a.tape, common_size(a, b), *parts)


def _multiply(a: "Recorded", b: "Recorded") -> "Recorded":
    if a.is_complex and b.is_complex:
        parts = each(
            lambda w, x, y, z: (w * y - x * z, w * z + x * y), *a.parts, *b.parts, results=2
        )
    else:
        parts = [x * y for x in a.parts for y in b.parts]
    return Recorded(a.tape, common_size(a, b), *parts)


def _divide(a: "Recorded", b: "Recorded") -> "Recorded":
    def inverse(x: Scaled) -> Scaled:
        if x.node is a.tape.one:
            return Scaled(1 / x.factor if x.factor else np.inf, x.node)
        return apply("divide", Scaled(1.0, a.tape.one), x)

    if b.is_complex:
        return a * b.conj() / (b.real * b.real + b.imag * b.imag)
    return a * b.mapped(inverse)


def apply(kernel: str, *values: Scaled) -> Scaled:
    """Records a call of the `kernel` that acts entry by entry on `values`, and gives its result."""
    tape, size = values[0].node.tape, max(value.node.size for value in values)
    rows = (value.row(size) for value in values)
    return Scaled(1.0, tape.call(size, kernel, size, Out(), *rows, kind="map"))


def pointwise(kernel: str, *arrays: Any) -> "Recorded":
    """Records an entry-by-entry `kernel` on real `arrays`, of which at least one is recorded."""
    lifted = lift_all(*arrays)
    rows = each(functools.partial(apply, kernel), *(x.re for x in lifted))
    return Recorded(lifted[0].tape, common_size(*lifted), rows)


def _sliced(value: Scaled, span: range) -> Scaled:
    node, size = value.node, len(span)
    if node.size > 1:
        node = node.tape.view(node, min(span[0], span[-1]), size)
    if node.size > 1 and span.step < 0:
        node = node.tape.call(size, "reverse", size, Out(), node)
    return Scaled(value.factor, node)


class Recorded(ops.Symbolic):
    """A real or complex array on a tape.

    Attributes:
      size: The length of the last axis. A row may be a scalar that stands for all its entries.
      parts: The real and any imaginary part, each an array of `Scaled` rows over the leading axes.
    """

    __array_ufunc__ = None  # NumPy then leaves `array * recorded` to this class.

    def __init__(self, tape: Tape, size: int, *parts: Any) -> None:
        self.tape, self.size = tape, size
        self.parts = [np.asarray(part, object) for part in parts]
        self.re, self.is_complex = self.parts[0], len(parts) == 2

    __add__ = __radd__ = _binary(_add)
    __mul__ = __rmul__ = __and__ = __rand__ = _binary(_multiply)
    __sub__, __rsub__ = (_binary(lambda a, b: a + -b, swap) for swap in (False, True))
    __truediv__, __rtruediv__ = (_binary(_divide, swap) for swap in (False, True))
    __or__ = __ror__ = _binary(functools.partial(pointwise, "maximum"))
    __lt__, __gt__, __le__, __ge__ = (
        _binary(functools.partial(pointwise, kernel), swap)
        for kernel in ("less", "less_equal")
        for swap in (False, True)
    )

    def __neg__(self) -> "Recorded":
        return self.across(operator.neg)

    def __invert__(self) -> "Recorded":
        return 1 - self

    def __pow__(self, power: int) -> "Recorded":
        return functools.reduce(operator.mul, [self] * power)

    def __bool__(self) -> bool:
        raise TypeError("a recorded value is not known yet: use ops.cond or ops.where")

    def __getitem__(self, key: Any) -> "Recorded":
        key = key if isinstance(key, tuple) else (key,)
        if key[0] is not ... and sum(index is not None for index in key) <= self.re.ndim:
            return self.across(lambda part: part[key])
        span = range(self.size)[key[-1]]
        assert abs(span.step) == 1
        return self.across(lambda part: part[key[:-1]]).mapped(
            lambda x: _sliced(x, span), len(span)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the leading axes, and then `size`."""
        return (*self.re.shape, self.size)

    @property
    def real(self) -> "Recorded":
        """The real part."""
        return Recorded(self.tape, self.size, self.re)

    @property
    def imag(self) -> "Recorded":
        """The imaginary part, which is zero for a real array."""
        return Recorded(self.tape, self.size, self.parts[1]) if self.is_complex else self.filled(0)

    def conj(self) -> "Recorded":
        """The complex conjugate."""
        return Recorded(self.tape, self.size, self.re, *(-part for part in self.parts[1:]))

    def as_complex(self) -> "Recorded":
        """This array as a complex one, with a zero imaginary part if it had none."""
        return Recorded(self.tape, self.size, self.re, self.imag.re)

    def filled(self, number: float) -> "Recorded":
        """An array of this shape and type, with `number` in every entry."""
        values = (Scaled(x, self.tape.one) for x in (float(number), 0.0)[: len(self.parts)])
        return Recorded(self.tape, self.size, *(np.full(self.re.shape, x) for x in values))

    def across(self, function: Callable[[np.ndarray], Any]) -> "Recorded":
        """Applies `function` to each of `parts`, so that it acts across the leading axes."""
        return Recorded(self.tape, self.size, *map(function, self.parts))

    def mapped(self, function: Callable[[Scaled], Scaled], size: int | None = None) -> "Recorded":
        """Applies `function` to each row. `size` is the new rows' length, if that changes."""
        return Recorded(self.tape, size or self.size, *(each(function, p) for p in self.parts))


def common_size(*arrays: Recorded) -> int:
    """The length to which the last axes of `arrays` broadcast."""
    size = max(x.size for x in arrays)
    assert all(x.size in (1, size) for x in arrays), [x.shape for x in arrays]
    return size


def lift(tape: Tape, x: Any) -> Recorded:
    """`x` as a recorded array. A number or a NumPy array becomes constants on `tape`."""
    if isinstance(x, Recorded):
        return x
    if isinstance(x, int | float):
        return Recorded(tape, 1, Scaled(float(x), tape.one))
    x = np.atleast_1d(x)
    parts = []
    for part in (x.real, x.imag) if np.iscomplexobj(x) else (x.astype(float, copy=False),):
        rows = [
            Scaled(1.0, tape.constant(row))
            if (row != row[0]).any() and row.size > 1
            else Scaled(float(row[0]), tape.one)
            for row in part.reshape(-1, x.shape[-1])
        ]
        parts.append(np.array(rows).reshape(x.shape[:-1]))
    return Recorded(tape, x.shape[-1], *parts)


def lift_all(*arrays: Any) -> list[Recorded]:
    """`arrays` as recorded arrays, on the tape of the first that is recorded already."""
    tape = next(x.tape for x in arrays if isinstance(x, Recorded))
    return [lift(tape, x) for x in arrays]
