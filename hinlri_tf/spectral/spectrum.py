"""How far out on its grid a field reaches."""

import numpy as np

from hinlri_tf.spectral.box import Box

EDGE = 0.8  # The modes whose reach is past this are a grid's outermost.
_STRONG = 1e-4  # Of the largest power. The harmonics of such a mode matter.


class Spectrum:
    """How the norm of some fields is spread over a grid, from the mean outwards.

    Attributes:
      widest_gap: The least share of the grid on which no harmonic can skip the outermost modes.
    """

    def __init__(self, grid: Box, c: np.ndarray) -> None:
        order, self._levels = grid.outwards
        self.power = (c.real**2 + c.imag**2) * grid.multiplicity
        shares = self.power[:, order] / (self.power.sum(-1, keepdims=True) + 1e-300)
        self._tails = np.append(np.cumsum(shares[:, :0:-1], -1).max(0)[::-1], 0.0)
        strong = (shares > _STRONG * shares.max(-1, keepdims=True)).any(0)
        gap = np.diff(self._levels[strong], prepend=0.0).max(initial=0.0)
        self.widest_gap = float(gap) / (1 - EDGE)

    def reach(self, share: float) -> float:
        """The reach past which each field has at most this share of its norm."""
        beyond = self._tails[::-1].searchsorted(share**2, "right")
        return float(self._levels[self._tails.size - beyond])
