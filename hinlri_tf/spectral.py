"""Fourier grids, transforms, alias-free products and phi functions.

A field is u = sum of c_k exp(ikx) over |k| <= top on [0, 2 pi). This is the only module that
knows how the c_k are laid out along the last axis: k = 0 ... top for real fields, and
k = 0 ... top, -top ... -1 for complex ones.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from hinlri_tf import ops
from hinlri_tf.ops import Tensor, as_complex, as_real, scale

Operator = Callable[[Tensor], Tensor]


def abs2(z: Tensor) -> Tensor:
    """|z|^2, with a finite gradient at zero."""
    return ops.square(ops.real(z)) + ops.square(ops.imag(z))


def cis(x: Tensor) -> Tensor:
    """exp(ix) for real x."""
    return ops.make_complex(ops.cos(x), ops.sin(x))


def rotation(x: Tensor) -> Tensor:
    """exp(ix) for small real x, by the (3, 3) Pade form, which needs no sine.

    Its modulus is exactly 1, and its angle is off by x^7 / 100800.
    """
    square = x * x
    even, odd = 1 - square / 10, x * (0.5 - square / 120)
    norm = 1 / (even * even + odd * odd)
    return ops.make_complex((even * even - odd * odd) * norm, 2 * even * odd * norm)


def sinc(x: Tensor) -> Tensor:
    """sin(x) / x."""
    zero = ops.equal(x, 0)
    safe = ops.where(zero, ops.ones_like(x), x)
    return ops.where(zero, ops.ones_like(x), ops.sin(safe) / safe)


def phi1(x: Tensor) -> Tensor:
    """phi_1(ix) = (exp(ix) - 1) / (ix) for real x."""
    return scale(sinc(x / 2), cis(x / 2))


def phi(order: int, x: Tensor) -> Tensor:
    """phi_order(ix) for real x: a Taylor series near zero, and the recurrence elsewhere."""
    small = ops.absolute(x) < 1
    near = 1j * as_complex(ops.where(small, x, ops.zeros_like(x)))
    series = ops.zeros_like(near)
    for power in reversed(range(18)):
        series = series * near + 1 / math.factorial(power + order)
    far = ops.where(small, ops.ones_like(x), x)
    value = phi1(far)
    for lower in range(1, order):
        value = (value - 1 / math.factorial(lower)) / (1j * as_complex(far))
    return ops.where(small, series, value)


@dataclasses.dataclass(frozen=True)
class Grid:
    """The modes |k| <= top of a real or a complex field."""

    top: int
    real: bool

    @classmethod
    def of(cls, num_points: int, real: bool) -> "Grid":
        """The modes |k| < N / 2 that N samples determine."""
        return cls((num_points - 1) // 2, real)

    @classmethod
    def holding(cls, size: int, real: bool) -> "Grid":
        """The grid that stores `size` coefficients."""
        return cls(size - 1 if real else size // 2, real)

    @functools.cached_property
    def k(self) -> np.ndarray:
        """The wavenumber of each stored coefficient."""
        positive = np.arange(self.top + 1.0)
        return positive if self.real else np.concatenate([positive, -positive[:0:-1]])

    @property
    def size(self) -> int:
        """The number of stored coefficients."""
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
        """How many modes each stored coefficient stands for."""
        return 1 + self.nonzero if self.real else np.ones(self.size)

    def with_top(self, top: int) -> "Grid":
        """The grid of the same kind that ends at `top`."""
        return _grid(top, self.real)

    def padded(self, degree: int) -> int:
        """A fast number of points on which products of `degree` fields do not alias."""
        return fast_size((degree + 1) * self.top + 1)

    def total(self, density: Tensor) -> Tensor:
        """The sum over all modes of a real density that is even in k. Keeps the axis."""
        return ops.reduce_sum(density * self.multiplicity, axis=-1, keepdims=True)

    def mass(self, c: Tensor) -> Tensor:
        """The mean of |u|^2. Keeps the axis."""
        return self.total(abs2(c))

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
        """Moves coefficients to another grid, dropping modes or adding zeros."""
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


_grid = functools.lru_cache(maxsize=32)(Grid)  # So that a grid's arrays are not made at every step.


def fast_size(least: int) -> int:
    """The smallest even transform length from `least` up with no prime factor over 5."""
    return 2 * int(scipy.fft.next_fast_len((least + 1) // 2, real=True))


class Flow:
    """The linear flow U(tau) on a grid, and the change of a twisted product along it.

    The low-regularity integrals all come to U(-tau)[(Ua)(Ub)] - ab. Taken as written, that
    difference loses every digit as tau shrinks. So fields are carried here as pairs of a value
    and a slope (Ua - a) / tau, with the slope from phi_1, which is accurate at every step.
    """

    def __init__(self, grid: Grid, frequency: np.ndarray, tau: Tensor, points: int) -> None:
        self.grid = grid
        self.tau = tau
        self.points = points
        self.forward = cis(-tau * frequency)
        self.backward = ops.conj(self.forward)
        self._slope = phi1(-tau * frequency) * as_complex(-1j * frequency)

    def pairs(self, *fields: Tensor) -> list[Tensor]:
        """The (value, slope) pair in space of each field, from one stacked transform."""
        stacked = ops.stack([part for c in fields for part in (c, self._slope * c)])
        parts = ops.unstack(self.grid.to_physical(stacked, self.points))
        return list(zip(parts[::2], parts[1::2], strict=True))

    def times(self, a: Tensor, b: Tensor) -> Tensor:
        """The pair of a product, from the pairs of its factors."""
        return a[0] * b[0], a[1] * b[0] + (a[0] + scale(self.tau, a[1])) * b[1]

    def rate(self, pair: Tensor) -> Tensor:
        """The coefficients of (U(-tau) p(tau) - p(0)) / tau, for the pair of a product p."""
        value, slope = ops.unstack(self.grid.to_spectral(ops.stack(pair)))
        return self.backward * slope + ops.conj(self._slope) * value

    def average(self, pair: Tensor) -> Tensor:
        """The coefficients of (U(-tau) p(tau) + p(0)) / 2, for the pair of a product p."""
        value, slope = ops.unstack(self.grid.to_spectral(ops.stack(pair)))
        return scale(0.5, value + self.backward * (value + scale(self.tau, slope)))
