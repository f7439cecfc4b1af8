"""The grid: the modes of any number of fields, in one to three dimensions.

Every array is flat along its last axis, so a scheme needs to know nothing of this. A state holds
each field's modes in turn, and then the time if the equation depends on it.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable

import numpy as np

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.axis import Axis, fast_size
from hinlri_tf.spectral.functions import abs2
from hinlri_tf.spectral.ops import Tensor

Shape = tuple[int, ...]  # The points on each axis.


@dataclasses.dataclass(frozen=True)
class Box:
    """A product of axes, of which only the last may be real."""

    axes: tuple[Axis, ...]
    fields: int = 1
    timed: bool = False

    @classmethod
    def of(cls, shape: Shape, real: bool, fields: int = 1, timed: bool = False) -> "Box":
        """The modes |k| < N / 2 that samples of this shape determine."""
        last = len(shape) - 1
        axes = (Axis((n - 1) // 2, real and i == last) for i, n in enumerate(shape))
        return _box(tuple(axes), fields, timed)

    @property
    def real(self) -> bool:
        """Whether the fields are."""
        return self.axes[-1].real

    @functools.cached_property
    def shape(self) -> Shape:
        """Of one field's modes."""
        return tuple(axis.size for axis in self.axes)

    @functools.cached_property
    def size(self) -> int:
        """The number of entries in a state."""
        return self.fields * math.prod(self.shape) + self.timed

    @property
    def wavenumbers(self) -> tuple[np.ndarray, ...]:
        """Those of each axis, shaped to broadcast."""
        return np.ix_(*(axis.k for axis in self.axes))

    def flat(self, values: Tensor) -> np.ndarray:
        """Values that broadcast over one field's modes, as a row."""
        return np.broadcast_to(values, self.shape).ravel()

    def _over_state(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([*[self.flat(values)] * self.fields, np.zeros(int(self.timed))])

    @functools.cached_property
    def multiplicity(self) -> np.ndarray:
        """How many modes each entry of a state stands for."""
        return self._over_state(np.where(self.real & (self.axes[-1].k != 0), 2.0, 1.0))

    @functools.cached_property
    def reach(self) -> np.ndarray:
        """How far out each mode lies on any axis: 0 for the mean, and nearly 1 at the top."""
        reaches = (np.abs(axis.k) / (axis.top + 1) for axis in self.axes)
        return self._over_state(functools.reduce(np.maximum, np.ix_(*reaches)))

    @functools.cached_property
    def outwards(self) -> tuple[np.ndarray, np.ndarray]:
        """The modes in order of their reach, and those reaches."""
        order = np.argsort(self.reach, kind="stable")
        return order, self.reach[order]

    def total(self, density: Tensor) -> Tensor:
        """The sum over all modes of a real density that is even in k. Keeps the axis."""
        return ops.reduce_sum(density * self.multiplicity, axis=-1, keepdims=True)

    def mass(self, c: Tensor) -> Tensor:
        """The mean of |u|^2. Keeps the axis."""
        return self.total(abs2(c))

    def split(self, c: Tensor) -> tuple[list[Tensor], Tensor]:
        """Each field of a state, and its time or None."""
        size = math.prod(self.shape)
        if size == self.size:
            return [c], None
        fields = [c[..., i * size : (i + 1) * size] for i in range(self.fields)]
        return fields, ops.real(c[..., -1:]) if self.timed else None

    def join(self, fields: list[Tensor], time: Tensor) -> Tensor:
        """The inverse of `split`."""
        if self.timed:
            fields = [*fields, ops.zeros_like(fields[0][..., :1]) + ops.as_complex(time)]
        return ops.concat(fields, axis=-1) if fields[1:] else fields[0]

    def points(self, degree: int) -> Shape:
        """The shape on which products of `degree` fields are formed."""
        return tuple(axis.points(degree) for axis in self.axes)

    def to_physical(self, c: Tensor, points: Shape) -> Tensor:
        """Samples of one field, as a row."""
        for index, (axis, count) in enumerate(zip(self.axes, points, strict=True)):
            shape = (*points[:index], *self.shape[index:])
            c = _along(c, shape, index, functools.partial(axis.to_physical, points=count))
        return c

    def to_spectral(self, u: Tensor, points: Shape = ()) -> Tensor:
        """The modes of one field, from a row of samples. One dimension needs no `points`."""
        for index, axis in reversed(list(enumerate(self.axes))):
            u = _along(u, (*points[: index + 1], *self.shape[index + 1 :]), index, axis.to_spectral)
        return u

    # Other grids for the same fields.

    def _with(self, axes: Iterable[Axis]) -> "Box":
        return _box(tuple(axes), self.fields, self.timed)

    def with_top(self, top: int) -> "Box":
        """The grid whose axes end at `top`."""
        return self._with(axis.with_top(top) for axis in self.axes)

    def widened(self, factor: float) -> "Box":
        """The grid with so many times the modes on each axis."""
        return self._with(axis.with_top(math.ceil(factor * (axis.top + 1))) for axis in self.axes)

    def on(self, points: Shape) -> "Box":
        """The modes that these points hold, with products on no more points."""
        return self._with(axis.on(n) for axis, n in zip(self.axes, points, strict=True))

    def padded_by(self, factor: float) -> "Box":
        """`on` so many times its own points."""
        return self._with(axis.padded_by(factor) for axis in self.axes)

    @functools.cached_property
    def narrower(self) -> list["Box"]:
        """Cheaper grids for a field that needs fewer modes or no padding, cheapest first.

        They are few, because each takes a recording of its own.
        """
        if self.axes[1:]:
            shares = [1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1]
            return list(dict.fromkeys(self.padded_by(share) for share in shares))
        own = fast_size(2 * self.top + 1)
        sizes = [128, 256, *(share << power for power in range(8, 22) for share in (2, 3))]
        return [self.on((size,)) for size in (*(size for size in sizes if size < own), own)]

    def share(self, whole: "Box") -> float:
        """The reach, on a wider grid, at which this one ends."""
        return min((a.top + 1) / (b.top + 1) for a, b in zip(self.axes, whole.axes, strict=True))

    def resize(self, c: Tensor, other: "Box") -> Tensor:
        """Moves a state to another grid, dropping modes or adding zeros."""
        if self.shape == other.shape:
            return c
        fields, time = self.split(c)
        for index, (axis, target) in enumerate(zip(self.axes, other.axes, strict=True)):
            shape = (*other.shape[:index], *self.shape[index:])
            move = functools.partial(axis.resize, other=target)
            fields = [_along(field, shape, index, move) for field in fields]
        return other.join(fields, time)

    # The calculus of one field in one dimension, in which low-regularity steps are written.

    @property
    def top(self) -> int:
        """The highest mode."""
        return self.axes[0].top

    @property
    def k(self) -> np.ndarray:
        """The wavenumber of each coefficient."""
        return self.axes[0].k

    @functools.cached_property
    def inverse_k(self) -> np.ndarray:
        """1 / k, and 0 for the mean."""
        return np.divide(1, self.k, out=np.zeros(self.k.size), where=self.k != 0)

    @functools.cached_property
    def nonzero(self) -> np.ndarray:
        """1 on every mode but the mean."""
        return (self.k != 0).astype(np.float64)

    def mean(self, c: Tensor) -> Tensor:
        """The coefficient c_0. Keeps the axis."""
        return c[..., :1]

    def antiderivative(self, c: Tensor) -> Tensor:
        """Divides by ik and removes the mean."""
        return c * (-1j * self.inverse_k)

    def spread(self, values: Tensor) -> Tensor:
        """Lays values given for |k| = 0 ... top over all the modes."""
        return values if self.real else ops.concat([values, values[..., :0:-1]], axis=-1)


_box = functools.lru_cache(maxsize=64)(Box)  # So that a grid's arrays are not made at every step.


def _along(x: Tensor, shape: Shape, axis: int, function: ops.Operation) -> Tensor:
    return ops.along(x, shape, axis, function) if shape[1:] else function(x)
