"""The Fourier modes of one axis, and its transforms.

A field is u = sum of c_k exp(ikx) over |k| <= top on [0, 2 pi). This is the only module that
knows how the c_k are laid out: k = 0 ... top for real fields, and k = 0 ... top, -top ... -1 for
complex ones.
"""

import dataclasses
import functools

import numpy as np
import scipy.fft

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.ops import Tensor, as_complex, as_real, scale


@dataclasses.dataclass(frozen=True)
class Axis:
    """The modes |k| <= top of a real or a complex field.

    Products are free of aliasing, unless they are formed on `fixed_points`. If those are 2 top + 2,
    the axis has their mode N / 2 too, as in a textbook's collocation.
    """

    kmax: int
    real: bool
    fixed_points: int | None = None

    @property
    def has_nyquist(self) -> bool:
        """Whether it has the mode N / 2."""
        return self.fixed_points == 2 * self.kmax + 2

    @property
    def size(self) -> int:
        """The number of stored coefficients."""
        return (self.kmax + 1 if self.real else 2 * self.kmax + 1) + self.has_nyquist

    @functools.cached_property
    def k(self) -> np.ndarray:
        """The wavenumber of each stored coefficient."""
        if self.real:
            return np.arange(float(self.size))
        return np.append(np.arange(self.kmax + 1.0), np.arange(self.kmax + 1.0 - self.size, 0))

    def with_kmax(self, kmax: int) -> "Axis":
        """The axis of the same kind that ends at `kmax`."""
        return Axis(kmax, self.real)

    def on(self, points: int) -> "Axis":
        """The modes of this axis that so many points hold, with products on those points."""
        return Axis(min(self.kmax, (points - 1) // 2), self.real, points)

    def points(self, degree: int, multiple: int = 16) -> int:
        """The fixed ones, or a fast number on which products of `degree` fields do not alias."""
        return self.fixed_points or fast_size((degree + 1) * self.kmax + 1, multiple)

    def shared(self, other: "Axis") -> list[slice]:
        """Where the modes that both have lie, in either."""
        kmax = min(self.kmax, other.kmax)
        if self.k.size == other.k.size and self.kmax == other.kmax:
            return [slice(None)]
        return [slice(kmax + 1)] if self.real or not kmax else [slice(kmax + 1), slice(-kmax, None)]

    def resize(self, c: Tensor, other: "Axis") -> Tensor:
        """Moves coefficients to another axis, dropping modes or adding zeros."""
        return self.fit(c, min(self.kmax, other.kmax), other.size)

    def to_physical(self, c: Tensor, points: int) -> Tensor:
        """Samples the field at `points` equally spaced points."""
        size = points // 2 + 1 if self.real else points
        c = c if size == self.size else self.fit(c, self.kmax, size)
        return ops.irfft(c, points) * points if self.real else scale(float(points), ops.ifft(c))

    def to_spectral(self, u: Tensor) -> Tensor:
        """The coefficients of samples at any sufficient number of points."""
        c = ops.rfft(as_real(u)) if self.real else ops.fft(as_complex(u))
        c = c if c.shape[-1] == self.size else self.fit(c, self.kmax, self.size)
        return scale(1 / u.shape[-1], c)

    def fit(self, c: Tensor, keep: int, size: int) -> Tensor:
        """Keeps the modes |k| <= keep of `c`, in an array of `size` entries."""
        gap = size - self.with_kmax(keep).size
        if size == c.shape[-1] and not gap:
            return c
        front = c[..., : keep + 1] if keep + 1 < c.shape[-1] else c
        if gap:
            front = ops.pad_end(front, gap)
        return front if self.real or not keep else ops.concat([front, c[..., -keep:]], axis=-1)


@dataclasses.dataclass(frozen=True)
class Transform:
    """From so many points to an axis's modes, or back."""

    axis: Axis
    points: int
    forward: bool

    def __call__(self, x: Tensor) -> Tensor:
        return self.axis.to_spectral(x) if self.forward else self.axis.to_physical(x, self.points)


@functools.cache
def fast_size(least: int, multiple: int = 16) -> int:
    """The smallest multiple from `least` up with no prime factor over 5.

    With the default, even the halves of a real transform fill whole vectors.
    """
    return multiple * int(scipy.fft.next_fast_len(-(-least // multiple), real=True))
