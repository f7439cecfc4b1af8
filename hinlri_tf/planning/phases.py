"""The phases that the linear flow gives a problem's modes, and what they demand of the steps."""

import functools
import math

import numpy as np

from hinlri_tf.running.problem import Problem
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import power_of


class Phases:
    """The phases of a problem's modes at the end of its run, in radians.

    Attributes:
      damping: The rate at which the linear part damps every mode, and so may damp an error.
      fading: The factor by which that damping shrinks a mode up to the first saved time.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, (self._levels, shell_of_mode) = problem, problem.grid.shells
        self._largest = np.zeros(self._levels.size)  # The largest phase up to each shell.
        np.maximum.at(self._largest, shell_of_mode, self._of_each_mode())
        np.maximum.accumulate(self._largest, out=self._largest)
        self.damping = max(problem.time_scale, 0.0) * problem.equation.least_damping(problem.grid)
        if problem.system.events or problem.system.noise:  # They may restore what is damped.
            self.damping = 0.0
        self.fading = math.exp(-self.damping * abs(problem.times[1] - problem.times[0]))

    def _of_each_mode(self) -> np.ndarray:
        return self.problem.duration * self.problem.equation.frequencies(self.problem.grid)

    def turns(self, k_over_kmax: float) -> float:
        """The number of periods in the run of the fastest mode up to `k_over_kmax`."""
        return float(self._largest[self._levels.searchsorted(k_over_kmax, "right") - 1]) / math.tau

    def resolving_steps(self, k_over_kmax: float = 1.0) -> float:
        """The steps that give one to each period of any interaction of modes up to `k_over_kmax`.

        With fewer steps, a classical method resonates. A complex field's phases add up in pairs.
        """
        products = self.problem.equation.degree * k_over_kmax
        return max(self.turns(products) * (1 if products < 1 or self.problem.grid.real else 2), 1.0)

    @functools.cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's phase, and the mass that it has left at the first saved time."""
        power = power_of(self.problem.grid, self.problem.amplitudes)
        return self._of_each_mode(), self.fading**2 * power

    def unresolved(self, scheme: Scheme, steps: float, ratio: float) -> float:
        """The norm in modes too fast for both runs, over that in modes too fast for one alone.

        The runs take `steps` and `steps / ratio` steps. A mode is too fast if its phase advances by
        more than pi in a step or, for a corrected scheme, if it lies beyond the corrector's band.
        """
        problem, (phases, power) = self.problem, self._modes

        def too_fast(count: float) -> np.ndarray:
            band = scheme.at(problem.equation, problem.grid, problem.duration / count).band
            return problem.grid.magnitudes > band if band else phases > math.pi * count

        both = too_fast(steps)
        one = power.sum(-1, where=too_fast(steps / ratio) & ~both)
        floor = problem.tolerance**2 * problem.masses[:, 0] + 1e-300
        return math.sqrt(np.max(power.sum(-1, where=both) / (one + floor)))
