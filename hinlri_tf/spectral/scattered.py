"""A field of one dimension at points that are not evenly spaced."""

import math

import numpy as np

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.axis import fast_size
from hinlri_tf.spectral.box import Box
from hinlri_tf.spectral.ops import Operator, Tensor, scale

_WIDTH = 16  # Cells, of twice the points that the modes need. That is good to round-off.
_SHAPE = 0.75 * math.pi * _WIDTH


def sampler(grid: Box, places: np.ndarray) -> Operator:
    """From one field's modes to its values at some shares of the period.

    This is the non-uniform FFT with Kaiser and Bessel's window (Jackson and others 1991).
    """
    points = fast_size(4 * grid.kmax + 4)
    root = np.sqrt(_SHAPE**2 - (math.pi * _WIDTH * grid.k / points) ** 2)
    cells = np.floor(points * places).astype(int) + np.arange(_WIDTH)[:, None] + 1 - _WIDTH // 2
    offsets = 2 * (points * places - cells) / _WIDTH
    weights = np.i0(_SHAPE * np.sqrt(np.maximum(1 - offsets**2, 0)))

    def values(c: Tensor) -> Tensor:
        even = grid.to_physical(scale(root / np.sinh(root) / _WIDTH, c), (points,))
        near = scale(weights.ravel(), ops.gather(even, cells.ravel() % points))
        first, *others = ops.split(near, _WIDTH, -1)
        return sum(others, first)

    return values


def values_at(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Those of the Fourier series through some even samples, without its mode N / 2."""
    grid = Box.of(samples.shape, np.isrealobj(samples))
    return np.asarray(sampler(grid, places)(grid.to_spectral(samples)))
