"""How each operation of `ops` is recorded on a tape, for the arguments that steps give it."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hinlri_tf.engines.native import control, transforms
from hinlri_tf.engines.native.lines import Lines, Side
from hinlri_tf.engines.native.recorded import (
    Recorded,
    apply,
    common_size,
    each,
    lift,
    lift_all,
    pointwise,
)
from hinlri_tf.engines.native.tape import Out, Scaled
from hinlri_tf.engines.native.transforms import Rows
from hinlri_tf.spectral.axis import Transform, fast_size


def _same_type(*arrays: Any) -> list[Recorded]:
    """`arrays` as recorded arrays, which are all made complex if any of them is."""
    lifted = lift_all(*arrays)
    return [x.as_complex() for x in lifted] if any(x.is_complex for x in lifted) else lifted


def _combined(function: Callable[..., Any], size: int, arrays: list[Recorded]) -> Recorded:
    """Applies `function` to the real parts of `arrays`, and then to any imaginary parts."""
    parts = zip(*(x.parts for x in arrays), strict=True)
    return Recorded(arrays[0].tape, size, *(function(*part) for part in parts))


def _stack(arrays: Sequence[Any]) -> Recorded:
    lifted = _same_type(*arrays)
    return _combined(lambda *part: np.stack(part), common_size(*lifted), lifted)


def _concat(arrays: Sequence[Any], axis: int) -> Recorded:
    assert axis == -1
    lifted = _same_type(*arrays)
    tape, size = lifted[0].tape, sum(x.size for x in lifted)
    if len(lifted) == 1:
        return lifted[0]

    def join(*values: Scaled) -> Scaled:
        if not any(value.factor for value in values):
            return values[0]
        pieces = []
        for value, x in zip(values, lifted, strict=True):
            inner = value.node.content if value.node.kind == "join" else [(1.0, value.node, x.size)]
            pieces += [(value.factor * factor, node, count) for factor, node, count in inner]
        return Scaled(1.0, tape.pure("join", size, tuple(pieces), tuple(x for _, x, _ in pieces)))

    def rows(*parts: np.ndarray) -> np.ndarray:
        joined = [join(*values) for values in zip(*(part.flat for part in parts), strict=True)]
        return np.array(joined).reshape(parts[0].shape)

    return _combined(rows, size, lifted)


def _pad_end(x: Recorded, count: int) -> Recorded:
    return _concat([x, Recorded(x.tape, count, *x.filled(0).parts)], -1)


def _split(x: Recorded, count: int, axis: int) -> list[Recorded]:
    assert axis == -1
    size = x.size // count
    return [x[..., i * size : (i + 1) * size] for i in range(count)]


def _reshape(x: Recorded, shape: Sequence[int]) -> Recorded:
    lead = np.empty(x.shape, bool).reshape(shape).shape[:-1]
    return x.across(lambda part: part.reshape(lead))


def _transpose(x: Recorded) -> Recorded:
    return _stack([_concat([r[..., i : i + 1] for r in _unstack(x)], -1) for i in range(x.size)])


def _unstack(x: Recorded) -> list[Recorded]:
    return [x[i] for i in range(x.shape[0])]


def _where(condition: Any, then: Any, otherwise: Any) -> Recorded:
    condition, *pair = lift_all(condition, then, otherwise)

    def choose(test: Scaled, a: Scaled, b: Scaled) -> Scaled:
        size = max(a.node.size, b.node.size)
        if a.factor == b.factor and a.node is b.node:
            return a
        if test.node.size > 1:
            return apply("where", test, a, b)
        rows = test.row(1), a.row(size), b.row(size)
        return Scaled(1.0, condition.tape.call(size, "choose", size, Out(), *rows, kind="map"))

    size = common_size(condition, *pair)
    return _combined(functools.partial(each, choose, condition.re), size, _same_type(*pair))


def _total(size: int, x: Scaled) -> Scaled:
    node, rows = x.node, (x.node,)
    if node.size == 1:
        return Scaled(x.factor * size, node)
    if node.kind == "sum" and len(node.content) == 1:
        factor, scalar, factors = node.content[0]
        rows = factors if factor == 1 and scalar is node.tape.one else rows
    total = node.tape.call(1, f"total_{len(rows)}", size, Out(), *rows, kind="total")
    return Scaled(x.factor, total)


def _largest(size: int, x: Scaled) -> Scaled:
    if size == 1:
        return x
    return Scaled(1.0, x.node.tape.call(1, "largest", size, Out(), x.row(size), kind="total"))


def _reduce(
    along: Callable[[int, Scaled], Scaled],
    join: Callable[[Scaled, Scaled], Scaled],
    x: Recorded,
    axis: int | None = None,
    keepdims: bool = False,
) -> Recorded:
    """Reduces `x`, with `along` for the entries of a row and `join` for two rows."""
    assert keepdims == (axis == -1)
    if axis in (None, -1):
        x = x.mapped(functools.partial(along, x.size), 1)
    joined = np.frompyfunc(join, 2, 1).reduce
    return (
        x if keepdims else x.across(lambda p: joined(p.ravel() if axis is None else p, axis or 0))
    )


_sum = functools.partial(_reduce, _total, operator.add)
_max = functools.partial(_reduce, _largest, functools.partial(apply, "maximum"))


def _by_row(kernel: str, x: Recorded, size: int, *words: Any) -> Recorded:
    return x.mapped(
        lambda v: Scaled(1.0, x.tape.call(size, kernel, size, Out(), v.row(x.size), *words)), size
    )


def _matmul(a: Any, b: Any) -> Recorded:
    if not isinstance(a, Recorded):  # Constants that mix the rows of b.
        mixed = lift(b.tape, a[..., None]) * b
        return _sum(mixed, 1)
    flat = _concat(_unstack(b), -1) if isinstance(b, Recorded) else lift(a.tape, b.ravel())
    return _by_row("matvec", a, b.shape[-1], flat.re.item().row(flat.size), a.size)


def _correlate(*arrays: Any) -> Recorded:
    table, line, values = lift_all(*arrays)
    tape, (line, values) = table.tape, _same_type(line, values)
    size, outs = line.size + 1 - values.size, (Out(), Out(second=True))[: len(line.parts)]
    rows = [part.item().row(x.size) for x in (line, values, table) for part in x.parts]
    node = tape.call(size, f"correlate_{len(outs)}", size, values.size, *outs, *rows)
    nodes = tape.pair(node) if line.is_complex else (node,)
    return Recorded(tape, size, *([Scaled(1.0, node)] for node in nodes))


def _gather(x: Recorded, indices: np.ndarray) -> Recorded:
    return _by_row("gather", x, indices.size, x.tape.constant(indices.astype(float)))


def _cos_or_sin(index: int, x: Recorded) -> Recorded:
    def part(value: Scaled) -> Scaled:
        size = value.node.size
        angle = Scaled(abs(value.factor), value.node).row(size)
        both = x.tape.call(size, "cis", size, Out(), Out(second=True), angle, kind="map")
        node = x.tape.pair(both)[index]
        return Scaled(-1.0 if index and value.factor < 0 else 1.0, node)

    return x.mapped(part)


def _transform(function: Callable[[Rows], Rows], x: Recorded, factor: float) -> Recorded:
    """`factor` times a linear `function` of each row of `x`, from and to its one or two parts."""
    results = []
    for values in zip(*(part.flat for part in x.parts), strict=True):
        shared = values[0].factor if values[0].factor == values[-1].factor != 0 else 1.0
        nodes = function([Scaled(v.factor / shared, v.node).row(x.size) for v in values])
        results.append([Scaled(factor * shared, node) for node in nodes])
    parts = (np.array(part).reshape(x.re.shape) for part in zip(*results, strict=True))
    return Recorded(x.tape, nodes[0].size, *parts)


def _chirp_transform(x: Recorded, points: int, count: int, sign: int) -> Recorded:
    """The first `count` sums of x_j exp(sign 2 pi i j k / points), for any number of points.

    Since 2 j k = j^2 + k^2 - (k - j)^2, they are a convolution (Bluestein 1970), which is taken on
    a longer row whose transform is fast.
    """
    size, j = fast_size(x.size + count - 1), np.arange(max(x.size, count))
    chirp = np.exp(sign * 1j * np.pi / points * (j * j % (2 * points)))
    gap = np.zeros(size + 1 - x.size - count)
    kernel = np.concatenate([chirp[:count], gap, chirp[x.size - 1 : 0 : -1]]).conj()
    modes = _fft(_pad_end(x * chirp[: x.size], size - x.size)) * np.fft.fft(kernel)
    return _ifft(modes)[..., :count] * chirp[:count]


def _fft(x: Recorded) -> Recorded:
    if transforms.is_fast(x.size):
        return _transform(transforms.fft, x, 1.0)
    return _chirp_transform(x, x.size, x.size, -1)


def _ifft(x: Recorded) -> Recorded:
    if transforms.is_fast(x.size):
        return _transform(transforms.ifft, x.as_complex(), 1 / x.size)
    return _chirp_transform(x, x.size, x.size, 1) / x.size


def _rfft(x: Recorded) -> Recorded:
    if transforms.is_fast(x.size):
        return _transform(transforms.twice_rfft, x, 0.5)
    return _chirp_transform(x, x.size, x.size // 2 + 1, -1)


def _irfft(c: Recorded, points: int) -> Recorded:
    if transforms.is_fast(points):
        return _transform(transforms.irfft, c.as_complex(), 1 / points)
    copies = np.where(2 * np.arange(c.size) % points, 2.0, 1.0)
    return _chirp_transform(c * (copies / points), points, points, 1).real


def _along(x: Recorded, shape: tuple[int, ...], index: int, transform: Transform) -> Recorded:
    axis, points, forward = transform.axis, transform.points, transform.forward
    outer, inner = math.prod(shape[:index]), math.prod(shape[index + 1 :])
    outer, count = (outer, inner) if inner > 1 else (1, outer)
    sides = Side(points, inner > 1), Side(axis.size, inner > 1)
    source, target = sides if forward else sides[::-1]
    lines = Lines(outer, count, points, source, target, (), forward, axis.real)
    factor = 1 / (points * (1 + axis.real)) if forward else 1.0
    given = x if axis.real and forward else x.as_complex()
    return _transform(lambda rows: transforms.along(rows, lines), given, factor)


def _piecewise(x: Recorded, starts: np.ndarray, rows: np.ndarray) -> Recorded:
    table = x.tape.constant(starts), x.tape.constant(rows.ravel()), *rows.shape
    return _by_row("piecewise", x, x.size, *table)


def _prepared(function: Callable[[np.ndarray], np.ndarray], like: Recorded) -> Recorded:
    """Records `function(tau)` as an input of the tape of `like`, to be filled before each run."""
    tape = like.tape
    *lead, size = shape = function(tape.tau).shape
    node = tape.new("input", int(np.prod(shape)))
    tape.prepared.append((node, function))
    rows = [Scaled(1.0, tape.view(node, start, size)) for start in range(0, node.size, size)]
    return Recorded(tape, size, np.array(rows).reshape(lead))


def _make_complex(re: Any, im: Any) -> Recorded:
    re, im = lift_all(re, im)
    return Recorded(re.tape, common_size(re, im), *np.broadcast_arrays(re.re, im.re))


_KERNELS = ("abs", "sqrt", "exp", "log", "tanh", "erf", "minimum", "maximum", "equal", "atan2")
_relu = functools.partial(pointwise, "maximum", 0.0)

Recorded.operations.update(
    {name: functools.partial(pointwise, name) for name in _KERNELS},
    identity=lambda x, *_: x,
    cast=lambda x, dtype: x,
    as_complex=Recorded.as_complex,
    complex=_make_complex,
    real=lambda x: x.real,
    imag=lambda x: x.imag,
    conj=Recorded.conj,
    floor=functools.partial(pointwise, "floor"),
    square=lambda x: x * x,
    rsqrt=lambda x: 1 / pointwise("sqrt", x),
    cos=functools.partial(_cos_or_sin, 0),
    sin=functools.partial(_cos_or_sin, 1),
    sigmoid=lambda x: 1 / (1 + pointwise("exp", -x)),
    relu=_relu,
    softplus=lambda x: _relu(x) + pointwise("log1p", pointwise("exp", -pointwise("abs", x))),
    where=_where,
    reduce_sum=_sum,
    reduce_mean=lambda x, axis, keepdims: _sum(x, axis, keepdims) / x.size,
    reduce_max=_max,
    reduce_any=_max,
    reduce_all=lambda x: ~_max(~x),
    cumsum=lambda x, axis: _by_row("cumsum", x, x.size),
    matmul=_matmul,
    correlate=_correlate,
    gather=_gather,
    zeros_like=lambda x: x.filled(0),
    ones_like=lambda x: x.filled(1),
    reshape=_reshape,
    transpose=_transpose,
    stack=_stack,
    unstack=_unstack,
    concat=_concat,
    split=_split,
    pad_end=_pad_end,
    fft=_fft,
    ifft=_ifft,
    rfft=_rfft,
    irfft=_irfft,
    piecewise=_piecewise,
    along=_along,
    cond=control.cond,
    while_loop=control.while_loop,
    prepared=_prepared,
)
