"""The kernels of Stockham's self-sorting FFT, on separate rows of real and imaginary parts."""

import cmath
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from hinlri_tf.engines.native.builder import Array, Kernel, Value, transposed
from hinlri_tf.engines.native.layout import LANES, RADICES

# The shuffles that interleave the lower halves of two vectors, and the upper halves.
_LOW, _HIGH = (
    [lane // 2 + half + LANES * (lane % 2) for lane in range(LANES)] for half in (0, LANES // 2)
)


class Complex(NamedTuple):
    """A vector of complex numbers."""

    re: Value
    im: Value

    def plus(self, other: "Complex", sign: float = 1.0) -> "Complex":
        """self + sign * other."""
        return Complex(self.re + other.re * sign, self.im + other.im * sign)

    def times(self, re: Value | float, im: Value | float) -> "Complex":
        """self * (re + i im)."""
        return Complex(self.re * re - self.im * im, self.re * im + self.im * re)


def _times_minus_i(z: Complex) -> Complex:
    return Complex(z.im, -z.re)


def _dft(x: list[Complex]) -> list[Complex]:
    """The DFT of a few points `x`: by symmetry if their number is prime, else by Cooley-Tukey."""
    n = len(x)
    if n == 2:
        return [x[0].plus(x[1]), x[0].plus(x[1], -1.0)]
    if p := next((p for p in (4, 2, 3) if n % p == 0 and p < n), None):
        inner = [_dft(x[j::p]) for j in range(p)]
        outer = [_dft([_twiddled(inner[j][i], j * i, n) for j in range(p)]) for i in range(n // p)]
        return [outer[i % (n // p)][i // (n // p)] for i in range(n)]
    pairs = range(1, (n + 1) // 2)
    sums, differences = ([x[j].plus(x[n - j], sign) for j in pairs] for sign in (1.0, -1.0))
    y = [functools.reduce(Complex.plus, sums, x[0])] * n
    for i in pairs:
        angles = [2 * math.pi * (i * j % n) / n for j in pairs]
        even, odd = x[0], Complex(*(part * math.sin(angles[0]) for part in differences[0]))
        for j, angle in enumerate(angles):
            even = even.plus(sums[j], math.cos(angle))
            odd = odd.plus(differences[j], math.sin(angle)) if j else odd
        y[i], y[n - i] = even.plus(_times_minus_i(odd)), even.plus(_times_minus_i(odd), -1.0)
    return y


def _twiddled(z: Complex, part: int, whole: int) -> Complex:
    """z * exp(-2 pi i part / whole), with no multiplication for a multiple of a right angle."""
    if 4 * part % whole:
        root = cmath.exp(-2j * math.pi * part / whole)
        return z.times(root.real, root.imag)
    for _ in range(4 * part // whole % 4):
        z = _times_minus_i(z)
    return z


def _load(pair: list[Array], index: Value | int) -> Complex:
    return Complex(pair[0][index], pair[1][index])


def _pass(radix: int, last: bool, k: Kernel) -> None:
    """One pass from x to y, for q < s, p < m and j < radix, with w = exp(-2 pi i / (radix m)).

        y[q + s (radix p + j)] = w^(p j) sum over l < radix of x[q + s (p + m l)] w^(m l j)

    The `last` pass has m = 1, and so needs no factor w^(p j).
    """
    m, s, (*rows, roots) = k.integer(), k.integer(), k.arrays(5, k.register)
    y, x = rows[:2], rows[2:]
    vectors, gap, zero = (s + (LANES - 1)) / LANES, s * m, s * 0
    highest = (vectors - 1) * LANES
    ps, qs = k.variable(zero), k.variable(highest)
    # One loop covers p and q. With two loops, LLVM would keep a running address for each row.
    with k.loop(m * vectors, 1):
        # q falls, so that what the last vector writes past its end is then written over.
        p, q = ps[0], qs[0]
        wraps = q.test("==", 0)
        ps[0], qs[0] = p.pick(wraps, p + 1, p), q.pick(wraps, highest, q - LANES)
        row = (roots + p * (2 * radix - 2)).numbers
        for part in reversed(range(0, LANES, k.width)):
            source = [a + (q + s * p) + part for a in x]
            target = [a + (q + s * p * radix) + part for a in y]
            for j, z in enumerate(_dft([_load(source, gap * i) for i in range(radix)])):
                if j and not last:
                    z = z.times(row[2 * j - 2].splat(k.width), row[2 * j - 1].splat(k.width))
                target[0][s * j], target[1][s * j] = z


def _first_pass(k: Kernel) -> None:
    """`_pass` with radix `LANES` and s = 1. Vectors run over p, and are transposed to be stored."""
    m, _, (*rows, roots) = k.integer(), k.integer(), k.arrays(5, k.register)
    y, x = rows[:2], rows[2:]
    with k.loop(m, k.width) as p:
        row = roots + ((p - p % LANES) * (2 * LANES - 2) + p % LANES)
        first, *rest = _dft([_load(x, p + m * i) for i in range(LANES)])
        rest = [z.times(row[2 * j * LANES], row[(2 * j + 1) * LANES]) for j, z in enumerate(rest)]
        for start in range(0, LANES, k.width):
            for out, vectors in zip(y, zip(first, *rest, strict=True), strict=True):
                for j, vector in enumerate(transposed(vectors[start : start + k.width])):
                    out[(p + j) * LANES + start] = vector


def _untangle(forward: bool, k: Kernel) -> None:
    """Converts between a real row's transform and that of its even samples plus i times its odd.

    With b = conj(x[half - k]), y[k] = x[k] + b + roots[k] (x[k] - b). `forward` gives twice the
    real row's transform.
    """
    half, y, x, roots = k.integer(), k.arrays(2), k.arrays(2), k.arrays(2)
    if forward:
        for part in x:
            part.numbers[half] = part.numbers[0]
    with k.loop(half + 1) as i:
        a, mirror = _load(x, i), _load(x, half - i - (LANES - 1))
        b = Complex(*(part.shuffle(range(LANES)[::-1]) for part in (mirror.re, -mirror.im)))
        y[0][i], y[1][i] = a.plus(b).plus(a.plus(b, -1.0).times(*_load(roots, i)))
    if not forward:  # The imaginary parts of the first and last coefficients are ignored.
        first, last = x[0].numbers[0], x[0].numbers[half]
        y[0].numbers[0], y[1].numbers[0] = first + last, first - last


def _interleave(k: Kernel) -> None:
    half, (out, even, odd) = k.integer(), k.arrays(3)
    with k.loop(half) as i:
        a, b = even[i], odd[i]
        out[2 * i], out[2 * i + LANES] = a.shuffle(_LOW, b), a.shuffle(_HIGH, b)


def _deinterleave(k: Kernel) -> None:
    half, (even, odd, row) = k.integer(), k.arrays(3)
    with k.loop(half) as i:
        a, b = row[2 * i], row[2 * i + LANES]
        even[i], odd[i] = (a.shuffle(range(start, 2 * LANES, 2), b) for start in (0, 1))


# In more dimensions, a bundle of lines is transformed at once. Each of its entries is a vector, or
# two, with one lane for each line.


def _store_some(k: Kernel, count: Value, stores: list[tuple[Array, Value]]) -> None:
    """Stores at most `count` lanes of each vector. What lies beyond may be another thread's."""
    with k.code.if_else(count.test(">=", stores[0][1].ir.type.count)) as (whole, partial):
        with whole:
            for place, vector in stores:
                place[0] = vector
        with partial:
            for place, vector in stores:
                lanes = k.variable(vector).numbers
                with k.loop(count, 1) as lane:
                    place.numbers[lane] = lanes[lane]


def _columns(writes: bool, k: Kernel) -> None:
    """Copies a bundle of `lanes` lines from an array's columns, or to them if it `writes`."""
    size, stride, lines, (bundle, array) = k.integer(), k.integer(), k.integer(), k.arrays(2)
    lanes = k.integer()
    with k.loop(size, 1) as i, k.loop(lines if writes else lanes) as j:
        if writes:
            _store_some(k, lines - j, [(array + (i * stride + j), bundle[i * lanes + j])])
        else:
            bundle[i * lanes + j] = array[i * stride + j]
            array.prefetch((i + 8) * stride + j)


def _rows(writes: bool, k: Kernel) -> None:
    """Copies a bundle from an array's rows, or to them. Lanes past the last line repeat it."""
    size, stride, lines = k.integer(), k.integer(), k.integer()
    bundle, array = k.arrays(2, k.register)
    starts = [array + (lines - 1).at_most(lane) * stride for lane in range(LANES)]
    with k.loop(size, k.width) as i:
        for lane in range(0, LANES, k.width):
            entries = [bundle + ((i + j) * LANES + lane) for j in range(k.width)]
            places = [start + i for start in starts[lane : lane + k.width]]
            if writes:
                vectors = transposed([entry[0] for entry in entries])
                _store_some(k, size - i, list(zip(places, vectors, strict=True)))
            else:
                for entry, vector in zip(entries, transposed([p[0] for p in places]), strict=True):
                    entry[0] = vector


def _two_real(forward: bool, k: Kernel) -> None:
    """Converts between the transform z of a + ib and those of the real bundles a and b.

    `forward` gives twice the latter: z[k] + conj(z[-k]) and -i (z[k] - conj(z[-k])).
    """
    size, points, z, a, b = k.integer(), k.integer(), k.arrays(2), k.arrays(2), k.arrays(2)
    with k.loop(size, 1) as mode:
        i, mirror = mode * LANES, mode.pick(mode.test("==", 0), 0, points - mode) * LANES
        if forward:
            p, q = _load(z, i), _load(z, mirror)
            a[0][i], a[1][i], b[0][i], b[1][i] = p.re + q.re, p.im - q.im, p.im + q.im, q.re - p.re
        else:  # A mode that is its own mirror image is real.
            p, q = _load(a, i), _load(b, i)
            p_im, q_im = (x.pick(i.test("==", mirror), 0.0, x) for x in (p.im, q.im))
            z[0][i], z[1][i] = p.re - q_im, q.re + p_im
            z[0][mirror], z[1][mirror] = p.re + q_im, q.re - p_im


KERNELS: dict[str, Callable[[Kernel], None]] = {
    **{f"pass_{radix}": functools.partial(_pass, radix, False) for radix in RADICES},
    **{f"last_{radix}": functools.partial(_pass, radix, True) for radix in RADICES},
    "first": _first_pass,
    "untangle": functools.partial(_untangle, True),
    "tangle": functools.partial(_untangle, False),
    "interleave": _interleave,
    "deinterleave": _deinterleave,
    "from_columns": functools.partial(_columns, False),
    "to_columns": functools.partial(_columns, True),
    "from_rows": functools.partial(_rows, False),
    "to_rows": functools.partial(_rows, True),
    "part": functools.partial(_two_real, True),
    "unite": functools.partial(_two_real, False),
}
