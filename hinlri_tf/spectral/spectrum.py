"""How far out on its grid a field reaches."""

import numpy as np

from hinlri_tf.spectral.box import Box

TAIL_START = 0.8  # The modes whose reach is past this are a grid's outermost.
_STRONG = 1e-4  # Of the largest power. The harmonics of such a mode matter.


def power_of(grid: Box, c: np.ndarray) -> np.ndarray:
    """The part of the mass that each entry of states stands for."""
    power = np.square(c.real)
    power += np.square(c.imag)
    return power * grid.multiplicity if grid.real or grid.holds_time else power


class Spectrum:
    """How the norm of some fields is spread over a grid, from the mean outwards.

    Each field of a state is judged by its own norm, so that its unit does not matter, unless it has
    less than the fraction `faintest` of the state's mass.

    Attributes:
      widest_gap: The least share of the grid on which no harmonic can skip the outermost modes.
    """

    def __init__(self, grid: Box, c: np.ndarray, faintest: float = 0.0) -> None:
        self._levels, places = grid.of_one_field.shells
        tails, strong = [], np.zeros(self._levels.size, bool)
        for whole in power_of(grid, c):
            floor = faintest * whole.sum() + 1e-300 if faintest else 1e-300
            for power in grid.split(whole)[0]:
                shells = np.bincount(places, power, self._levels.size)
                tails.append(np.cumsum(shells[:0:-1])[::-1] / (shells.sum() + floor))
                strong[places[power > _STRONG * (power.max() + floor)]] = True
        self._tails = np.append(np.max(tails, 0), 0.0)
        gap = np.diff(self._levels[strong], prepend=0.0).max(initial=0.0)
        self.widest_gap = float(gap) / (1 - TAIL_START)

    def extent(self, norm_fraction: float) -> float:
        """The reach past which each field has at most this share of its norm."""
        beyond = self._tails[::-1].searchsorted(norm_fraction**2, "right")
        return float(self._levels[self._tails.size - beyond])


def axis_tails(grid: Box, c: np.ndarray) -> list[np.ndarray]:
    """On each axis, the largest fraction of a state's norm at each |k| and beyond."""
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
    """On each axis, the largest fraction of a state's norm in the outermost modes."""
    return np.array([x[min(int(TAIL_START * x.size), x.size - 1)] for x in axis_tails(grid, c)])
