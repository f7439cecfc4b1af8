"""How far a field's spectrum extends on its grid, and how much lies in the spectral tail."""

import numpy as np

from hinlri_tf.spectral.box import Box

TAIL_START = 0.8  # The spectral tail is the outermost modes, whose `k_over_kmax` is past this.
_STRONG = 1e-4  # A mode with this fraction of the largest power is strong: its harmonics matter.


def power_of(grid: Box, c: np.ndarray) -> np.ndarray:
    """The mass in each entry of the states `c`: |c|^2 times the entry's multiplicity."""
    power = np.square(c.real)
    power += np.square(c.imag)
    return power * grid.multiplicity if grid.real or grid.holds_time else power


class Spectrum:
    """How the norm of the states `c` (batch, modes) is spread over `grid`, from the mean outwards.

    Each field of a state is judged by its own norm, so that its unit does not matter, unless it has
    less than the fraction `faintest` of the state's mass.

    Attributes:
      widest_gap: The least fraction of the grid whose spectral tail is as wide as the largest gap
        between strong modes. On a narrower grid, a harmonic could skip the tail.
    """

    def __init__(self, grid: Box, c: np.ndarray, faintest: float = 0.0) -> None:
        self._levels, indices = grid.of_one_field.shells
        tails, strong = [], np.zeros(self._levels.size, bool)
        for whole in power_of(grid, c):
            floor = faintest * whole.sum() + 1e-300 if faintest else 1e-300
            for power in grid.split(whole)[0]:
                shells = np.bincount(indices, power, self._levels.size)
                tails.append(np.cumsum(shells[:0:-1])[::-1] / (shells.sum() + floor))
                strong[indices[power > _STRONG * (power.max() + floor)]] = True
        self._tails = np.append(np.max(tails, 0), 0.0)
        gap = np.diff(self._levels[strong], prepend=0.0).max(initial=0.0)
        self.widest_gap = float(gap) / (1 - TAIL_START)

    def extent(self, norm_fraction: float) -> float:
        """The least `k_over_kmax` past which each field has at most `norm_fraction` of its norm."""
        beyond = self._tails[::-1].searchsorted(norm_fraction**2, "right")
        return float(self._levels[self._tails.size - beyond])


def axis_tails(grid: Box, c: np.ndarray) -> list[np.ndarray]:
    """For each axis, the fraction of the norm at each |k| and beyond, largest over the states."""
    power = sum(np.abs(x) ** 2 for x in grid.split(c * np.sqrt(grid.multiplicity))[0])
    power = np.reshape(power, (-1, *grid.shape))
    tails = []
    for index, axis in enumerate(grid.axes):
        lines = np.moveaxis(power, index + 1, -1).reshape(len(power), -1, axis.size).sum(1)
        levels = np.array([np.bincount(np.abs(axis.k).astype(int), line) for line in lines])
        tail = np.cumsum(levels[:, ::-1], -1)[:, ::-1]
        tails.append(np.sqrt(np.max(tail / (tail[:, :1] + 1e-300), 0)))
    return tails


def outermost_tails(grid: Box, c: np.ndarray) -> np.ndarray:
    """For each axis, the fraction of the norm in the spectral tail, largest over the states."""
    return np.array([x[min(int(TAIL_START * x.size), x.size - 1)] for x in axis_tails(grid, c)])
