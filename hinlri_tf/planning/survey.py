"""What a problem's equation and initial fields say before any trial."""

import math

import numpy as np

from hinlri_tf.model import store
from hinlri_tf.planning import constants, demands, estimate
from hinlri_tf.planning.constants import THRIFT, Thrift
from hinlri_tf.planning.policy import Method
from hinlri_tf.running import cost
from hinlri_tf.running.problem import Problem
from hinlri_tf.schemes import SCHEMES, Scheme
from hinlri_tf.spectral import EDGE, Box
from hinlri_tf.support import limits

_OVERHEAD_MODES = 128  # What a step costs on any grid, for the limit on a search.


class Survey:
    """The methods that are worth a trial, and the grids that they may take.

    Attributes:
      turns: How far each mode turns over the run, in radians...
      change: ...and roughly how far the nonlinearity changes the field.
      rough: Whether modes that matter fill the grid.
      breaks: Those of `demands.breaks`...
      graded: ...and whether the steps are to follow them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.spectrum = problem, problem.spectrum
        equation, grid = problem.equation, problem.grid
        self.turns = problem.duration * np.abs(equation.symbol(grid).imag)
        self.change = problem.duration * float(np.max(equation.nonlinear_rate(grid, problem.state)))
        self.rough = self.spectrum.reach(problem.tolerance) > constants.ROUGH_REACH
        self.breaks = demands.breaks(problem, constants.PIECE_ACCURACY * problem.tolerance)
        pieces, even = self.breaks.size - 1, 1 / np.diff(self.breaks).min()
        uneven = even > max(constants.GRADING_GAIN * pieces, constants.FEW_PIECES)
        self.graded = bool(uneven or demands.is_switched_on(problem, self.breaks))
        self._least = 0.0
        if equation.timed:
            self._least = constants.PIECE_STEPS * float(pieces if self.graded else even)
        self.schemes: dict[str, Scheme] = {}
        self.first_steps: dict[str, float] = {}

    def methods(self) -> list[Method]:
        """The caller's, or those that can win on such a field with the likeliest first."""
        problem = self.problem
        if problem.scheme:
            return [self._method(problem.scheme)]
        found = [self._method(SCHEMES[name]) for name in self._names()]
        if "midpoint" in self.schemes and store.is_shipped(problem.equation):
            corrector = store.for_equation(problem.equation)
            shortest, longest = corrector.useful_steps(problem.grid, problem.state)
            learned = self._method(corrector.scheme)
            # The coarser run needs the corrector too.
            ratio = estimate.step_ratio(estimate.trusted_order(corrector.scheme))
            first = max(learned.first_steps, ratio * problem.duration / (longest + 1e-300))
            most = min(learned.most_steps, problem.duration / (shortest + 1e-300))
            found.append(learned._replace(first_steps=first, most_steps=most))
        return found

    def _names(self) -> list[str]:
        equation = self.problem.equation
        if self.rough and not equation.damped:
            names = ["strang", "lawson4"]
        elif equation.splits:
            names = ["split4", "strang", "lawson5"]
        else:
            names = ["krogstad", "lawson5"]
        if equation.damped and "krogstad" not in names:
            names.append("krogstad")
        fast = self.rough or self._fastest(self.problem.tolerance) > constants.MANY_TURNS
        if fast and not self._has_packet():
            names.insert(0 if self.rough else len(names), "midpoint")
        return [name for name in names if SCHEMES[name].supports(equation)]

    def _fastest(self, share: float) -> float:
        """How far the fastest mode turns, leaving out this share of the norm."""
        return float(self.turns[self.problem.grid.reach <= self.spectrum.reach(share)].max())

    def _has_packet(self) -> bool:
        """Whether the spectrum rises again among fast modes.

        There a low-regularity step misses a slow interaction, and so does a coarser one.
        """
        fast, power = self.turns > constants.FAST_TURNS, self.spectrum.power.sum(0)
        octaves = np.frexp(self.problem.grid.reach[fast])[1]
        _, members, counts = np.unique(octaves, return_inverse=True, return_counts=True)
        levels = (np.bincount(members, power[fast]) / counts)[counts > 3]
        floor = self.problem.tolerance**2 * power.sum()
        return bool(np.any(levels[1:] > constants.PACKET_RISE * levels[:-1] + floor))

    def _method(self, scheme: Scheme) -> Method:
        problem, thrifty = self.problem, not scheme.low_regularity
        self.schemes[scheme.name] = scheme
        grid = self.grids(scheme, THRIFT[0])[0]

        def work(steps: float) -> float:
            return self.work(scheme, grid, max(steps, problem.times.size - 1))

        first = max(self._first_steps(scheme), self._least)
        first *= max(1.0, constants.FIRST_WORK / work(first))
        self.first_steps[scheme.name] = first
        most = min(
            limits.MAX_SEARCH_WORK / (problem.state.size + _OVERHEAD_MODES),
            problem.budget / (problem.batch * cost.of_step(problem.equation, problem.grid, scheme)),
        )
        rough = self.rough or scheme.low_regularity
        varies = self.varies(scheme)
        return Method(
            scheme.name, scheme.order, rough, first, most, work, thrifty, varies, self._least
        )

    def varies(self, scheme: Scheme) -> bool:
        """Whether a method's own estimate of each step's error is to set the next."""
        return bool(scheme.attempt) and not self.problem.on_gpu and not self.graded

    def work(self, scheme: Scheme, grid: Box, steps: float) -> float:
        """The counted work of a run of the whole batch."""
        problem = self.problem
        return problem.batch * cost.of_run(problem.equation, grid, scheme, problem.duration, steps)

    def _first_steps(self, scheme: Scheme) -> float:
        """Each step must be short for the nonlinearity, and at high order as the tolerance asks."""
        tolerance, steps = self.problem.tolerance, max(constants.LEAST_STEPS / 2, 2 * self.change)
        if not scheme.low_regularity and scheme.order > 1:
            steps = max(steps, (1 + self.change) * tolerance ** (-1 / 4))
        if scheme.family == "etd":
            # It drops the term of a mode that turns once in a step, and so would a coarser run.
            steps = max(steps, self._fastest(tolerance / min(1.0, self.change + 1e-9)) / math.tau)
        return steps

    def grids(self, scheme: Scheme, thrift: Thrift) -> tuple[Box, ...]:
        """Those that a run may pass through, from the narrowest that holds the initial fields."""
        problem, whole = self.problem, self.problem.grid
        if scheme.low_regularity or not thrift.spill or problem.conserve or problem.on_gpu:
            return (whole,)
        widest = whole
        pays = problem.equation.degree > 2 or problem.equation.splits
        if thrift.padding and pays and whole.size >= constants.LEAST_PADDED:
            widest = whole.padded_by(thrift.padding)
        if not problem.equation.uniform:  # Fewer points could miss a feature of a coefficient.
            return (widest,)
        held = self.spectrum.reach(thrift.spill * problem.tolerance) / EDGE
        needed = max(held, self.spectrum.widest_gap)
        return (*(g for g in whole.narrower if g != widest and g.share(whole) >= needed), widest)

    def unresolved(self, steps: float) -> float:
        """The norm in modes that turn by pi in a step, over that in those that do so in two."""
        power, turns = self.spectrum.power, self.turns / (math.pi * steps)
        fast, parting = power @ (turns > 1), power @ ((turns > 1 / 2) & (turns <= 1))
        floor = self.problem.tolerance**2 * power.sum(-1) + 1e-300
        return math.sqrt(np.max(fast / (parting + floor)))

    def resolving(self, grid: Box) -> float:
        """The steps in which no phase of a grid turns once. A complex field's add up in pairs."""
        problem = self.problem
        fastest = float(self.turns[problem.grid.reach < grid.share(problem.grid)].max())
        return max(fastest / (math.tau if grid.real else math.pi), 1.0)
