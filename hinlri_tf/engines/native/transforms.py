"""Records Fourier transforms as passes of the FFT kernels. No transform here is normalized."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from hinlri_tf.engines.native.layout import LANES, RADICES
from hinlri_tf.engines.native.lines import Lines, Pass, Side
from hinlri_tf.engines.native.tape import Entry, Out, Tape

Rows = Sequence[Entry]  # A real row, or the real and the imaginary part of one.

_BOTH = Out(), Out(second=True)
_FOUR_STEP = 2**16  # A row of this many points or more is transformed as a matrix, in blocks.


@functools.cache
def _radices(size: int) -> tuple[int, ...] | None:
    """The radices of the fewest passes for `size`, as even as can be; None if there are none."""
    if size == 1:
        return ()
    choices = [
        (*rest, radix)
        for radix in RADICES
        if size % radix == 0 and (rest := _radices(size // radix)) is not None
    ]
    return min(choices, key=lambda choice: (len(choice), max(choice), choice[::-1]), default=None)


def is_fast(points: int) -> bool:
    """Whether real and complex transforms of `points` points factor into the kernels' passes."""
    return points % 2 == 0 and _radices(points) is not None


def supports(shape: Sequence[int]) -> bool:
    """Whether the engine can transform samples of `shape`. In one dimension it always can."""
    return len(shape) == 1 or all(map(is_fast, shape))


@functools.lru_cache(maxsize=256)
def _roots(length: int, radix: int, lanes: int) -> np.ndarray:
    """The twiddle factors w^(p j) of one pass, with w = exp(-2 pi i / length), as a flat array.

    For p < length / radix and 0 < j < radix, the order is (p // lanes, j, re or im, p % lanes).
    """
    p = np.arange(-(-length // radix // lanes) * lanes).reshape(-1, 1, lanes)
    angle = (p * np.arange(1, radix)[:, None] % length) * (-2 * np.pi / length)
    return np.stack([np.cos(angle), np.sin(angle)], axis=2).ravel()


def _passes(tape: Tape, length: int, stride: int) -> Iterator[Pass]:
    """The passes that transform `stride` interleaved sequences of `length` points each."""
    if stride == 1 and length % LANES == 0:
        yield "first", length // LANES, 1, tape.constant(_roots(length, LANES, LANES))
        length, stride = length // LANES, LANES
    radices = _radices(length)
    assert radices is not None
    for radix in radices:
        name = f"{'last' if length == radix else 'pass'}_{radix}"
        yield name, length // radix, stride, tape.constant(_roots(length, radix, 1))
        length, stride = length // radix, stride * radix


def along(x: Rows, lines: Lines) -> Rows:
    """Records the transform of `x` that `lines` describes. `lines.passes` is filled in here."""
    tape, size = x[0].tape, lines.outer * lines.inner * lines.target.size
    lines = lines._replace(passes=tuple(_passes(tape, lines.points, lines.lanes)))
    node = tape.pure("lines", size, (lines, *x), (*x, *(roots for *_, roots in lines.passes)))
    return (node,) if lines.real and not lines.forward else tape.pair(node)


def fft(x: Rows) -> Rows:
    """Records the forward transform, the sums of x_j exp(-2 pi i j k / N)."""
    tape, size = x[0].tape, x[0].size
    if size >= _FOUR_STEP:
        return _four_step(x)
    for name, length, stride, roots in _passes(tape, size, 1):
        x = tape.pair(tape.call(size, name, length, stride, *_BOTH, *x, roots))
    return x


def _four_step(x: Rows) -> Rows:
    """Records the forward transform of a long row as a matrix (Bailey 1990).

    It transforms the columns, multiplies by twiddle factors, and transforms the rows into columns.
    """
    tape, size = x[0].tape, x[0].size
    height = max(n for n in range(2, math.isqrt(size) + 1) if size % n == 0)
    width, columns = size // height, Side(height, True)
    a, b = along(x, Lines(1, width, height, columns, columns, (), True))
    c, d = map(tape.constant, _twiddles(height, width))
    x = tape.sum(size, (1.0, a, c), (-1.0, b, d)), tape.sum(size, (1.0, a, d), (1.0, b, c))
    return along(x, Lines(1, height, width, Side(width, False), Side(width, True), (), True))


@functools.lru_cache(maxsize=2)
def _twiddles(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    angles = np.outer(np.arange(height), np.arange(width)).ravel() * (-2 * np.pi / height / width)
    return np.cos(angles), np.sin(angles)


def ifft(x: Rows) -> Rows:
    """Records the backward transform: the forward one, with real and imaginary parts exchanged."""
    return fft(x[::-1])[::-1]


def _half_roots(tape: Tape, half: int, sign: int) -> list[Entry]:
    roots = sign * 1j * np.exp(sign * 1j * np.pi / half * np.arange(half + 1))
    return [tape.constant(part) for part in (roots.real, roots.imag)]


def twice_rfft(x: Rows) -> Rows:
    """Records twice the transform of a real row of even size N, for the modes 0 to N / 2."""
    tape, half = x[0].tape, x[0].size // 2
    z = fft(tape.pair(tape.call(half, "deinterleave", half, *_BOTH, *x)))
    roots = _half_roots(tape, half, -1)
    return tape.pair(tape.call(half + 1, "untangle", half, *_BOTH, *z, *roots))


def irfft(x: Rows) -> Rows:
    """Records the backward transform from the modes 0 to N / 2 to a real row of size N."""
    tape, half = x[0].tape, x[0].size - 1
    z = ifft(tape.pair(tape.call(half, "tangle", half, *_BOTH, *x, *_half_roots(tape, half, 1))))
    return (tape.call(2 * half, "interleave", half, Out(), *z),)
