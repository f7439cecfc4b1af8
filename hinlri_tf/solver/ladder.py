"""One method's trials, with ever more steps, and what they say of the steps that it needs."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.schemes import Scheme, forms
from hinlri_tf.solver import work
from hinlri_tf.solver.problem import Plan, Problem
from hinlri_tf.solver.trial import ROUND_OFF, Trial
from hinlri_tf.spectral import Modes
from hinlri_tf.support import limits

_CONVERGING = 0.3  # Runs further apart than this say nothing about the error.
_SPILL = 0.25  # Of the tolerance: the norm that a narrower grid may have in its outermost modes.
_LEAN, _LEAN_FROM = 1.25, 500  # The padding that is tried first, from so many modes.
_MOST_RISE = 6.0  # Of the steps, from one trial to the next.
_CLOSE, _WIDE = 1.35, 2.15  # The usual ratios of a trial's two step counts.
_OVERHEAD_MODES = 128


class _Miss(NamedTuple):
    """A trial that was given up: its steps, its forecast error over the tolerance, and when."""

    steps: float = math.nan
    excess: float = math.nan
    share: float = math.nan
    gap: float = math.nan


@dataclasses.dataclass
class Economy:
    """What the classical methods may save on the grid. What one learns of it holds for all."""

    spill: float
    padding: float | None
    doubts: int = 0

    @classmethod
    def of(cls, problem: Problem, tolerance: float) -> "Economy":
        """The boldest."""
        lean = problem.equation.degree > 2 or problem.equation.splits
        return cls(_SPILL * tolerance, _LEAN if lean and problem.grid.size >= _LEAN_FROM else None)

    def doubt(self, rough: bool) -> None:
        """Gives up the narrow grids first, and then the lack of padding."""
        self.spill, self.doubts = self.spill / 300, self.doubts + 1
        self.padding = None if rough or self.doubts > 1 else self.padding


class Ladder:
    """A method's search for its step.

    Attributes:
      rough: Whether modes that matter fill the grid.
      steps: How many the trial under way takes, or else the next.
      most: How many are allowed.
      trial: The latest.
      open: Whether that one is still under way.
    """

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        tolerance: float,
        rough: bool,
        steps: float,
        economy: Economy,
    ) -> None:
        self.problem, self.scheme, self.tolerance, self.rough = problem, scheme, tolerance, rough
        step = len(problem.initial) * work.of_step(problem.equation, problem.grid, scheme)
        most = limits.MAX_SEARCH_WORK / (problem.initial.size + _OVERHEAD_MODES)
        self.steps, self.most = steps, min(most, problem.budget / step)
        self.trial: Trial | None = None
        self.open = False
        self._needed, self._miss, self._safety = 0.0, _Miss(), math.inf
        self._local = tolerance / 20 * bool(scheme.attempt and not problem.on_gpu)
        self._economy = economy
        self._resolving = self._resolve(problem.grid)

    @property
    def exhausted(self) -> bool:
        """Whether more steps cannot help, or are past the limits."""
        return not self.open and self.steps > self.most

    @property
    def plan(self) -> Plan:
        """The next trial's finer run."""
        # Evenly spaced saved times each take the same whole number of steps.
        unit = self.problem.even_intervals
        dt = self.problem.span / (unit * math.ceil(self.steps / unit))
        spill = self._economy.spill * self.scheme.classical
        return Plan(self.scheme, dt, self._local, spill, self._economy.padding)

    @property
    def remaining(self) -> float:
        """The counted work until this method should have met the tolerance."""
        trial, problem = self.trial, self.problem
        if self.open and trial:
            return trial.work * (1 - trial.share)
        grid = trial.run.grid if trial and trial.run else problem.narrowest(self.plan)
        steps = max(self.steps, math.sqrt(self.steps * self._needed), problem.times.size - 1)
        return work.of_run(problem, grid, self.scheme, steps)

    @property
    def estimate(self) -> float:
        """The error of the latest trial, if it has reached the end."""
        trial = self.trial
        if not trial or trial.share < 1 or trial.gaps[-1] > _CONVERGING:
            return math.inf
        return self._error(trial)

    def _error(self, trial: Trial) -> float:
        # A splitting cuts off what leaves the grid after each stage, which is a first-order error.
        assert trial.run
        cut = self.scheme.family == "splitting" and trial.run.edge > self.tolerance
        return (3.0 if cut and self.scheme.order > 2 else self._safety) * trial.gaps[-1] + ROUND_OFF

    def climb(self) -> None:
        """Takes the trial to its next stop, and gives it up if it is bound to miss."""
        if not self.open or not self.trial:
            ratio, self._safety = self._margins()
            self.trial, self.open = Trial(self.problem, self.plan, ratio), True
        trial = self.trial
        trial.advance()
        assert trial.run
        if trial.run.failure or trial.gaps[-1] > _CONVERGING:
            self._give_up(trial, math.inf)
            return
        excess = self._error(trial) / self.tolerance
        seen, miss = _growth(trial), self._miss
        power = min(max(seen, 0.2 if self.rough else 0.5), 1.3 if trial.share > 0.2 else 1.0)
        power = power if len(trial.gaps) > 1 else 0.3 if self.rough else 0.8
        if excess > 1 or excess / trial.share ** (min(seen, power) - 0.3) > 1.3:
            self._give_up(trial, excess / trial.share**power)
        elif not self._local and miss.share <= 1.1 * trial.share < 0.1:
            overshot = trial.steps > 2.5 * miss.steps and excess / trial.share**power < 0.1
            if overshot:
                self.open, self.steps, self._needed = False, math.sqrt(trial.steps * miss.steps), 0

    def _margins(self) -> tuple[float, float]:
        """The ratio of a trial's step counts, and that of the error to the runs' distance."""
        order = self.scheme.order
        if not self.scheme.classical or order == 1:
            exact = order > 1 and forms.of(self.problem.equation).exact
            return _WIDE, max(2.5 / order**1.2, self._hidden()) * (0.8 if exact else 1.0)
        if self.scheme.family == "etd":
            return _CLOSE, max(0.85, self._hidden() / 2)
        # A classical method's two errors are independent where steps resonate. Elsewhere they
        # fall at its order, but a splitting of a rough field has a first-order part.
        room = self.steps / self._resolving * _CLOSE if self._resolving else 0.0
        if order > 2 or (room < _CLOSE - 0.01 and self.rough):
            return (_CLOSE, 0.85) if order > 2 else (1.55, 0.85)
        ratio = min(max(room, _CLOSE), 2.05) if room > 1.3 else 1.55
        power = 1.9 if not self.rough else 1.6 if ratio < 1.4 else 1.0
        return ratio, max(1.05 / (ratio**power - 1), 0.7)

    def _hidden(self) -> float:
        """The error over the distance, if the modes that neither run resolves share their bias."""
        problem, steps = self.problem, self.steps
        turns = problem.duration * np.abs(problem.equation.symbol(problem.grid).imag) / math.pi
        power = np.abs(problem.initial) ** 2 * problem.grid.multiplicity
        fast, parting = (
            power @ (turns > steps),
            power @ ((turns > steps / _WIDE) & (turns <= steps)),
        )
        floor = self.tolerance**2 * power.sum(-1) + 1e-300
        return min(0.65 * math.sqrt(np.max(fast / (parting + floor))), 12.0)

    def _give_up(self, trial: Trial, excess: float) -> None:
        """Chooses the next trial, from the error that this one would have had."""
        steps, before = trial.steps, self._miss
        self.open, self._miss = (
            False,
            _Miss(steps, excess, trial.share, trial.gaps[-1] if trial.gaps else math.nan),
        )
        flat = (
            abs(self._miss.gap / before.gap - 1) < 0.15
            and abs(trial.share / before.share - 1) < 0.2
        )
        if (
            flat
            and math.isfinite(excess)
            and self.scheme.classical
            and not self.rough
            and self._economy.doubts < 2
        ):
            # More steps changed nothing, so the grid is to blame.
            self._economy.doubt(self.rough)
            self.steps, self._needed, self._miss = before.steps, 0.0, _Miss()
            self._local *= (steps / before.steps) ** 5
            return
        stalled = math.isfinite(excess) and excess * steps > before.excess * before.steps
        order, hopeful, likely = float(self.scheme.order), 3.0, 3.0
        if math.isfinite(excess):
            fall = excess / (0.6 if trial.share == 1 else 0.5)
            hopeful = fall ** (1 / order)
            if self.rough or not self.scheme.classical:
                seen = math.log(before.excess / excess) / math.log(max(steps / before.steps, 1.1))
                order = min(order, max(seen, 1.3)) if math.isfinite(seen) else order**0.7
            likely = fall ** (1 / order)
        self.steps = steps * min(max(likely, 1.5 if stalled else 1.2), _MOST_RISE)
        assert trial.run
        self._needed, self._resolving = steps * likely, (resolving := self._resolve(trial.run.grid))
        if 1.05 * steps < resolving:
            self._needed = min(self._needed, resolving)
            self.steps = resolving if resolving < 1.3 * self.steps else self.steps
        self._local *= (steps / self.steps) ** 5
        # What more steps do not cure may be the narrow grid's doing, or the lack of padding.
        if self.scheme.classical and stalled and (excess < 3 or steps >= resolving > 0):
            self._economy.doubt(self.rough)
        elif excess < 30 and trial.share > 0.2:
            self._economy.spill /= min(excess, 4.0) ** 0.5
        noise = bool(trial.gaps) and trial.gaps[0] < ROUND_OFF * math.sqrt(steps * trial.shares[0])
        if steps * hopeful > self.most or (noise and stalled) or 0 < self._local < 1e-17:
            self.most = 0

    def _resolve(self, grid: Modes) -> float:
        """The steps from which neither run can resonate, where errors often collapse; or 0."""
        if not self.scheme.classical or self._local:
            return 0.0
        turning = float(np.abs(self.problem.equation.symbol(grid).imag).max())
        # A complex field makes waves in pairs, whose phases add.
        period = (2 if grid.real else 1) * math.pi
        return 1.03 * _CLOSE * self.problem.duration * turning / period


def _growth(trial: Trial) -> float:
    """The power of time at which the error seems to grow; 0 until there is any sign."""
    if len(trial.gaps) < 2:
        return 0.0
    (before, now), (earlier, later) = trial.gaps[-2:], trial.shares[-2:]
    return math.log(now / before) / math.log(later / earlier)
