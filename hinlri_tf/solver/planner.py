"""Finds a method and a step that meet a tolerance.

Each method climbs a ladder of trials. The next piece of work always goes to the method that is
forecast to finish soonest, and the first trial to reach the end within the tolerance is the answer.
"""

import functools
from typing import cast

import numpy as np

from hinlri_tf.equations import Builtin
from hinlri_tf.model import store
from hinlri_tf.schemes import SCHEMES, Scheme
from hinlri_tf.solver.ladder import Economy, Ladder
from hinlri_tf.solver.problem import Failure, Problem, Run
from hinlri_tf.spectral import Grid
from hinlri_tf.support.errors import SolverError

_FIRST = 1200.0  # The least work of a first trial: a second would cost more than that in Python.
_ENTRY = 8000.0  # The forecast work from which further methods are worth a trial.
_INCUMBENCY = 1.5  # Another method must promise to be this much cheaper.
_HOPELESS = 1e6  # Radians, past which a Lawson trial of few steps is not worth making.
_STRONG = 3.0  # The nonlinear change over the run.
_FAST = 10.0  # Radians over the run.
_MANY_TURNS = 1e4  # Radians of the fastest mode that matters, past which an LRI may win.


class _Field:
    """What the initial fields say about the steps, before any trial."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.economy = Economy.of(problem, tolerance)
        rate = problem.equation.nonlinear_rate(problem.grid, problem.initial)
        self.turns = problem.duration * float(np.max(rate))

    def phase(self, share: float) -> float:
        """How far the fastest mode turns, leaving out this share of the norm."""
        problem = self.problem
        turning = np.abs(problem.equation.symbol(problem.grid).imag)
        return problem.duration * float(turning[problem.grid.reach <= problem.reach(share)].max())

    @functools.cached_property
    def rough(self) -> bool:
        """Whether modes that matter fill the grid."""
        return self.problem.reach(self.tolerance) > 0.8

    def ladder(self, scheme: Scheme, budget: float) -> Ladder:
        """A method's ladder, from a step that is short for the nonlinearity or fits a budget."""
        steps = max(6.0, 2 * self.turns)
        if scheme.classical and scheme.order > 1:
            steps = max(steps, 1.5 * (1 + self.turns) * self.tolerance ** (-1 / 4))
        if scheme.family == "etd":
            # These damp the nonlinear term of a mode that turns fast. So would a coarser run.
            steps = max(steps, self.phase(self.tolerance / min(1.0, self.turns + 1e-9)) / 6)
        if scheme.family == "lawson" and self.rough and self.problem.grid.real:
            # A derivative in the nonlinear term makes every phase matter.
            phase = self.phase(self.tolerance)
            steps = max(steps, phase / 30 * (phase > _HOPELESS))
        ladder = Ladder(self.problem, scheme, self.tolerance, self.rough, steps, self.economy)
        ladder.steps *= max(1.0, budget / (len(self.problem.initial) * ladder.remaining))
        return ladder

    def names(self) -> list[str]:
        """The methods that can win on such a field, the likeliest first."""
        equation = self.problem.equation
        if self.rough and not equation.damped:
            names = ["strang", "lawson4"]
        else:
            names = ["split4", "strang", "lawson5"] if equation.splits else ["krogstad", "lawson5"]
        names += ["krogstad"] * (equation.damped and "krogstad" not in names)
        if (self.rough or self.phase(self.tolerance) > _MANY_TURNS) and not self.has_packet:
            names.insert(0 if self.rough else len(names), "midpoint")
        return [name for name in names if SCHEMES[name].supports(equation)]

    @property
    def has_packet(self) -> bool:
        """Whether the spectrum rises again among fast modes.

        There a low-regularity step misses a slow interaction, and so does a coarser one.
        """
        problem, grid = self.problem, self.problem.grid
        fast = problem.duration * np.abs(problem.equation.symbol(grid).imag) > _FAST
        octaves = np.where(fast, np.log2(grid.reach + 1e-9).astype(int) + 31, 0)
        counts = np.bincount(octaves)
        power = np.bincount(octaves, np.sum(np.abs(problem.initial) ** 2, axis=0))
        levels = (power / np.maximum(counts, 1))[1:][counts[1:] > 3]
        return bool(np.any(levels[1:] > 8 * levels[:-1] + self.tolerance**2 * power.sum()))

    def rivals(self, budget: float) -> list[Ladder]:
        """The ladders of all but the likeliest method."""
        problem, names = self.problem, self.names()
        ladders = [self.ladder(SCHEMES[name], budget) for name in names[1:]]
        # On a strong KdV field `midpoint` is of second order, and as fast with shorter steps.
        weak = self.turns < _STRONG or not problem.equation.real
        if "midpoint" in names and isinstance(problem.equation, Builtin) and weak:
            model = store.for_equation(problem.equation)
            shortest, longest = model.corrector.useful_steps(
                cast(Grid, problem.grid), problem.initial
            )
            if shortest < longest:
                ladders.append(learned := self.ladder(model.scheme, budget))
                learned.steps = max(learned.steps, problem.duration / longest)
                learned.most = min(learned.most, problem.duration / (shortest + 1e-300))
        return ladders


def search(problem: Problem, scheme: Scheme | None, tolerance: float) -> tuple[Run, float]:
    """The first run to meet the tolerance, and its estimated error. None leaves the method free."""
    field = _Field(problem, tolerance)
    ladder = field.ladder(scheme or SCHEMES[field.names()[0]], _FIRST)
    ladders, alone, failures = [ladder], scheme is None, []
    while True:
        if alone and (ladder.exhausted or (ladder.remaining > _ENTRY and not ladder.open)):
            ladders, alone = (
                ladders + field.rivals(len(problem.initial) * ladder.remaining / 2),
                False,
            )
        if not (able := [x for x in ladders if not x.exhausted]):
            raise _out_of_reach(problem, ladders, tolerance)
        ladder = min(able, key=lambda x: x.remaining / (_INCUMBENCY if x is ladder else 1))
        ladder.climb()
        run = ladder.trial.run if ladder.trial else None
        assert run
        if ladder.estimate <= tolerance:
            return run, ladder.estimate
        if run.failure:
            failures.append((run.failure, run.dt))
            _check_blow_up(problem, failures)


def _check_blow_up(problem: Problem, failures: list[tuple[Failure, float]]) -> None:
    """Raises if the last trials all failed at one time, and the latest saw the field grow far.

    A formula's field may grow without blowing up, and then be too stiff, so it takes more proof.
    """
    count, growth = (2, 300.0) if isinstance(problem.equation, Builtin) else (3, 1e4)
    now = failures[-1][0]
    if len(failures) >= count and now.growth > growth:
        time = abs(now.time)
        if all(
            abs(f.time - now.time) <= 0.01 * time + 2 * dt < time / 4 for f, dt in failures[-count:]
        ):
            remedy = f"its norm grew {now.growth:.3g} times; choose an earlier t_final"
            raise problem.error("the solution blows up", remedy, now.time, now.field)


def _out_of_reach(problem: Problem, ladders: list[Ladder], tolerance: float) -> SolverError:
    cause = f"tolerance {tolerance:g} is out of reach"
    trials = [ladder.trial for ladder in ladders if ladder.trial]
    if not trials:
        return problem.error(cause, "it would take too many steps; shorten t_final", 0.0, 0)
    trial = max(trials, key=lambda t: (t.share, -t.gaps[-1] if t.gaps else 0))
    assert trial.run
    if failure := trial.run.failure:
        remedy = f"{trial.plan.scheme.failure}, even with {trial.steps:.0f} steps"
        return problem.error(cause, remedy, failure.time, failure.field)
    remedy = (
        f"runs of {trial.steps:.0f} steps were {trial.gaps[-1]:.1e} apart by then; "
        "loosen it, shorten t_final, or give dt"
    )
    return problem.error(cause, remedy, trial.share * problem.times[-1], trial.worst)
