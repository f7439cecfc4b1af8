"""How far out on its grid a field reaches."""

import numpy as np

from hinlri_tf.spectral.box import Box

EDGE = 0.8  # The modes whose reach is past this are a grid's outermost.
_STRONG = 1e-4  # Of the largest power. The harmonics of such a mode matter.


def power_of(grid: Box, c: np.ndarray) -> np.ndarray:
    """The part of the mass that each entry of states stands for."""
    power = np.square(c.real)
    power += np.square(c.imag)
    return power * grid.multiplicity if grid.real or grid.timed else power


class Spectrum:
    """How the norm of some fields is spread over a grid, from the mean outwards.

    Attributes:
      widest_gap: The least share of the grid on which no harmonic can skip the outermost modes.
    """

    def __init__(self, grid: Box, c: np.ndarray) -> None:
        self._levels, places = grid.shells
        tails, strong = [], np.zeros(self._levels.size, bool)
        for power in power_of(grid, c):
            shells = np.bincount(places, power, self._levels.size)
            tails.append(np.cumsum(shells[:0:-1])[::-1] / (shells.sum() + 1e-300))
            strong[places[power > _STRONG * power.max()]] = True
        self._tails = np.append(np.max(tails, 0), 0.0)
        gap = np.diff(self._levels[strong], prepend=0.0).max(initial=0.0)
        self.widest_gap = float(gap) / (1 - EDGE)

    def reach(self, share: float) -> float:
        """The reach past which each field has at most this share of its norm."""
        beyond = self._tails[::-1].searchsorted(share**2, "right")
        return float(self._levels[self._tails.size - beyond])
