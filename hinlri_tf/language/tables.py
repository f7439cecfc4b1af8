"""A function of one real variable, given by a table of its values."""

import dataclasses
import functools
from typing import Any

import numpy as np

from hinlri_tf.spectral import ops

# Five points lie on a smooth curve if their middle second derivative differs from the mean of the
# outer two by at most this fraction of the largest. A kink gives 0.5 or more, and a cosine with
# eight points to its period just under 0.3.
_SMOOTH = 0.3


@dataclasses.dataclass(frozen=True, eq=False)
class Tabulated:
    """A function that is given by `values` at increasing `points`, and is constant beyond them.

    Between the points it is a cubic spline wherever they lie on a smooth curve, and a straight line
    across a jump, beside a kink and in noise.

    Attributes:
      is_straight: Whether to interpolate linearly everywhere, as older stored runs require.
    """

    points: np.ndarray
    values: np.ndarray
    is_straight: bool = False

    @classmethod
    def of(cls, table: Any) -> "Tabulated | None":
        """The function of `table`, a pair (points, values) in any order; None if it is invalid."""
        try:
            points, values = (np.asarray(part) for part in table)
        except (TypeError, ValueError):
            return None
        are_numbers = points.dtype.kind in "iuf" and values.dtype.kind in "iufc"
        if not (are_numbers and points.ndim == 1 and points.shape == values.shape):
            return None
        if np.unique(points).size < max(points.size, 2) or not np.isfinite(points).all():
            return None
        order = np.argsort(points)
        return cls(points[order].astype(float), values[order] * np.float64(1))

    def __call__(self, x: np.ndarray) -> Any:
        if self.is_straight or not np.isfinite(self.values).all():
            return np.interp(x, self.points, self.values)
        return ops.piecewise(np.clip(x, *self.points[[0, -1]]), self.points, self.cubics)

    @functools.cached_property
    def cubics(self) -> np.ndarray:
        """The rows for `ops.piecewise`: each point, and the weights of the cubic from there on."""
        weights = _weights(self.points, self.values.real)
        if np.iscomplexobj(self.values):
            weights = weights + 1j * _weights(self.points, self.values.imag)
        return np.column_stack([self.points, weights])


def _weights(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The weights (points, 4) of (x - x_j)^3, ..., 1 in the piece from each x_j on, for real y."""
    import scipy.interpolate

    slopes = np.diff(y) / np.diff(x)
    weights = np.column_stack([np.zeros((x.size, 2)), np.append(slopes, 0), y])
    curvatures = np.diff(slopes) / (x[2:] - x[:-2])
    before, middle, after = curvatures[:-2], curvatures[1:-1], curvatures[2:]
    largest = np.abs([before, middle, after]).max(0)
    is_smooth = np.abs(middle - (before + after) / 2) <= _SMOOTH * largest
    # Entry j of `is_smooth` is about the points j to j + 4.
    stretches = np.flatnonzero(np.diff(is_smooth, prepend=False, append=False)).reshape(-1, 2)
    # A kink between two points, or a jump with a point halfway up, can pass once by chance.
    for first, stop in stretches[np.ptp(stretches, axis=1) > 1]:
        spline = scipy.interpolate.CubicSpline(x[first : stop + 4], y[first : stop + 4])
        weights[first : stop + 3] = spline.c.T
    return weights
