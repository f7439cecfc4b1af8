"""The Fourier modes of one axis, and its transforms.

A field is u = sum of c_k exp(ikx) over |k| <= top on [0, 2 pi). This is the only module that
knows how the c_k are laid out: k = 0 ... top for real fields, and k = 0 ... top, -top ... -1 for
complex ones.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy.fft

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.ops import Tensor, as_complex, as_real, scale


@dataclasses.dataclass(frozen=True)
class Axis:
    """The modes |k| <= top of a real or a complex field.

    Products are free of aliasing, unless `most_points` limits the points they are formed on.
    """

    top: int
    real: bool
    most_points: int | None = None

    @property
    def size(self) -> int:
        """The number of stored coefficients."""
        return self.top + 1 if self.real else 2 * self.top + 1

    @functools.cached_property
    def k(self) -> np.ndarray:
        """The wavenumber of each stored coefficient."""
        positive = np.arange(self.top + 1.0)
        return positive if self.real else np.concatenate([positive, -positive[:0:-1]])

    def with_top(self, top: int) -> "Axis":
        """The axis of the same kind that ends at `top`."""
        return Axis(top, self.real)

    def on(self, points: int) -> "Axis":
        """The modes of this axis that so many points hold, with products on no more points."""
        return Axis(min(self.top, (points - 1) // 2), self.real, points)

    def padded_by(self, factor: float) -> "Axis":
        """`on` so many times its own points."""
        return self.on(fast_size(math.ceil(factor * (2 * self.top + 1))))

    def points(self, degree: int, multiple: int = 16) -> int:
        """A fast number of points on which products of `degree` fields do not alias."""
        points = fast_size((degree + 1) * self.top + 1, multiple)
        return min(points, self.most_points or points)

    def resize(self, c: Tensor, other: "Axis") -> Tensor:
        """Moves coefficients to another axis, dropping modes or adding zeros."""
        return self.fit(c, min(self.top, other.top), other.size)

    def to_physical(self, c: Tensor, points: int) -> Tensor:
        """Samples the field at `points` equally spaced points."""
        if self.real:
            return ops.irfft(self.fit(c, self.top, points // 2 + 1), points) * points
        return scale(float(points), ops.ifft(self.fit(c, self.top, points)))

    def to_spectral(self, u: Tensor) -> Tensor:
        """The coefficients of samples at any sufficient number of points."""
        transform = ops.rfft(as_real(u)) if self.real else ops.fft(as_complex(u))
        return scale(1 / u.shape[-1], self.fit(transform, self.top, self.size))

    def fit(self, c: Tensor, keep: int, size: int) -> Tensor:
        """Keeps the modes |k| <= keep of `c`, in an array of `size` entries."""
        gap = size - self.with_top(keep).size
        if size == c.shape[-1] and not gap:
            return c
        front = c[..., : keep + 1] if keep + 1 < c.shape[-1] else c
        if gap:
            front = ops.pad_end(front, gap)
        return front if self.real or not keep else ops.concat([front, c[..., -keep:]], axis=-1)


@functools.cache
def fast_size(least: int, multiple: int = 16) -> int:
    """The smallest multiple from `least` up with no prime factor over 5.

    With the default, even the halves of a real transform fill whole vectors.
    """
    return multiple * int(scipy.fft.next_fast_len(-(-least // multiple), real=True))
