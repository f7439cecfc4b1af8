"""The modes of one dimension in rising order, and sums over a band of them.

A row of 2 r + 1 entries holds the modes -r ... r, and is zero beyond them.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hinlri_tf.spectral import Box, Tensor, ops

BAND = 32  # Interactions that involve a wavenumber up to this are summed one by one.


def kmax_of(row: Tensor) -> int:
    """The highest mode of a row."""
    return int(row.shape[-1] // 2)


def wavenumbers(kmax: int) -> np.ndarray:
    """The wavenumbers -kmax ... kmax of a row."""
    return np.arange(-kmax, kmax + 1)


def at(row: Tensor, k: np.ndarray) -> Tensor:
    """A row's values at the wavenumbers `k`, which are 0 beyond its ends."""
    end = kmax_of(row) + 1
    return ops.gather(window(row, -end, 2 * end + 1), np.clip(k, -end, end) + end)


def window(row: Tensor, first: int, size: int) -> Tensor:
    """A row's values at `size` consecutive wavenumbers from `first`, which must overlap the row."""
    start, stop = first + kmax_of(row), first + kmax_of(row) + size
    part = row[..., max(start, 0) : stop]
    if start < 0:
        zeros = ops.pad_end(ops.zeros_like(row[..., :1]), -start)[..., :-start]
        part = ops.concat([zeros, part], axis=-1)
    return ops.pad_end(part, size - part.shape[-1]) if part.shape[-1] < size else part


def added(terms: Iterable[Tensor]) -> Tensor:
    """The sum of the `terms` that are not None; None if there are none."""
    kept = [term for term in terms if term is not None]
    return functools.reduce(operator.add, kept) if kept else None


def band_pairs(k: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (k, m) with |m| <= width, as two flat arrays in the order of `band_sum`."""
    return np.tile(k, 2 * width + 1), np.repeat(-wavenumbers(width), k.size)


def band_sum(
    weights: Callable[[np.ndarray, np.ndarray], Tensor], k: np.ndarray, width: int
) -> Callable[[Tensor, Tensor], Tensor]:
    """Builds the sums over |m| <= width of weights(k, m) a_m b_(k - m), for consecutive k."""
    table = weights(*band_pairs(k, width))

    def total(a: Tensor, b: Tensor) -> Tensor:
        near = window(b, int(k[0]) - width, k.size + 2 * width)
        return ops.correlate(table, near, window(a, -width, 2 * width + 1)[..., ::-1])

    return total


class Line(NamedTuple):
    """The modes -kmax ... kmax. For a real field, only the modes k >= 0 are computed."""

    kmax: int
    real: bool

    @classmethod
    def of(cls, grid: Box) -> "Line":
        """The line of a one-dimensional grid's modes."""
        return cls(grid.kmax, grid.real)

    @property
    def k(self) -> np.ndarray:
        """The wavenumbers of the computed modes."""
        return np.arange(0 if self.real else -self.kmax, self.kmax + 1)

    def cut(self, kmax: int) -> "Line":
        """This line without the modes beyond `kmax`."""
        return Line(min(kmax, self.kmax), self.real)

    def sample(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` log-spaced wavenumbers of each computed sign, from `first` to kmax.

        The second result is the number of modes that each of them stands for.
        """
        k = np.unique(np.geomspace(first, self.kmax, count).round().astype(int))
        weights = np.diff(k, append=self.kmax + 1) * (1.0 + self.real)
        return (k, weights) if self.real else (np.append(k, -k), np.tile(weights, 2))

    def part(self, row: Tensor) -> Tensor:
        """A row's values at the computed modes."""
        return window(row, int(self.k[0]), self.k.size)

    def whole(self, computed: Tensor) -> Tensor:
        """The whole row, from its values at the computed modes. This inverts `part`."""
        if not self.real or not self.kmax:
            return computed
        return ops.concat([ops.conj(computed[..., :0:-1]), computed], axis=-1)

    def unfold(self, c: Tensor) -> Tensor:
        """The row that holds the coefficients `c`, which are in the grid's layout."""
        if self.real:
            return self.whole(c)
        return ops.concat([c[..., self.kmax + 1 :], c[..., : self.kmax + 1]], axis=-1)

    def fold(self, computed: Tensor) -> Tensor:
        """The coefficients in the grid's layout, from their values at the computed modes."""
        if self.real:
            return computed
        return ops.concat([computed[..., self.kmax :], computed[..., : self.kmax]], axis=-1)

    def placed(self, inner: "Line", computed: Tensor) -> Tensor:
        """Pads the computed modes of the shorter line `inner` with zeros, to those of this line."""
        if self.real:
            return ops.pad_end(computed, self.kmax - inner.kmax) if inner != self else computed
        return self.part(computed)
