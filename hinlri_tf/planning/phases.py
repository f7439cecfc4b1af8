"""How far the linear flow turns a problem's modes over the run, and what that asks of the steps."""

import functools
import math

import numpy as np

from hinlri_tf.planning import constants
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import Box, power_of


class Phases:
    """In radians.

    Attributes:
      fading: The rate at which the linear part damps every mode, and so may damp an error...
      left: ...and the share of the initial fields that it leaves at the first saved time.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, (self._levels, places) = problem, problem.grid.shells
        # For each shell of modes, the phase of the fastest mode up to it.
        self._fastest = np.zeros(self._levels.size)
        np.maximum.at(self._fastest, places, self._of_each_mode())
        np.maximum.accumulate(self._fastest, out=self._fastest)
        self.fading = max(problem.pace, 0.0) * problem.equation.least_damping(problem.grid)
        self.left = math.exp(-self.fading * abs(problem.times[1] - problem.times[0]))

    def _of_each_mode(self) -> np.ndarray:
        return self.problem.duration * self.problem.equation.turning(self.problem.grid)

    @functools.cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's phase, and what is left of its part of each field's mass."""
        return self._of_each_mode(), self.left**2 * power_of(self.problem.grid, self.problem.state)

    def _fastest_within(self, reach: float) -> float:
        return float(self._fastest[self._levels.searchsorted(reach, "right") - 1])

    def fastest(self, share: float) -> float:
        """That of the fastest mode of the initial fields, leaving out this share of the norm."""
        return self._fastest_within(self.problem.spectrum.reach(share))

    def resolving(self, grid: Box) -> float:
        """The steps in which no phase of a grid turns once. A complex field's add up in pairs."""
        fastest = self._fastest_within(grid.share(self.problem.grid) - 1e-12)
        return max(fastest / (math.tau if grid.real else math.pi), 1.0)

    @functools.cached_property
    def band_steps(self) -> float:
        """For fields in a sharp band of fast modes: the steps in which no product turns once."""
        problem, fastest = self.problem, self.fastest(self.problem.tolerance)
        if not constants.FAST_TURNS < fastest < constants.BAND_EDGE * self.fastest(0.3):
            return 0.0
        reach = problem.equation.degree * problem.spectrum.reach(problem.tolerance)
        return self._fastest_within(reach) / math.tau

    def has_packet(self) -> bool:
        """Whether the spectrum rises again among fast modes.

        There a low-regularity step misses a slow interaction, and so does a coarser one.
        """
        fast, power = self._modes[0] > constants.FAST_TURNS, self._modes[1].sum(0)
        octaves = np.frexp(self.problem.grid.reach[fast])[1]
        _, members, counts = np.unique(octaves, return_inverse=True, return_counts=True)
        levels = (np.bincount(members, power[fast]) / counts)[counts > 3]
        floor = self.problem.tolerance**2 * power.sum()
        return bool(np.any(levels[1:] > constants.PACKET_RISE * levels[:-1] + floor))

    def unresolved(self, steps: float) -> float:
        """The norm in modes that turn by pi in a step, over that in those that do so in two."""
        phases, power = self._modes
        is_fast = phases > math.pi * steps
        fast = power.sum(-1, where=is_fast)
        parting = power.sum(-1, where=(phases > math.pi * steps / 2) & ~is_fast)
        floor = self.problem.tolerance**2 * self.problem.masses[:, 0] + 1e-300
        return math.sqrt(np.max(fast / (parting + floor)))
