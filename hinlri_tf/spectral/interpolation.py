"""Interpolation of samples from one evenly spaced grid to another."""

import numpy as np
import scipy.fft

from hinlri_tf.spectral.box import Shape

# Staggered points are shifted by 1 / STAGGER of a cell, which rotates aliased modes by 90 degrees.
STAGGER = 4
_STENCIL = np.arange(-3, 5)  # The samples round a point that local interpolation uses.
# A Fourier interpolant rings where it is this many of the local one's uncertainties away from it.
_RINGING = 30.0


def resample(u: np.ndarray, shape: Shape) -> np.ndarray:
    """The samples `u`, with their last axes brought to `shape` by Fourier interpolation.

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
    """The samples of `coefficient` on `shape`, by `resample` unless a jump would make that ring.

    If it would ring where the array is smooth, each point is interpolated from the samples near it.
    With `staggered`, the new points are shifted by 1 / `STAGGER` of a cell.
    """
    for axis, points in enumerate(shape):
        new = STAGGER * points if staggered else points
        if coefficient.shape[axis] != new:
            lines = coefficient.swapaxes(axis, -1)
            fourier, (local, uncertainty) = resample(lines, (new,)), _local(lines, new)
            noise = 1e-12 * np.abs(lines).max()
            rings = np.mean(np.abs(fourier - local) > _RINGING * uncertainty + noise) > 0.2
            coefficient = (local if rings else fourier).swapaxes(axis, -1)
        if staggered:
            coefficient = coefficient.take(range(1, new, STAGGER), axis)
    return coefficient


def _local(lines: np.ndarray, new: int) -> tuple[np.ndarray, np.ndarray]:
    """Interpolates `lines` locally to `new` points, and gives the values and their uncertainty.

    A value is Lagrange's polynomial, or near a jump a straight line. The uncertainty is their gap.
    """
    old = lines.shape[-1]
    left, steps = np.divmod(np.arange(new) * old, new)
    fraction = steps / new
    near = [lines[..., (left + offset) % old] for offset in _STENCIL]
    curved = sum(
        values * np.prod([(fraction - n) / (offset - n) for n in _STENCIL if n != offset], 0)
        for offset, values in zip(_STENCIL, near, strict=True)
    )
    straight = near[3] + fraction * (near[4] - near[3])
    # A jump spoils two of the four nearest second differences, and an inflection may zero one.
    curvature = np.sort(np.abs(np.diff(near[1:7], 2, axis=0)), axis=0)[1]
    uncertainty = np.abs(curved - straight)
    return np.where(uncertainty <= curvature, curved, straight), uncertainty
