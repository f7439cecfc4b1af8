"""Samples on one grid as samples on another."""

import numpy as np
import scipy.fft

from hinlri_tf.spectral.box import Shape

# Staggered points lie a cell over this further on. That turns what they alias by a right angle.
STAGGER = 4
_STENCIL = np.arange(-3, 5)  # The samples round a point that local interpolation uses.
_RINGING = 30.0  # How many times further than the local interpolant's own doubt.


def resample(u: np.ndarray, shape: Shape) -> np.ndarray:
    """Fourier interpolation of the last axes to another shape.

    The mode N / 2 is taken as a cosine, so that real fields stay real.
    """
    for axis, new in enumerate(shape, -len(shape)):
        if (old := u.shape[axis]) != new:
            c = np.moveaxis(scipy.fft.fft(u, axis=axis, norm="forward"), axis, 0)
            k = np.arange(-(min(old, new) // 2), min(old, new) // 2 + 1)
            kept = (c[k].T * np.where(2 * abs(k) == old, 0.5, 1.0)).T
            moved = np.zeros((new, *c.shape[1:]), complex)
            moved[k[1:]] = kept[1:]
            moved[k[0]] += kept[0]
            samples = scipy.fft.ifft(np.moveaxis(moved, 0, axis), axis=axis, norm="forward")
            u = samples if np.iscomplexobj(u) else samples.real
    return u


def interpolate(coefficient: np.ndarray, shape: Shape, staggered: bool = False) -> np.ndarray:
    """`resample`, unless a jump would ring through the parts of the box where the array is smooth.

    Then each point takes only the samples near it. Staggered points lie a share of a cell further.
    """
    for axis, points in enumerate(shape):
        new = STAGGER * points if staggered else points
        if coefficient.shape[axis] != new:
            lines = coefficient.swapaxes(axis, -1)
            fourier, (local, doubt) = resample(lines, (new,)), _local(lines, new)
            noise = 1e-12 * np.abs(lines).max()
            rings = np.mean(np.abs(fourier - local) > _RINGING * doubt + noise) > 0.2
            coefficient = (local if rings else fourier).swapaxes(axis, -1)
        if staggered:
            coefficient = coefficient.take(range(1, new, STAGGER), axis)
    return coefficient


def _local(lines: np.ndarray, new: int) -> tuple[np.ndarray, np.ndarray]:
    """Lagrange's polynomial, or near a jump a straight line; and how far apart those are."""
    old = lines.shape[-1]
    left, steps = np.divmod(np.arange(new) * old, new)
    into = steps / new
    near = [lines[..., (left + offset) % old] for offset in _STENCIL]
    curved = sum(
        values * np.prod([(into - n) / (offset - n) for n in _STENCIL if n != offset], 0)
        for offset, values in zip(_STENCIL, near, strict=True)
    )
    straight = near[3] + into * (near[4] - near[3])
    # A jump spoils two of the four nearest second differences, and a turn may make one zero.
    bend = np.sort(np.abs(np.diff(near[1:7], 2, axis=0)), axis=0)[1]
    doubt = np.abs(curved - straight)
    return np.where(doubt <= bend, curved, straight), doubt
