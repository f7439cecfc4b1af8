"""Finds a method and a step that meet a tolerance, by comparing whole runs.

On rough data the error comes from phases that the step happens to resonate with. It falls
irregularly, at about first order, and a local estimate cannot see it. So each method climbs a
ladder of runs with ever more steps, and the distances between runs give the estimate. Step
counts never divide one another: a run with half the step would share the other's resonances,
and the distance between them would hide that part of the error.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from hinlri_tf import limits
from hinlri_tf.errors import SolverError
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.exponential import LAWSON4
from hinlri_tf.solver.march import Problem, Run
from hinlri_tf.solver.rollout import distance

_SAFETY = 1.25
_LEAST_RATIO, _MOST_RATIO = 1.9, 8.0  # Of the step counts of successive runs.
_SLOWEST_ORDER = 0.5
_CONVERGING = 0.3  # Runs further apart than this say nothing about the error.
_ROUND_OFF = 2e-15
_BLOW_UP_GROWTH = 300.0  # Of the norm, before a failure is taken for a true blow-up.
_OVERHEAD_MODES = 128  # A step costs as much as this many more modes would.


@dataclasses.dataclass
class _Ladder:
    """One method's runs so far, and what they say about its error."""

    problem: Problem
    scheme: Scheme
    tolerance: float
    first_steps: float  # Where the ladder starts.
    guess: float  # How many steps it should need, before any run.
    cost: float  # Of one step, relative to the other methods.
    last: Run | None = None
    failed: Run | None = None
    counts: list[int] = dataclasses.field(default_factory=list)
    gaps: list[float] = dataclasses.field(default_factory=list)
    worst: int = 0  # The field with the widest gap.

    @property
    def estimate(self) -> float:
        """The error of the last run, from the gaps between the last three."""
        if len(self.gaps) < 2 or self.gaps[-1] > _CONVERGING:
            return math.inf
        coarse, middle, fine = self.counts[-3:]
        # A gap that shrank faster than the method's order allows was luck.
        gap = max(
            self.gaps[-1],
            min(self.gaps[-2], _CONVERGING) * (coarse / middle) ** self.scheme.order / 2,
        )
        # The gap is the error of the middle run less that of the fine one. Trust a fall between
        # them of at most a quarter of the observed order, and never more than first order.
        ratio = fine / middle
        fall = min(1 / (ratio**self.order - 1), 2.0)
        return _SAFETY * gap * max(fall, ratio ** -min(1.0, self.order / 4)) + _ROUND_OFF

    @property
    def order(self) -> float:
        """The order that the gaps show; first order until they show any."""
        if len(self.gaps) < 2:
            return 1.0
        observed = math.log(self.gaps[-2] / self.gaps[-1]) / math.log(
            self.counts[-2] / self.counts[-3]
        )
        return float(np.clip(observed, _SLOWEST_ORDER, self.scheme.order))

    @property
    def needed(self) -> float:
        """A forecast of the number of steps that meets the tolerance."""
        if not self.counts:
            return max(self.guess, self.first_steps)
        least = _LEAST_RATIO * self.counts[-1]
        if not math.isfinite(self.estimate):
            return max(self.guess, 2 * least)
        return max(
            least, self.counts[-1] * (self.estimate / self.tolerance) ** (1 / max(1.0, self.order))
        )

    @property
    def next_steps(self) -> int:
        """The next rung: straight to the forecast if it is near, and otherwise part of the way."""
        # Evenly spaced saved times each take the same whole number of steps.
        spans = np.diff(self.problem.times)
        unit = spans.size if np.allclose(spans, spans[0], rtol=1e-9, atol=0) else 1
        if not self.counts:
            return unit * max(2, math.ceil(self.first_steps / unit))
        previous = self.counts[-1] // unit
        ratio = _LEAST_RATIO if self.last else 2 * _LEAST_RATIO
        if math.isfinite(self.estimate):
            # The last gap is the error of the run before the last, so aim that one near the mark.
            wanted = 1.1 * self.needed / self.counts[-1]
            ratio = max(ratio, wanted if wanted <= 3 else min(_MOST_RATIO, wanted / 2.5))
        steps = math.ceil(ratio * previous)
        while math.gcd(steps, previous) > 1:
            steps += 1
        return unit * steps

    @property
    def affordable(self) -> bool:
        """Whether the next run is within the limits, and the tolerance not plainly beyond them."""
        most = limits.MAX_SEARCH_WORK / (self.problem.initial.size + _OVERHEAD_MODES)
        if self.next_steps > most:
            return False
        if not math.isfinite(self.estimate):
            return True
        hopeful = self.counts[-1] * (self.estimate / self.tolerance) ** (1 / self.scheme.order)
        stuck = len(self.gaps) > 2 and self.gaps[-3] < 2 * self.gaps[-1] < 1e-10
        return hopeful < most and not stuck

    def climb(self) -> None:
        """Makes the next run."""
        problem, steps = self.problem, self.next_steps
        run = problem.run(self.scheme, abs(problem.times[-1]) / steps)
        self.counts.append(steps)
        if run.failure:
            _check_blow_up(problem, self.failed, run)
            self.last, self.failed, self.gaps = None, run, []
            return
        if self.last:
            gaps = distance(problem.frame.grid, self.last.states[-1], run.states[-1])
            self.worst = int(np.argmax(gaps))
            self.gaps.append(max(float(gaps[self.worst]), _ROUND_OFF))
        self.last = run


def _check_blow_up(problem: Problem, before: Run | None, run: Run) -> None:
    """Raises if two runs fail at the same time and the finer one saw the field grow far."""
    if before is None or before.failure is None or run.failure is None:
        return
    failure = run.failure
    agree = abs(failure.time - before.failure.time) <= 0.01 * abs(failure.time) + 2 * before.dt
    if agree and failure.growth > _BLOW_UP_GROWTH:
        remedy = f"its norm grew {failure.growth:.0f} times; choose an earlier t_final"
        raise problem.error("the solution blows up", remedy, failure.time, failure.field)


def _ladder(problem: Problem, scheme: Scheme, tolerance: float) -> _Ladder:
    """A method's ladder, with a first guess from the field's nonlinear and linear rates."""
    equation, grid = problem.frame.equation, problem.frame.grid
    turns = problem.duration * float(np.max(equation.nonlinear_rate(grid, problem.initial)))
    # Start where a step is short for the nonlinearity, and for the slowest dispersive phase.
    first = max(4.0, 2 * turns, min(4 * problem.duration, 64.0))
    guess = turns * (turns / (10 * tolerance)) ** (1 / scheme.order)
    if scheme is not LAWSON4:
        return _Ladder(problem, scheme, tolerance, first, guess, cost=1.0)
    # Lawson's method must resolve the phase of every mode that matters at this tolerance.
    power = np.abs(problem.initial) ** 2 * grid.multiplicity
    order = np.argsort(-np.abs(grid.k))
    tails = np.cumsum(power[:, order], axis=-1) > tolerance**2 * power.sum(-1, keepdims=True)
    reach = np.abs(grid.k[order][np.argmax(tails.any(axis=0))])
    resolved = problem.duration * float(np.abs(equation.frequency(np.asarray(reach)))) / 4
    return _Ladder(
        problem,
        scheme,
        tolerance,
        max(first, resolved / 16),
        max(guess, resolved),
        cost=1 / equation.degree,
    )


def search(problem: Problem, candidates: Sequence[Scheme], tolerance: float) -> tuple[Run, float]:
    """The first run to meet the tolerance, and its estimated error.

    The next run always goes to the method that is forecast to finish at the lowest cost.
    """
    ladders = [_ladder(problem, scheme, tolerance) for scheme in candidates]
    while open_ladders := [ladder for ladder in ladders if ladder.affordable]:
        ladder = min(open_ladders, key=lambda ladder: ladder.cost * ladder.needed)
        ladder.climb()
        if ladder.last and ladder.estimate <= tolerance:
            return ladder.last, ladder.estimate
    raise _out_of_reach(problem, min(ladders, key=lambda ladder: ladder.estimate), tolerance)


def _out_of_reach(problem: Problem, ladder: _Ladder, tolerance: float) -> SolverError:
    cause = f"tolerance {tolerance:g} is out of reach"
    if ladder.last is None and ladder.failed and ladder.failed.failure:
        failure = ladder.failed.failure
        remedy = f"{ladder.scheme.failure}, even with {ladder.failed.steps} steps"
        return problem.error(cause, remedy, failure.time, failure.field)
    remedy = "loosen it, shorten t_final, or give dt"
    if math.isfinite(ladder.estimate):
        remedy = f"{ladder.counts[-1]} steps left an error of about {ladder.estimate:.1e}; {remedy}"
    return problem.error(
        cause, remedy, float(problem.times[-1]) if ladder.last else 0.0, ladder.worst
    )
