"""Fourier grids, transforms and alias-free products.

A field is u = sum of c_k exp(ikx) over |k| <= top on [0, 2 pi). This is the only module that
knows how the c_k are laid out along the last axis: k = 0 ... top for real fields, and
k = 0 ... top, -top ... -1 for complex ones.
"""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.fft

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.functions import abs2
from hinlri_tf.spectral.ops import Tensor, as_complex, as_real, scale

Operator = Callable[[Tensor], Tensor]


class Modes(abc.ABC):
    """What engines and the solver ask of any grid. Coefficients lie along the last axis."""

    real: bool

    @functools.cached_property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of stored coefficients."""

    @functools.cached_property
    @abc.abstractmethod
    def multiplicity(self) -> np.ndarray:
        """How many modes each stored coefficient stands for."""

    @functools.cached_property
    @abc.abstractmethod
    def reach(self) -> np.ndarray:
        """How far out each mode lies: 0 for the mean, and nearly 1 at the top."""

    @functools.cached_property
    @abc.abstractmethod
    def narrower(self) -> list[Any]:
        """Cheaper grids for a field that needs fewer modes or no padding, cheapest first.

        They are few, because each takes a recording of its own.
        """

    @abc.abstractmethod
    def padded_by(self, factor: float) -> Self:
        """This grid with products on at most so many times its own points."""

    @abc.abstractmethod
    def widened(self, factor: float) -> Self:
        """The grid with so many times the modes on each axis."""

    @abc.abstractmethod
    def share(self, whole: Any) -> float:
        """The reach, on a wider grid, at which this one ends."""

    @abc.abstractmethod
    def resize(self, c: Tensor, other: Any) -> Tensor:
        """Moves coefficients to another grid, dropping modes or adding zeros."""

    @abc.abstractmethod
    def product_points(self, degree: int) -> int:
        """On how many points products of `degree` fields are formed."""

    def total(self, density: Tensor) -> Tensor:
        """The sum over all modes of a real density that is even in k. Keeps the axis."""
        return ops.reduce_sum(density * self.multiplicity, axis=-1, keepdims=True)

    def mass(self, c: Tensor) -> Tensor:
        """The mean of |u|^2. Keeps the axis."""
        return self.total(abs2(c))

    @functools.cached_property
    def outwards(self) -> tuple[np.ndarray, np.ndarray]:
        """The modes in order of their reach, and those reaches."""
        order = np.argsort(self.reach, kind="stable")
        return order, self.reach[order]


@dataclasses.dataclass(frozen=True)
class Grid(Modes):
    """The modes |k| <= top of a real or a complex field.

    Products are free of aliasing, unless `most_points` limits the points they are formed on.
    """

    top: int
    real: bool
    most_points: int | None = None

    @classmethod
    def of(cls, num_points: int, real: bool) -> "Grid":
        """The modes |k| < N / 2 that N samples determine."""
        return _grid((num_points - 1) // 2, real)

    @classmethod
    def holding(cls, size: int, real: bool) -> "Grid":
        """The grid that stores `size` coefficients."""
        return cls(size - 1 if real else size // 2, real)

    @functools.cached_property
    def k(self) -> np.ndarray:
        """The wavenumber of each stored coefficient."""
        positive = np.arange(self.top + 1.0)
        return positive if self.real else np.concatenate([positive, -positive[:0:-1]])

    @functools.cached_property
    def size(self) -> int:
        return self.k.size

    @functools.cached_property
    def inverse_k(self) -> np.ndarray:
        """1 / k, and 0 for the mean."""
        return np.divide(1, self.k, out=np.zeros(self.size), where=self.k != 0)

    @functools.cached_property
    def nonzero(self) -> np.ndarray:
        """1 on every mode but the mean."""
        return (self.k != 0).astype(np.float64)

    @functools.cached_property
    def multiplicity(self) -> np.ndarray:
        return 1 + self.nonzero if self.real else np.ones(self.size)

    def with_top(self, top: int) -> "Grid":
        """The grid of the same kind that ends at `top`."""
        return _grid(top, self.real)

    def padded(self, degree: int, multiple: int = 16) -> int:
        """A fast number of points on which products of `degree` fields do not alias."""
        points = fast_size((degree + 1) * self.top + 1, multiple)
        return min(points, self.most_points or points)

    @functools.cached_property
    def narrower(self) -> list["Grid"]:
        own = fast_size(2 * self.top + 1)
        sizes = [128, 256, *(share << power for power in range(8, 22) for share in (2, 3))]
        return [self.on(size) for size in (*(size for size in sizes if size < own), own)]

    def padded_by(self, factor: float) -> "Grid":
        return self.on(fast_size(math.ceil(factor * (2 * self.top + 1))))

    def widened(self, factor: float) -> "Grid":
        return self.with_top(math.ceil(factor * (self.top + 1)))

    def product_points(self, degree: int) -> int:
        return self.padded(degree)

    def share(self, whole: "Grid") -> float:
        return (self.top + 1) / (whole.top + 1)

    def on(self, points: int) -> "Grid":
        """The modes of this grid that so many points hold, with products on no more points."""
        return _grid(min(self.top, (points - 1) // 2), self.real, points)

    @functools.cached_property
    def reach(self) -> np.ndarray:
        return np.abs(self.k) / (self.top + 1)

    def mean(self, c: Tensor) -> Tensor:
        """The coefficient c_0. Keeps the axis."""
        return c[..., :1]

    def antiderivative(self, c: Tensor) -> Tensor:
        """Divides by ik and removes the mean."""
        return c * (-1j * self.inverse_k)

    def spread(self, values: Tensor) -> Tensor:
        """Lays values given for |k| = 0 ... top over all the modes."""
        return values if self.real else ops.concat([values, values[..., :0:-1]], axis=-1)

    def resize(self, c: Tensor, other: "Grid") -> Tensor:
        return self._fit(c, min(self.top, other.top), other.size)

    def to_physical(self, c: Tensor, points: int) -> Tensor:
        """Samples the field at `points` equally spaced points."""
        if self.real:
            return ops.irfft(self._fit(c, self.top, points // 2 + 1), points) * points
        return scale(float(points), ops.ifft(self._fit(c, self.top, points)))

    def to_spectral(self, u: Tensor) -> Tensor:
        """The coefficients on this grid of samples at any sufficient number of points."""
        transform = ops.rfft(as_real(u)) if self.real else ops.fft(as_complex(u))
        return scale(1 / u.shape[-1], self._fit(transform, self.top, self.size))

    def nyquist(self, num_points: int) -> np.ndarray:
        """Samples of the mode k = N / 2, which no grid holds; zeros if N is odd."""
        return (1.0 - 2 * (np.arange(num_points) % 2)) * (1 - num_points % 2)

    def convolution(self, kernels: Tensor) -> Callable[[Tensor, Operator], Tensor]:
        """Builds sums over m of a_m g_(k - m) for real sequences a on this complex grid.

        Args:
          kernels: Real and even sequences g on the doubled grid, stacked on the first axis.

        Returns:
          A function of stacked sequences a and of `mix`. `mix` gets the products of all
          pairs, as a nested list indexed [a][g], and returns the stacked sums that are wanted.
        """
        points = self.padded(3)
        doubled = self.with_top(2 * self.top)
        spectra = ops.unstack(ops.real(ops.rfft(doubled._fit(kernels, doubled.top, points))))

        def convolve(sequences: Tensor, mix: Operator) -> Tensor:
            inputs = ops.unstack(ops.rfft(self._fit(sequences, self.top, points)))
            mixed = mix([[scale(g, a) for g in spectra] for a in inputs])
            return self._fit(ops.irfft(mixed, points), self.top, self.size)

        return convolve

    def to_real_vector(self, c: Tensor) -> Tensor:
        """The real and imaginary parts side by side, as the input of a network."""
        return ops.concat([ops.real(c), ops.imag(c)], axis=-1)

    def from_real_vector(self, x: Tensor) -> Tensor:
        """The inverse of `to_real_vector`."""
        return ops.make_complex(*ops.split(x, 2, axis=-1))

    def top_sums(self, density: Tensor) -> Tensor:
        """For each k of a real grid, the sum of `density` over its k highest modes."""
        return ops.cumsum(ops.pad_end(density[..., 1:], 1)[..., ::-1], -1)

    def _fit(self, c: Tensor, keep: int, size: int) -> Tensor:
        """Keeps the modes |k| <= keep of `c`, in an array of `size` entries."""
        if size == c.shape[-1] == self.with_top(keep).size:
            return c
        gap = size - self.with_top(keep).size
        front = c[..., : keep + 1] if keep + 1 < c.shape[-1] else c
        if gap:
            front = ops.pad_end(front, gap)
        return front if self.real or not keep else ops.concat([front, c[..., -keep:]], axis=-1)


_grid = functools.lru_cache(maxsize=256)(
    Grid
)  # So that a grid's arrays are not made at every step.


@functools.cache
def fast_size(least: int, multiple: int = 16) -> int:
    """The smallest multiple from `least` up with no prime factor over 5.

    With the default, even the halves of a real transform fill whole vectors.
    """
    return multiple * int(scipy.fft.next_fast_len(-(-least // multiple), real=True))
