"""A field of one dimension at points that are not evenly spaced."""

import math

import numpy as np

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.axis import fast_size
from hinlri_tf.spectral.box import Box
from hinlri_tf.spectral.ops import Operator, Tensor, scale

# The window's width in cells, on twice the points that the modes need. It is good to round-off.
_WIDTH = 16
_BETA = 0.75 * math.pi * _WIDTH  # The shape parameter of the Kaiser-Bessel window.


def sampler(grid: Box, positions: np.ndarray) -> Operator:
    """The map from one field's modes to its values at `positions`, in fractions of the period.

    This is the non-uniform FFT with Kaiser and Bessel's window (Jackson and others 1991).
    """
    points = fast_size(4 * grid.kmax + 4)
    root = np.sqrt(_BETA**2 - (math.pi * _WIDTH * grid.k / points) ** 2)
    cells = np.floor(points * positions).astype(int) + np.arange(_WIDTH)[:, None] + 1 - _WIDTH // 2
    offsets = 2 * (points * positions - cells) / _WIDTH
    weights = np.i0(_BETA * np.sqrt(np.maximum(1 - offsets**2, 0)))

    def values(c: Tensor) -> Tensor:
        even = grid.to_physical(scale(root / np.sinh(root) / _WIDTH, c), (points,))
        near = scale(weights.ravel(), ops.gather(even, cells.ravel() % points))
        first, *others = ops.split(near, _WIDTH, -1)
        return sum(others, first)

    return values


def values_at(samples: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The Fourier series through evenly spaced `samples`, less its mode N / 2, at `positions`."""
    grid = Box.of(samples.shape, np.isrealobj(samples))
    return np.asarray(sampler(grid, positions)(grid.to_spectral(samples)))
