"""Records Fourier transforms as passes of the kernels. None is normalized."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from hinlri_tf.engines.native.layout import LANES, RADICES
from hinlri_tf.engines.native.lines import Lines, Pass, Side
from hinlri_tf.engines.native.tape import Entry, Out, Tape

Rows = Sequence[Entry]  # A real row, or the real and the imaginary part of one.

_BOTH = Out(), Out(second=True)
_FOLDED = 2**16  # A row of so many points is transformed as a matrix, in blocks.


@functools.cache
def _radices(size: int) -> tuple[int, ...] | None:
    """The fewest passes for a size, with radices as even as can be; None if there are none."""
    if size == 1:
        return ()
    ways = [
        (*rest, radix)
        for radix in RADICES
        if size % radix == 0 and (rest := _radices(size // radix)) is not None
    ]
    return min(ways, key=lambda way: (len(way), max(way), way[::-1]), default=None)


def is_fast(points: int) -> bool:
    """Whether real and complex transforms of so many points are made of the kernels' passes."""
    return points % 2 == 0 and _radices(points) is not None


def supports(shape: Sequence[int]) -> bool:
    """Whether there are transforms for a shape. In one dimension there always are."""
    return len(shape) == 1 or all(map(is_fast, shape))


@functools.lru_cache(maxsize=256)
def _roots(length: int, radix: int, lanes: int) -> np.ndarray:
    """w^(pj) as (p // lanes, j - 1, part, p % lanes)."""
    p = np.arange(-(-length // radix // lanes) * lanes).reshape(-1, 1, lanes)
    angle = (p * np.arange(1, radix)[:, None] % length) * (-2 * np.pi / length)
    return np.stack([np.cos(angle), np.sin(angle)], axis=2).ravel()


def _passes(tape: Tape, length: int, stride: int) -> Iterator[Pass]:
    """Those that transform each of `stride` interleaved sequences."""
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
    """The transform of some lines, whose passes are still to be filled in."""
    tape, size = x[0].tape, lines.outer * lines.inner * lines.target.size
    lines = lines._replace(passes=tuple(_passes(tape, lines.points, lines.lanes)))
    node = tape.pure("lines", size, (lines, *x), (*x, *(roots for *_, roots in lines.passes)))
    return (node,) if lines.real and not lines.forward else tape.pair(node)


def fft(x: Rows) -> Rows:
    """The forward transform."""
    tape, size = x[0].tape, x[0].size
    if size >= _FOLDED:
        return _folded(x)
    for name, length, stride, roots in _passes(tape, size, 1):
        x = tape.pair(tape.call(size, name, length, stride, *_BOTH, *x, roots))
    return x


def _folded(x: Rows) -> Rows:
    """Bailey's (1990): down the columns, a turn of each phase, and along the rows into columns."""
    tape, size = x[0].tape, x[0].size
    height = max(n for n in range(2, math.isqrt(size) + 1) if size % n == 0)
    width, columns = size // height, Side(height, True)
    a, b = along(x, Lines(1, width, height, columns, columns, (), True))
    c, d = map(tape.constant, _turns(height, width))
    x = tape.sum(size, (1.0, a, c), (-1.0, b, d)), tape.sum(size, (1.0, a, d), (1.0, b, c))
    return along(x, Lines(1, height, width, Side(width, False), Side(width, True), (), True))


@functools.lru_cache(maxsize=2)
def _turns(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    angles = np.outer(np.arange(height), np.arange(width)).ravel() * (-2 * np.pi / height / width)
    return np.cos(angles), np.sin(angles)


def ifft(x: Rows) -> Rows:
    """The backward transform, which is the forward one with the parts exchanged."""
    return fft(x[::-1])[::-1]


def _half_roots(tape: Tape, half: int, sign: int) -> list[Entry]:
    roots = sign * 1j * np.exp(sign * 1j * np.pi / half * np.arange(half + 1))
    return [tape.constant(part) for part in (roots.real, roots.imag)]


def twice_rfft(x: Rows) -> Rows:
    """Twice the transform of a real row of even size, up to the middle."""
    tape, half = x[0].tape, x[0].size // 2
    z = fft(tape.pair(tape.call(half, "deinterleave", half, *_BOTH, *x)))
    roots = _half_roots(tape, half, -1)
    return tape.pair(tape.call(half + 1, "untangle", half, *_BOTH, *z, *roots))


def irfft(x: Rows) -> Rows:
    """The real row with these coefficients up to the middle."""
    tape, half = x[0].tape, x[0].size - 1
    z = ifft(tape.pair(tape.call(half, "tangle", half, *_BOTH, *x, *_half_roots(tape, half, 1))))
    return (tape.call(2 * half, "interleave", half, Out(), *z),)
