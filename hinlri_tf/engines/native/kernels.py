"""The native engine's kernels, other than those of `fourier.py` and `team.py`.

They act on rows of real numbers, a vector at a time, and overrun the end of a row into its
padding. A condition is a row of zeros and ones. Each function here writes one kernel into `k`.
"""

import functools
import math
import operator
from collections.abc import Callable

from llvmlite import ir

from hinlri_tf.engines.native import fourier, team, variates
from hinlri_tf.engines.native.builder import ADDRESS, INTEGER, KERNEL, REAL, Kernel, Value
from hinlri_tf.engines.native.layout import LANES, MOST_TERMS

# pi / 2 and log 2, each as a sum of doubles that is more precise than one double.
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LOG_TWO = (0.6931471805599453, 2.3190468138462996e-17)

# For each entry-by-entry kernel, the number of rows that it reads, and its formula.
_POINTWISE: dict[str, tuple[int, Callable[..., Value]]] = {
    "abs": (1, lambda a: a.call("llvm.fabs")),
    "floor": (1, lambda a: a.call("llvm.floor")),
    "sqrt": (1, lambda a: a.call("llvm.sqrt")),
    "divide": (2, operator.truediv),
    # NaN passes through these two, as in NumPy.
    "minimum": (2, lambda a, b: a.call("llvm.minimum", b)),
    "maximum": (2, lambda a, b: a.call("llvm.maximum", b)),
    "less": (2, lambda a, b: a.pick(a.test("<", b), 1.0, 0.0)),
    "less_equal": (2, lambda a, b: a.pick(a.test("<=", b), 1.0, 0.0)),
    "equal": (2, lambda a, b: a.pick(a.test("==", b), 1.0, 0.0)),
    "uniform": (2, variates.uniform),
    "exponential": (2, variates.exponential),
    "where": (3, lambda c, a, b: a.pick(c.test("!=", 0.0), a, b)),
}
_LIBRARY = {"log": 1, "tanh": 1, "erf": 1, "log1p": 1, "atan2": 2}  # libm's, with their arities.


def _pointwise(count: int, function: Callable[..., Value], k: Kernel) -> None:
    size, (out, *rows) = k.integer(), k.arrays(1 + count)
    with k.loop(size) as i:
        out[i] = function(*(row[i] for row in rows))


def _library(name: str, k: Kernel) -> None:
    size, (out, row, *more) = k.integer(), k.arrays(1 + _LIBRARY[name], REAL)
    with k.loop(size, 1) as i:
        out[i] = row[i].call(name, *(other[i] for other in more))


def _weight(k: Kernel) -> Value:
    """Reads a weight, which is a constant times the scalar at an address, into every lane."""
    return (k.number() * k.arrays(1, REAL)[0][0]).splat()


def _sum(products: int, singles: int, k: Kernel) -> None:
    """out = w + sum of w_i a_i b_i + sum of w_j c_j, with `products` and `singles` terms."""
    size, (out,), bias = k.integer(), k.arrays(1), _weight(k)
    terms = [(_weight(k), k.arrays(count)) for count in [2] * products + [1] * singles]
    with k.loop(size) as i:
        total = bias
        for factor, rows in terms:
            total = total + factor * functools.reduce(operator.mul, (row[i] for row in rows))
        out[i] = total


def _product(k: Kernel) -> None:
    """re = w0 a c + w1 b d and im = w2 a d + w3 b c, as in (a + ib)(c + id), in one pass."""
    size, (re, im, a, b, c, d) = k.integer(), k.arrays(6)
    weights = [_weight(k) for _ in range(4)]
    with k.loop(size) as i:
        w, x, y, z = a[i], b[i], c[i], d[i]
        re[i] = weights[0] * (w * y) + weights[1] * (x * z)
        im[i] = weights[2] * (w * z) + weights[3] * (x * y)


def _choose(k: Kernel) -> None:
    """Copies one of two rows, as a scalar condition decides."""
    size, (out, condition, then, otherwise) = k.integer(), k.arrays(4)
    then.address = k.code.select(
        condition.numbers[0].test("!=", 0.0), then.address, otherwise.address
    )
    with k.loop(size) as i:
        out[i] = then[i]


def _cis(k: Kernel) -> None:
    """Cosine and sine, by an exact reduction of the angle modulo pi / 2 and Taylor's series."""
    size, (cosines, sines, angles) = k.integer(), k.arrays(3)
    with k.loop(size) as i:
        x = angles[i]
        with k.code.if_else(x.call("llvm.fabs").any(">", 0.78)) as (large, small):
            with large:
                cosines[i], sines[i] = _any_angle(x, k.has_fma)
            with small:
                cosines[i], sines[i] = _small_angle(x)


def _small_angle(x: Value) -> tuple[Value, Value]:
    """cos(x) and sin(x) for |x| up to pi / 4, by Taylor's series."""
    square, odd, even = x * x, 1 / math.factorial(17), 1 / math.factorial(16)
    for power in range(14, 0, -2):
        sign = (-1) ** (power // 2)
        odd = square * odd + sign / math.factorial(power + 1)
        even = square * even + sign / math.factorial(power)
    return square * even + 1.0, x + x * square * odd


def _any_angle(x: Value, has_fma: bool) -> tuple[Value, Value]:
    """cos(x) and sin(x) for any x, from those of x - count pi / 2 with |count| <= 2."""
    for quarters in (4.0, 1.0):  # Multiples of 2 pi go first, so that no angle is too large.
        count = (x * (2 / math.pi / quarters)).call("llvm.rint")
        for part in _HALF_PI:
            x = x.minus_product(count, quarters * part, has_fma)
        if quarters > 1:  # More is left only if the angle's last digit is worth about 2 pi.
            x = x.pick(x.call("llvm.fabs").test(">", 3.9), 0.0, x)
    (cosine, sine), distance = _small_angle(x), count.call("llvm.fabs")
    swap, sign = distance.test("==", 1.0), x.pick(distance.test("==", 2.0), -1.0, 1.0)
    return x.pick(swap, -count * sine, sign * cosine), x.pick(swap, count * cosine, sign * sine)


def _exp(k: Kernel) -> None:
    """exp(x) = 2^n exp(x - n log 2), by Taylor's series. 2^n is two factors, against overflow."""
    size, (out, row) = k.integer(), k.arrays(2)
    with k.loop(size) as i:
        x = row[i]
        x = x.pick(x.test("<", -750.0), -750.0, x.pick(x.test(">", 750.0), 750.0, x))
        count = (x * (1 / _LOG_TWO[0])).call("llvm.rint")
        for part in _LOG_TWO:
            x = x.minus_product(count, part, k.has_fma)
        series, half = k.constant(0.0), (count * 0.5).call("llvm.rint")
        for power in range(13, -1, -1):
            series = series * x + 1 / math.factorial(power)
        out[i] = series * half.power_of_two() * (count - half).power_of_two()


def _reduce(count: int, start: float, join: Callable[[Value, Value], Value], k: Kernel) -> None:
    """Reduces a row, or for `count` = 2 the product of two, with `join` from the value `start`."""
    size, (out, *rows) = k.integer(), k.arrays(1 + count)
    totals, lanes = [k.variable(k.constant(start)) for _ in range(4)], k.constant([*range(LANES)])
    with k.loop(size, 4 * LANES) as i:
        left = (size - i).real().splat()
        for part, total in enumerate(totals):
            x = functools.reduce(operator.mul, (row[i + part * LANES] for row in rows))
            total[0] = join(total[0], x.pick(left.test(">", lanes + part * LANES), x, start))
    x = functools.reduce(join, (total[0] for total in totals))
    for shift in (4, 2, 1):
        x = join(x, x.shuffle([lane ^ shift for lane in range(LANES)]))
    out.numbers[0] = x.lane(0)


def _cumsum(k: Kernel) -> None:
    size, (out, row) = k.integer(), k.arrays(2, REAL)
    total = k.variable(k.constant(0.0, REAL))
    with k.loop(size, 1) as i:
        out[i] = total[0] = total[0] + row[i]


def _reverse(k: Kernel) -> None:
    size, (out, row) = k.integer(), k.arrays(2)
    with k.loop(size) as i:
        out[i] = row[size - i - LANES].shuffle(range(LANES)[::-1])


def _matvec(k: Kernel) -> None:
    """A row of `length` entries times a (length, size) matrix that is stored row by row."""
    size, (out, row, matrix), length = k.integer(), k.arrays(3), k.integer()
    total = k.variable(k.constant(0.0))
    with k.loop(size) as i:
        total[0] = k.constant(0.0)
        with k.loop(length, 1) as j:
            total[0] = total[0] + row.numbers[j].splat() * matrix[j * size + i]
        out[i] = total[0]


def _correlate(parts: int, k: Kernel) -> None:
    """out[j] = sum over p of table[p, j] line[p + j] values[p], complex if `parts` is 2."""
    size, count, out, line = k.integer(), k.integer(), k.arrays(parts), k.arrays(parts)
    values, (table,) = k.arrays(parts, REAL), k.arrays(1)
    with k.loop(size) as j:
        for row in out:
            row[j] = k.constant(0.0)
    with k.loop(count, 1) as p:
        a, weights = [row[p].splat() for row in values], table + p * size
        with k.loop(size) as j:
            b, weight = [row[p + j] for row in line], weights[j]
            terms = fourier.Complex(*a).times(*b) if parts == 2 else [a[0] * b[0]]
            for row, term in zip(out, terms, strict=True):
                row[j] = row[j] + weight * term


def _gather(k: Kernel) -> None:
    size, (out, row, indices) = k.integer(), k.arrays(3, REAL)
    with k.loop(size, 1) as i:
        out[i] = row[indices[i].integer()]


def _piecewise(k: Kernel) -> None:
    """`ops.piecewise`: finds each entry's piece by bisection, and evaluates its polynomial."""
    size, (out, x, starts, rows) = k.integer(), k.arrays(4, REAL)
    count, width, total = k.integer(), k.integer(), k.variable(k.constant(0.0, REAL))
    low, high = k.variable(count), k.variable(count)
    with k.loop(size, 1) as j:
        low[0], high[0], total[0] = k.constant(0, INTEGER), count, k.constant(0.0, REAL)
        with k.as_long_as(lambda: (high[0] - low[0]).test(">", 1)):
            middle = (low[0] + high[0]) / 2
            is_past = x[j].test(">=", starts[middle])
            low[0] = middle.pick(is_past, middle, low[0])
            high[0] = middle.pick(is_past, high[0], middle)
        row = rows + low[0] * width
        with k.loop(width - 1, 1) as i:
            total[0] = total[0] * (x[j] - row[0]) + row[i + 1]
        out[j] = total[0]


def _stream(parts: int, writes: bool, k: Kernel) -> None:
    """Copies a real or complex row to or from the caller's array, and moves its cursor on."""
    size, (cursor,), rows = k.integer(), k.arrays(1, ADDRESS), k.arrays(parts, REAL)
    outside = type(cursor)(k.code, cursor[0].ir, REAL)
    with k.loop(size, 1) as i:
        for part, row in enumerate(rows):
            if writes:
                outside[i * parts + part] = row[i]
            else:
                row[i] = outside[i * parts + part]
    cursor[0] = Value(k.code, (outside + size * parts).address)


def _jump(k: Kernel) -> None:
    """Jumps by `distance` words if the condition is zero, and else goes to the next instruction."""
    distance, (condition,) = k.integer(), k.arrays(1, REAL)
    target = type(condition)(k.code, k.start) + distance
    k.code.ret(k.code.select(condition[0].test("!=", 0.0), k.following, target.address))


def _run(k: Kernel) -> None:
    """The interpreter, which Python calls: it executes instructions until it meets a zero word."""
    here, more = k.variable(Value(k.code, k.start)), k.code.append_basic_block()
    k.code.branch(more)
    k.code.position_at_end(more)
    address = here[0].ir
    word = k.code.load(address, typ=INTEGER)
    with k.code.if_then(k.code.icmp_signed("==", word, INTEGER(0))):
        k.code.ret(address)
    here[0] = Value(k.code, k.code.call(k.code.inttoptr(word, KERNEL.as_pointer()), [address]))
    k.code.branch(more)


def module(width: int, has_fma: bool) -> ir.Module:
    """The LLVM module of every kernel, for a processor whose registers hold `width` numbers."""
    partial, counts = functools.partial, range(MOST_TERMS + 1)
    kernels: dict[str, Callable[[Kernel], None]] = {
        **{name: partial(_pointwise, *entry) for name, entry in _POINTWISE.items()},
        **{name: partial(_library, name) for name in _LIBRARY},
        **{f"sum_{p}_{s}": partial(_sum, p, s) for p in counts for s in counts},
        **{f"read_{parts}": partial(_stream, parts, False) for parts in (1, 2)},
        **{f"write_{parts}": partial(_stream, parts, True) for parts in (1, 2)},
        **{f"total_{count}": partial(_reduce, count, 0.0, operator.add) for count in (1, 2)},
        **{f"correlate_{parts}": partial(_correlate, parts) for parts in (1, 2)},
        "largest": partial(_reduce, 1, -math.inf, _POINTWISE["maximum"][1]),
        **{  # These kernels are named after their functions.
            f.__name__[1:]: f
            for f in (
                _product,
                _choose,
                _cis,
                _exp,
                _cumsum,
                _reverse,
                _matvec,
                _gather,
                _piecewise,
                _jump,
                _run,
            )
        },
        **fourier.KERNELS,
        **team.KERNELS,
    }
    result = ir.Module("hinlri")
    for name, write in kernels.items():
        kernel = Kernel(result, f"hinlri_{name}", width, has_fma)
        write(kernel)
        kernel.finish()
    return result
