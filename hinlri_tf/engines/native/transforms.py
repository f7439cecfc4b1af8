"""Records Fourier transforms as passes of the kernels. None is normalized."""

import functools

import numpy as np

from hinlri_tf.engines.native.layout import LANES, RADICES
from hinlri_tf.engines.native.tape import Node, Out

Pair = tuple[Node, Node]  # Real and imaginary parts.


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


def supports(points: int) -> bool:
    """Whether real and complex transforms exist for so many points."""
    return points % 2 == 0 and _radices(points) is not None


def _roots(length: int, radix: int, lanes: int) -> np.ndarray:
    """w^(pj) as (p // lanes, j - 1, part, p % lanes)."""
    p = np.arange(-(-length // radix // lanes) * lanes).reshape(-1, 1, lanes)
    angle = (p * np.arange(1, radix)[:, None] % length) * (-2 * np.pi / length)
    return np.stack([np.cos(angle), np.sin(angle)], axis=2).ravel()


def _pass(x: Pair, name: str, length: int, radix: int, stride: int) -> Pair:
    tape = x[0].tape
    roots = tape.constant(_roots(length, radix, LANES if name == "first" else 1))
    return tape.pair(x[0].size, lambda *y: (name, length // radix, stride, *y, *x, roots))


def fft(x: Pair, stride: int = 1) -> Pair:
    """The forward transform, of each of `stride` interleaved sequences."""
    length = x[0].size // stride
    if stride == 1 and length % LANES == 0:
        x, length, stride = _pass(x, "first", length, LANES, 1), length // LANES, LANES
    radices = _radices(length)
    assert radices is not None
    for radix in radices:
        x = _pass(x, f"{'last' if length == radix else 'pass'}_{radix}", length, radix, stride)
        length, stride = length // radix, stride * radix
    return x


def ifft(x: Pair, stride: int = 1) -> Pair:
    """The backward transform, which is the forward one with the parts exchanged."""
    return fft(x[::-1], stride)[::-1]


def _half_roots(node: Node, half: int, sign: int) -> list[Node]:
    roots = sign * 1j * np.exp(sign * 1j * np.pi / half * np.arange(half + 1))
    return [node.tape.constant(part) for part in (roots.real, roots.imag)]


def twice_rfft(row: Node) -> Pair:
    """Twice the transform of a real row of even size, up to the middle."""
    tape, half = row.tape, row.size // 2
    z = fft(tape.pair(half, lambda *y: ("deinterleave", half, *y, row)))
    return tape.pair(half + 1, lambda *y: ("untangle", half, *y, *z, *_half_roots(row, half, -1)))


def irfft(x: Pair) -> Node:
    """The real row with these coefficients up to the middle."""
    tape, half = x[0].tape, x[0].size - 1
    z = ifft(tape.pair(half, lambda *y: ("tangle", half, *y, *x, *_half_roots(x[0], half, 1))))
    return tape.call(2 * half, "interleave", half, Out(), *z)
