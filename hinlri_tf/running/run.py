"""A problem's fields on their way along a plan, and from there into a sink."""

import dataclasses
import math
import time
from collections.abc import Sequence

import numpy as np

from hinlri_tf.engines import BLOCK
from hinlri_tf.io.solutions import Record, Stored
from hinlri_tf.running import cost
from hinlri_tf.running.march import Failure, March, Taker
from hinlri_tf.running.plan import Plan
from hinlri_tf.running.problem import Fields, Problem
from hinlri_tf.running.sinks import Sink
from hinlri_tf.spectral import Box
from hinlri_tf.support import cores, resources

_WORTH_THREADS = 1000.0  # Counted work.
_SECONDS_PER_FIELD = 1e-5  # Between two reports of progress, each of which looks at every field.
_MOST_POINTS_SHARED = 2**20  # Runs on more take turns, each on all cores, to save memory.
# An observable is checked a quarter of a cell further on, which shows half of the points' error.
_OBSERVED_MARGIN, _ROUND_OFF = 2.0, 1e-14


class Run:
    """One pass from the first saved time to the last.

    Attributes:
      estimate: The error of time stepping, if a search has shown it.
      grid_error: The whole error, if the grid was searched for too.
      largest: Each field's largest norm, if a search has seen it.
      held: The states (batch, times, modes) at the saved times, if a search has kept them.
      disagreement: How far each observable was from a coarser run's and from its own check.
    """

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self.estimate: float | None = None
        self.grid_error: float | None = None
        self.largest = np.zeros(problem.batch)
        self.held: np.ndarray | None = None
        self.disagreement: np.ndarray | None = None
        self._start = problem.state
        self._rewind()

    def _rewind(self) -> None:
        problem = self.problem
        size = problem.batch if problem.on_gpu else 1
        parts = (slice(start, start + size) for start in range(0, problem.batch, size))
        self.marches = [March(problem, self.plan, part, self._start) for part in parts]

    @property
    def is_saved(self) -> np.ndarray:
        """Which times of its schedule are saved ones."""
        times, saved = self.plan.schedule.times, self.problem.times
        return np.ones(times.size, bool) if times.size == saved.size else np.isin(times, saved)

    def observed_at(self, indices: np.ndarray) -> np.ndarray:
        """The observables at some times of its schedule, as (batch, times, numbers)."""
        return np.concatenate([march.observed[:, indices] for march in self.marches])

    @property
    def observed(self) -> dict[str, np.ndarray]:
        """Each observable at its times, as (batch, times)."""
        problem, times = self.problem, self.plan.schedule.times
        if not problem.observables:
            return {}
        order = np.argsort(times)
        values = self.observed_at(order[times.searchsorted(problem.observe_times, sorter=order)])
        kinds = problem.observer(self.grid).reading.is_real.items()
        return {
            name: (values.real if real else values)[..., i] for i, (name, real) in enumerate(kinds)
        }

    def _record(self) -> Record:
        problem, observed = self.problem, self.observed
        errors = {}
        if self.disagreement is not None:
            share = max(self.grid_error or self.estimate or 0.0, _ROUND_OFF)
            for (name, x), distance in zip(observed.items(), self.disagreement, strict=True):
                size = np.abs(x[np.isfinite(x)]).max(initial=0)
                errors[name] = np.maximum(_OBSERVED_MARGIN * distance, share * size)
        values = {name: x if problem.batched else x[0] for name, x in observed.items()}
        return Record(problem.observe_times, values, errors)

    @property
    def steps(self) -> int:
        """Those so far, of the field that took most."""
        return int(max(march.now.steps for march in self.marches))

    @property
    def dt(self) -> float:
        """The longest step or, if they vary, the shortest, in the caller's time."""
        if not self.steps:
            return 0.0
        if not self.plan.local:
            return max(leg.dt for leg in self.plan.legs)
        return min(self.problem.span / self.steps, *(m.place.shortest for m in self.marches))

    @property
    def grid(self) -> Box:
        """The widest that has been used."""
        return self.plan.grids[max(march.place.grid for march in self.marches)]

    @property
    def state(self) -> np.ndarray:
        """The present one, (batch, modes)."""
        return np.concatenate([march.state for march in self.marches])

    @property
    def edge(self) -> float:
        """The largest share of the norm that has been in the whole grid's outermost modes."""
        whole = [m.edge for m in self.marches if m.grid.share(self.problem.grid) == 1]
        return max(whole, default=0.0)

    @property
    def failure(self) -> Failure | None:
        """The earliest."""
        failed = [march for march in self.marches if march.failure]
        return min(failed, key=lambda march: march.elapsed).failure if failed else None

    @property
    def spilled(self) -> float:
        """The same for whichever grid it was on."""
        left = self.plan.spills[: self.plan.grids.index(self.grid)]
        return max(*left, 0.0, *(march.edge for march in self.marches))

    def move_to(self, problem: Problem) -> None:
        """Makes it the run of the same problem on fewer points, which hold the grids it used."""
        used = self.plan.grids.index(self.grid)
        grids, spills = self.plan.grids[: used + 1], self.plan.spills[:used]
        self._start = self.problem.grid.resize(self._start, problem.grid)
        if self.held is not None:
            self.held = self.problem.grid.resize(self.held, problem.grid)
        self.problem, self.plan = (
            problem,
            dataclasses.replace(self.plan, grids=grids, spills=spills),
        )
        for march in self.marches:
            march.problem, march.plan = problem, self.plan

    def work(self, steps: float) -> float:
        """The counted work of so many steps of the whole batch, on its present grid."""
        problem = self.problem
        each = cost.of_run(problem.equation, self.grid, self.plan.scheme, problem.duration, steps)
        return problem.batch * each

    @property
    def _padding(self) -> float:
        """That which gives the points of its widest grid, and at least 1."""
        problem, grid = self.problem, self.grid
        if grid == problem.grid:
            return problem.equation.full_padding
        points = zip(grid.points(problem.equation.degree), problem.frame.points, strict=True)
        return max(1.0, math.floor(100 * min(count / own for count, own in points)) / 100)

    def stored(self, fields: Fields) -> Stored:
        """What was run, as a solution or its file states it, with these fields (batch, ...)."""
        problem, grid = self.problem, self.grid
        whole, padding = problem.grid, problem.padding or self._padding
        choices = ["varying steps"] if self.plan.local else []
        choices += ["graded steps"] if self.plan.graded else []
        if grid.share(whole) < 1:
            choices.append(f"{grid.size / whole.size:.0%} of the modes")
        elif padding != problem.equation.full_padding:
            choices.append("no padding" if padding == 1 else f"padding {padding:.3g}")
        facts = {
            "equation": problem.system.label,
            "method": self.plan.scheme.name,
            "choices": ", ".join(choices),
            "dt": self.dt,
            "steps": self.steps,
            "padding": padding,
            "error_estimate": self.estimate,
            "grid_error": self.grid_error,
        }
        space = {name: x.ravel() for name, x in problem.system.coordinates(problem.shape).items()}
        fields = {name: u if problem.batched else u[0] for name, u in fields.items()}
        return Stored(fields, {"t": problem.times} | space, {}, facts, {}, self._record())

    def deliver(self, sink: Sink) -> None:
        """Gives a sink the fields at every saved time.

        A search's run whose states were not held is made again, to the same bits, since a trial's
        states are worth nothing until it has passed.
        """
        problem, times, everyone = self.problem, self.problem.times, slice(0, self.problem.batch)
        exact = problem.has_closed_form
        sink.begin(problem, self.stored({}))
        known = times.size if exact or self.held is not None else 1
        count = 1 + BLOCK // problem.state.size
        for start in range(0, known, count):
            some = slice(start, min(start + count, known))
            if self.held is not None:
                states = self.held[:, some]
            else:
                states = problem.closed_form(times[some])
            sink.take(everyone, start, problem.fields(states, times[some]))
        if exact and problem.observables:
            self._observe_the_closed_form()
        if known < times.size:
            self._rewind()
            advance([(self, self.plan.schedule.times.size - 1, _Decoding(self, sink))])
        if self.failure:
            remedy = "shorten dt, or give tolerance to tell a blow-up from a step that is too long"
            raise problem.error(self.plan.scheme.failure, remedy, *self.failure[:2])
        sink.end(self.stored({}))

    def _observe_the_closed_form(self) -> None:
        problem, times = self.problem, self.plan.schedule.times
        observer, everyone = problem.observer(problem.grid), slice(0, problem.batch)
        found = []
        for some in np.array_split(
            times, min(times.size, 1 + times.size * problem.state.size // BLOCK)
        ):
            states = problem.closed_form(some).swapaxes(0, 1)
            found.append([observer(states, some, everyone, between) for between in (False, True)])
        observed, checked = np.concatenate(found, 2)
        for march in self.marches:
            march.observed = observed[march.part]
        if not problem.dt:
            self.disagreement = np.nan_to_num(np.abs(observed - checked)).max((0, 1))


def advance(wanted: Sequence[tuple[Run, int, Taker]]) -> None:
    """Takes runs side by side, each to a time of its schedule. The first's progress is reported."""
    shown, problem = wanted[0][0], wanted[0][0].problem

    reported_at = -math.inf

    def tick(at_once: bool = False) -> None:
        """Reports the progress, but not for each of a large batch's many short pieces."""
        nonlocal reported_at
        pause = _SECONDS_PER_FIELD * (len(shown.marches) - 1)
        if problem.progress and (at_once or time.monotonic() >= reported_at + pause):
            share = np.mean([march.elapsed for march in shown.marches]) / problem.span
            steps, reported_at = shown.plan.steps, time.monotonic()
            problem.progress(shown.plan.scheme.name, round(share * steps), steps)

    marches = [(march, goal, taker) for run, goal, taker in wanted for march in run.marches]
    small = shown.work(shown.plan.steps) < _WORTH_THREADS
    workers = 1 if small else problem.workers or resources.cores()
    at_once = resources.threads(problem.samples.shape[1], workers)
    if math.prod(shown.grid.points(problem.equation.degree)) > _MOST_POINTS_SHARED:
        at_once = 1

    unfinished = set(range(len(marches)))

    def threads() -> int:
        """The cores are shared out among the marches under way."""
        return resources.team(problem.grid.size, workers // min(len(unfinished), at_once))

    def job(index: int, march: March, goal: int, taker: Taker) -> cores.Job[None]:
        yield from march.job(goal, taker, threads)
        unfinished.remove(index)

    cores.finish([job(index, *each) for index, each in enumerate(marches)], at_once, tick)
    tick(at_once=True)


class _Decoding:
    """Turns a run's states at the saved times into samples, for a sink."""

    def __init__(self, run: Run, sink: Sink) -> None:
        self.problem, self.sink, self.durable = run.problem, sink, sink.durable
        # The index in the schedule of each saved time.
        self.saved = np.flatnonzero(run.is_saved)

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        first, last = np.searchsorted(self.saved, [index, index + states.shape[1]])
        if last - first < states.shape[1]:
            states = states[:, self.saved[first:last] - index]
        if last > first:
            fields = self.problem.fields(states, self.problem.times[first:last], part)
            self.sink.take(part, int(first), fields)

    def wants(self, index: int, count: int) -> bool:
        return bool(np.ptp(self.saved.searchsorted([index, index + count])))

    def holds(self, part: slice, index: int) -> bool:
        return self.sink.written(part) >= int(np.searchsorted(self.saved, index, "right"))
