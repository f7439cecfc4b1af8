"""The grid: the modes of any number of fields, in one to three dimensions.

Every array is flat along its last axis, so a scheme needs to know nothing of this. A state holds
each field's modes in turn, and then the time if the equation depends on it.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.spectral import ops, tensors
from hinlri_tf.spectral.axis import Axis, Transform, fast_size
from hinlri_tf.spectral.functions import abs2, squared_norm
from hinlri_tf.spectral.ops import Tensor

Shape = tuple[int, ...]  # The points on each axis.


@dataclasses.dataclass(frozen=True)
class Box:
    """A grid: the product of `axes`, of which only the last may be real, for `fields` fields."""

    axes: tuple[Axis, ...]
    fields: int = 1
    holds_time: bool = False

    @classmethod
    def of(cls, shape: Shape, real: bool, fields: int = 1, holds_time: bool = False) -> "Box":
        """The grid of the modes |k| < N / 2 that samples of `shape` determine."""
        last = len(shape) - 1
        axes = (Axis((n - 1) // 2, real and i == last) for i, n in enumerate(shape))
        return _box(tuple(axes), fields, holds_time)

    @classmethod
    def collocated(cls, shape: Shape, real: bool) -> "Box":
        """The grid of all modes of samples of `shape`, with products formed on the same points."""
        return cls.of(shape, real).with_points(shape)

    @property
    def is_collocated(self) -> bool:
        """Whether products are formed on as many points as there are modes, and none is cut off."""
        return all(0 < (axis.fixed_points or 0) <= 2 * axis.kmax + 2 for axis in self.axes)

    @property
    def real(self) -> bool:
        """Whether the fields are real."""
        return self.axes[-1].real

    @functools.cached_property
    def shape(self) -> Shape:
        """The number of stored coefficients on each axis, for one field."""
        return tuple(axis.size for axis in self.axes)

    @functools.cached_property
    def size(self) -> int:
        """The number of entries in a state."""
        return self.fields * math.prod(self.shape) + self.holds_time

    @property
    def wavenumbers(self) -> tuple[np.ndarray, ...]:
        """The wavenumbers of each axis, shaped to broadcast against each other."""
        return np.ix_(*(axis.k for axis in self.axes))

    def flat(self, values: Tensor) -> np.ndarray:
        """`values`, broadcast over one field's modes and flattened to a row."""
        return np.broadcast_to(values, self.shape).ravel() if ops.is_known(values) else values

    def _over_state(self, values: np.ndarray) -> np.ndarray:
        if self.size == math.prod(self.shape):
            return self.flat(values)
        time = np.zeros(int(self.holds_time), values.dtype)
        return np.concatenate([*[self.flat(values)] * self.fields, time])

    @functools.cached_property
    def multiplicity(self) -> np.ndarray:
        """How many modes each entry of a state stands for: 2 if it implies -k, 0 for the time."""
        last = self.axes[-1]
        return self._over_state(np.where(self.real & (last.k % (last.kmax + 1) != 0), 2.0, 1.0))

    @functools.cached_property
    def shells(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values of `k_over_kmax` in rising order, and each mode's index in them."""
        ratios = [np.abs(axis.k) / (axis.kmax + 1) for axis in self.axes]
        levels = np.unique(np.concatenate(ratios))
        indices = (levels.searchsorted(x).astype(np.min_scalar_type(levels.size)) for x in ratios)
        return levels, self._over_state(functools.reduce(np.maximum, np.ix_(*indices)))

    @property
    def k_over_kmax(self) -> np.ndarray:
        """For each entry of a state, the largest |k| / (kmax + 1) over the axes, from 0 to 1."""
        levels, indices = self.shells
        return np.asarray(levels[indices])

    def beyond(self, k_over_kmax: float) -> np.ndarray:
        """A mask of the entries of a state whose modes lie further out than `k_over_kmax`."""
        levels, indices = self.shells
        return indices >= int(levels.searchsorted(k_over_kmax, "right"))

    def total(self, density: Tensor) -> Tensor:
        """The sum over all modes of a real `density` that is even in k, with shape (..., 1)."""
        weighted = density * self.multiplicity if self.real or self.holds_time else density
        return ops.reduce_sum(weighted, axis=-1, keepdims=True)

    def mass(self, c: Tensor) -> Tensor:
        """The mean of |u|^2 for the states `c`, summed over the fields, with shape (..., 1)."""
        if isinstance(c, np.ndarray) and not self.real and not self.holds_time:
            return squared_norm(c)[..., None]
        return self.total(abs2(c))

    def split(self, c: Tensor) -> tuple[list[Tensor], Tensor]:
        """The modes of each field in the states `c`, and their time, or None if they hold none."""
        size = math.prod(self.shape)
        if size == self.size:
            return [c], None
        fields = [c[..., i * size : (i + 1) * size] for i in range(self.fields)]
        return fields, ops.real(c[..., -1:]) if self.holds_time else None

    def join(self, fields: list[Tensor], time: Tensor) -> Tensor:
        """The states that hold `fields` and, if the grid holds one, `time`. It undoes `split`."""
        if self.holds_time:
            fields = [*fields, ops.zeros_like(fields[0][..., :1]) + ops.as_complex(time)]
        return ops.concat(fields, axis=-1) if fields[1:] else fields[0]

    def points(self, degree: int) -> Shape:
        """The shape on which products of `degree` fields are formed."""
        return tuple(axis.points(degree) for axis in self.axes)

    def to_physical(self, c: Tensor, points: Shape) -> Tensor:
        """The samples on the shape `points`, as a flat row, of one field with the modes `c`."""
        if isinstance(c, np.ndarray) and points[1:]:
            return self._arrays_to_physical(c, points)
        if ops.is_tensor(c) and (points[1:] or (self.real and self.is_collocated)):
            return tensors.to_physical(c, self.axes, Box.collocated(points, self.real).axes)
        for index, (axis, count) in enumerate(zip(self.axes, points, strict=True)):
            shape = (*points[:index], *self.shape[index:])
            c = _along(c, shape, index, Transform(axis, count, forward=False))
        return c

    def to_spectral(self, u: Tensor, points: Shape = ()) -> Tensor:
        """The modes of one field from `u`, its flat samples on the shape `points` (unless 1D)."""
        if isinstance(u, np.ndarray) and points[1:]:
            return self._arrays_to_spectral(u, points)
        if ops.is_tensor(u) and points[1:]:
            return tensors.to_spectral(u, self.axes, Box.collocated(points, self.real).axes)
        points = points or (u.shape[-1],)
        for index, axis in reversed(list(enumerate(self.axes))):
            shape = (*points[: index + 1], *self.shape[index + 1 :])
            u = _along(u, shape, index, Transform(axis, points[index], forward=True))
        return u

    # In more dimensions, SciPy transforms plain arrays in fewer passes and less memory.

    def _arrays_to_physical(self, c: np.ndarray, points: Shape) -> np.ndarray:
        whole, axes = Box.collocated(points, self.real), range(-len(points), 0)
        modes = self._moved(c, whole).reshape(*c.shape[:-1], *whole.shape)
        transform = scipy.fft.irfftn if self.real else scipy.fft.ifftn
        u = transform(modes, points, axes, norm="forward", overwrite_x=True)
        return np.reshape(u, (*c.shape[:-1], -1))

    def _arrays_to_spectral(self, u: np.ndarray, points: Shape) -> np.ndarray:
        transform = scipy.fft.rfftn if self.real else scipy.fft.fftn
        c = transform(u.reshape(*u.shape[:-1], *points), None, range(-len(points), 0), "forward")
        return Box.collocated(points, self.real)._moved(c.reshape(*u.shape[:-1], -1), self)

    def _moved(self, c: np.ndarray, other: "Box") -> np.ndarray:
        """A copy of one field's modes `c` on the grid `other`, cut or padded with zeros."""
        lead = c.shape[:-1]
        given, moved = c.reshape(*lead, *self.shape), np.zeros((*lead, *other.shape), complex)
        for part in itertools.product(*map(Axis.shared, self.axes, other.axes)):
            place: Any = (..., *part)
            moved[place] = given[place]
        return moved.reshape(*lead, -1)

    # Other grids for the same fields.

    def _with(self, axes: Iterable[Axis]) -> "Box":
        return _box(tuple(axes), self.fields, self.holds_time)

    @property
    def of_one_field(self) -> "Box":
        """The grid of these modes, for one field and no time."""
        return _box(self.axes, 1, False)

    @property
    def fully_padded(self) -> "Box":
        """The grid of these modes, without any mode N / 2, whose products are free of aliasing."""
        return self._with(axis.with_kmax(axis.kmax) for axis in self.axes)

    def with_kmax(self, kmax: int) -> "Box":
        """The grid whose axes end at `kmax`."""
        return self._with(axis.with_kmax(kmax) for axis in self.axes)

    def along(self, index: int, kmax: int) -> "Box":
        """The grid with the modes up to `kmax` on the axis `index`, and the mean on the others."""
        return self._with(
            axis.with_kmax(kmax if i == index else 0) for i, axis in enumerate(self.axes)
        )

    def widened(self, factor: float) -> "Box":
        """The grid with `factor` times the modes on each axis."""
        return self._with(axis.with_kmax(math.ceil(factor * (axis.kmax + 1))) for axis in self.axes)

    def with_points(self, points: Shape) -> "Box":
        """This grid cut to the modes that the shape `points` resolves, with products on it."""
        return self._with(axis.with_points(n) for axis, n in zip(self.axes, points, strict=True))

    def padded_by(self, factor: float, shape: Shape) -> "Box":
        """This grid with products on `factor` * `shape` points, rounded up to fast sizes."""
        if factor == 1:
            return self.with_points(shape)
        multiple = 4 if shape[1:] else 16
        return self.with_points(tuple(fast_size(math.ceil(factor * n), multiple) for n in shape))

    @functools.cached_property
    def narrower(self) -> list["Box"]:
        """Cheaper grids for a field that needs fewer modes, cheapest first.

        They are few, because each takes a recording of its own.
        """
        own = tuple(2 * axis.kmax + 2 for axis in self.axes)
        if own[1:]:
            grids = (
                self.padded_by(ratio, own) for ratio in (1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4)
            )
            return [grid for grid in dict.fromkeys(grids) if grid.fraction_of(self) < 1]
        sizes = [128, 256, *(base << power for power in range(8, 24) for base in (2, 3))]
        return [self.with_points((size,)) for size in sizes if size < own[0]]

    def fraction_of(self, whole: "Box") -> float:
        """The `k_over_kmax` of the grid `whole` at which this grid ends, least over the axes."""
        return min((a.kmax + 1) / (b.kmax + 1) for a, b in zip(self.axes, whole.axes, strict=True))

    def resize(self, c: Tensor, other: "Box") -> Tensor:
        """Moves the states `c` to the grid `other`, dropping modes or adding zeros."""
        if self.shape == other.shape:
            return c
        fields, time = self.split(c)
        if isinstance(c, np.ndarray):
            return other.join([self._moved(field, other) for field in fields], time)
        (axis,), (target,) = self.axes, other.axes
        return other.join([axis.resize(field, target) for field in fields], time)

    def shift(self, c: np.ndarray, distances: Iterable[float]) -> None:
        """Replaces u(x) by u(x + distances) in the contiguous states `c`. The period is 2 pi."""
        phases = [np.exp(1j * d * axis.k) for axis, d in zip(self.axes, distances, strict=True)]
        size = self.size - self.holds_time
        fields = c[..., :size].reshape(*c.shape[:-1], self.fields, *self.shape)
        fields *= np.ix_(*phases)[0]
        if phases[1:]:
            fields *= functools.reduce(np.multiply.outer, phases[1:])

    # The calculus of one field in one dimension, in which low-regularity steps are written.

    @property
    def kmax(self) -> int:
        """The highest wavenumber of the first axis."""
        return self.axes[0].kmax

    @property
    def k(self) -> np.ndarray:
        """The wavenumber of each coefficient."""
        return self.axes[0].k

    @functools.cached_property
    def magnitudes(self) -> np.ndarray:
        """|k| for each entry of a state."""
        return self._over_state(np.abs(self.k))

    @functools.cached_property
    def inverse_k(self) -> np.ndarray:
        """1 / k, and 0 for the mean."""
        return np.divide(1, self.k, out=np.zeros(self.k.size), where=self.k != 0)

    @functools.cached_property
    def nonzero(self) -> np.ndarray:
        """An array that is 0 for the mean and 1 for every other mode."""
        return (self.k != 0).astype(np.float64)

    def mean(self, c: Tensor) -> Tensor:
        """The mean c_0 of the field with the modes `c`, with shape (..., 1)."""
        return c[..., :1]

    def antiderivative(self, c: Tensor) -> Tensor:
        """The modes `c` divided by ik, with the mean set to zero."""
        return c * (-1j * self.inverse_k)

    def spread(self, values: Tensor) -> Tensor:
        """Lays `values`, given for |k| = 0 ... kmax, over every mode and field of a state."""
        one = values if self.real else ops.concat([values, values[..., :0:-1]], axis=-1)
        return self.join([one] * self.fields, None)


_box = functools.lru_cache(maxsize=64)(Box)  # So that a grid's arrays are not made at every step.


def _along(x: Tensor, shape: Shape, axis: int, function: ops.Operation) -> Tensor:
    return ops.along(x, shape, axis, function) if shape[1:] else function(x)
