"""The Fourier modes of one axis, and its transforms.

A field is u = sum of c_k exp(ikx) over |k| <= kmax on [0, 2 pi). This is the only module that
knows how the c_k are laid out: k = 0 ... kmax for real fields, and k = 0 ... kmax, -kmax ... -1
for complex ones.
"""

import dataclasses
import functools

import numpy as np
import scipy.fft

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.ops import Tensor, as_complex, as_real, scale


@dataclasses.dataclass(frozen=True)
class Axis:
    """The modes |k| <= kmax of a real or a complex field.

    Products are free of aliasing, unless they are formed on N = `fixed_points` points. If N is
    2 kmax + 2, the axis has the Nyquist mode N / 2 too, as in a textbook's collocation.
    """

    kmax: int
    real: bool
    fixed_points: int | None = None

    @property
    def has_nyquist(self) -> bool:
        """Whether the axis has the Nyquist mode N / 2 of its N `fixed_points`."""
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
        """The axis, real or complex like this one, that ends at `kmax` and is free of aliasing."""
        return Axis(kmax, self.real)

    def with_points(self, points: int) -> "Axis":
        """This axis cut to the modes that `points` points resolve, with products formed on them."""
        return Axis(min(self.kmax, (points - 1) // 2), self.real, points)

    def points(self, degree: int, multiple: int = 16) -> int:
        """`fixed_points`, or else a fast size on which products of `degree` fields do not alias."""
        return self.fixed_points or fast_size((degree + 1) * self.kmax + 1, multiple)

    def shared(self, other: "Axis") -> list[slice]:
        """The slices that pick the modes common to this axis and `other`, from either of them."""
        kmax = min(self.kmax, other.kmax)
        if self.k.size == other.k.size and self.kmax == other.kmax:
            return [slice(None)]
        return [slice(kmax + 1)] if self.real or not kmax else [slice(kmax + 1), slice(-kmax, None)]

    def resize(self, c: Tensor, other: "Axis") -> Tensor:
        """Moves the coefficients `c` to the axis `other`, dropping modes or adding zeros."""
        return self.fit(c, min(self.kmax, other.kmax), other.size)

    def to_physical(self, c: Tensor, points: int) -> Tensor:
        """The samples, at `points` equally spaced points, of the field with coefficients `c`."""
        size = points // 2 + 1 if self.real else points
        c = c if size == self.size else self.fit(c, self.kmax, size)
        return ops.irfft(c, points) * points if self.real else scale(float(points), ops.ifft(c))

    def to_spectral(self, u: Tensor) -> Tensor:
        """The coefficients of the samples `u`, on any number of points that resolves the modes."""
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
    """The transform from samples on `points` points to the modes of `axis`, or its inverse."""

    axis: Axis
    points: int
    forward: bool

    def __call__(self, x: Tensor) -> Tensor:
        return self.axis.to_spectral(x) if self.forward else self.axis.to_physical(x, self.points)


@functools.cache
def fast_size(least: int, multiple: int = 16) -> int:
    """The smallest multiple of `multiple`, from `least` up, with no prime factor over 5.

    With the default `multiple`, even the halves of a real transform fill whole vectors.
    """
    return multiple * int(scipy.fft.next_fast_len(-(-least // multiple), real=True))
