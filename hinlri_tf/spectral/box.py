"""Grids in one to three dimensions, for any number of fields.

Every array is flat along its last axis, so a scheme needs to know nothing of this. A state holds
each field's modes in turn, and then the time if the equation depends on it.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy.fft

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.grid import Grid, Modes, fast_size
from hinlri_tf.spectral.ops import Tensor


@dataclasses.dataclass(frozen=True)
class Box(Modes):
    """A product of grids, of which only the last may be real."""

    axes: tuple[Grid, ...]
    fields: int = 1
    timed: bool = False

    @classmethod
    def of(cls, shape: tuple[int, ...], real: bool, fields: int = 1, timed: bool = False) -> "Box":
        """The modes that samples of this shape determine."""
        last = len(shape) - 1
        return cls(
            tuple(Grid.of(n, real and i == last) for i, n in enumerate(shape)), fields, timed
        )

    @property
    def real(self) -> bool:  # type: ignore[override]
        return self.axes[-1].real

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """Of one field's modes."""
        return tuple(axis.size for axis in self.axes)

    @functools.cached_property
    def size(self) -> int:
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
        return self._over_state(self.axes[-1].multiplicity)

    @functools.cached_property
    def reach(self) -> np.ndarray:
        return self._over_state(functools.reduce(np.maximum, np.ix_(*(a.reach for a in self.axes))))

    def split(self, c: Tensor) -> tuple[list[Tensor], Tensor]:
        """Each field of a state, and its time or None."""
        size = math.prod(self.shape)
        fields = (
            [c[..., i * size : (i + 1) * size] for i in range(self.fields)]
            if self.size > size
            else [c]
        )
        return fields, ops.real(c[..., -1:]) if self.timed else None

    def join(self, fields: list[Tensor], time: Tensor) -> Tensor:
        """The inverse of `split`."""
        if self.timed:
            fields = [*fields, ops.zeros_like(fields[0][..., :1]) + ops.as_complex(time)]
        return ops.concat(fields, axis=-1) if fields[1:] else fields[0]

    def points(self, degree: int) -> tuple[int, ...]:
        """The shape on which products of `degree` fields are formed."""
        return tuple(axis.padded(degree) for axis in self.axes)

    def product_points(self, degree: int) -> int:
        return math.prod(self.points(degree))

    @property
    def top(self) -> int:
        """The highest mode of the first axis."""
        return self.axes[0].top

    @property
    def k(self) -> np.ndarray:
        """The wavenumbers of the first axis."""
        return self.axes[0].k

    def spread(self, values: Tensor) -> Tensor:
        """As for a `Grid`, in one dimension."""
        return self.axes[0].spread(values)

    def with_top(self, top: int) -> "Box":
        """The box of the same kind whose axes end at `top`."""
        return self._with([axis.with_top(top) for axis in self.axes])

    def _with(self, axes: list[Grid]) -> "Box":
        return _box(tuple(axes), self.fields, self.timed)

    @functools.cached_property
    def narrower(self) -> list["Box"]:
        if len(self.axes) == 1:
            return [self._with([axis]) for axis in self.axes[0].narrower]
        shares = [1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1]
        return list(dict.fromkeys(self.padded_by(share) for share in shares))

    def padded_by(self, factor: float) -> "Box":
        return self._with(
            [a.on(fast_size(max(16, math.ceil(factor * (2 * a.top + 1))))) for a in self.axes]
        )

    def widened(self, factor: float) -> "Box":
        return self._with([axis.widened(factor) for axis in self.axes])

    def share(self, whole: "Box") -> float:
        return min(axis.share(other) for axis, other in zip(self.axes, whole.axes, strict=True))

    def resize(self, c: Tensor, other: "Box") -> Tensor:
        if self.shape == other.shape:
            return c
        fields, time = self.split(c)
        for index, (axis, target) in enumerate(zip(self.axes, other.axes, strict=True)):
            shape = (*other.shape[:index], *self.shape[index:])
            move = functools.partial(axis.resize, other=target)
            fields = [_along(field, shape, index, move) for field in fields]
        return other.join(fields, time)

    def to_physical(self, c: Tensor, points: tuple[int, ...]) -> Tensor:
        """Samples of one field, as a row."""
        for index, (axis, count) in enumerate(zip(self.axes, points, strict=True)):
            shape = (*points[:index], *self.shape[index:])
            c = _along(c, shape, index, functools.partial(axis.to_physical, points=count))
        return c

    def to_spectral(self, u: Tensor, points: tuple[int, ...]) -> Tensor:
        """The modes of one field, from a row of samples of this shape."""
        for index, axis in reversed(list(enumerate(self.axes))):
            u = _along(u, (*points[: index + 1], *self.shape[index + 1 :]), index, axis.to_spectral)
        return u


_box = functools.lru_cache(maxsize=32)(Box)


def _along(x: Tensor, shape: tuple[int, ...], axis: int, function: ops.Operation) -> Tensor:
    return ops.along(x, shape, axis, function) if shape[1:] else function(x)


def resample(u: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Fourier interpolation of the last axes to another shape.

    The mode N / 2 is taken as a cosine, so that real fields stay real.
    """
    for axis, new in enumerate(shape, -len(shape)):
        if (old := u.shape[axis]) != new:
            c = np.moveaxis(scipy.fft.fft(u, axis=axis, norm="forward"), axis, 0)
            k = np.arange(-(min(old, new) // 2), min(old, new) // 2 + 1)
            kept, moved = (
                (c[k].T * np.where(2 * abs(k) == old, 0.5, 1.0)).T,
                np.zeros((new, *c.shape[1:]), complex),
            )
            moved[k[1:]] = kept[1:]
            moved[k[0]] += kept[0]
            samples = scipy.fft.ifft(np.moveaxis(moved, 0, axis), axis=axis, norm="forward")
            u = samples if np.iscomplexobj(u) else samples.real
    return u
