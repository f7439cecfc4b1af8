"""Drives an engine from one saved time to the next, in pieces between which it can be stopped."""

import dataclasses
import itertools
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf import engines
from hinlri_tf.engines import Course, Loop, Progress, cores
from hinlri_tf.solver import arguments, work
from hinlri_tf.solver.problem import Failure, Plan, Problem, Run

_PIECE = 1e5  # The work between two chances for Ctrl-C.
_BLOCK = (
    2**16
)  # The coefficients of saved states that a run holds at once, unless it keeps them all.
_WORTH_KEEPING, _KEPT_EVERY = 0.3, 5.0  # Seconds, for the journal.
_WORTH_THREADS = 1000
_MOST_POINTS_SHARED = 2**22  # Runs on more take turns, to save memory.


def run(*wanted: tuple[Problem, Plan]) -> list[Run]:
    """Makes runs of one batch side by side. The progress of the first is reported."""
    marches = [_March(*pair) for pair in wanted]
    shown, problem = marches[0], marches[0].problem
    batch = len(problem.initial)
    parts = [slice(0, batch)] if problem.on_gpu else [slice(i, i + 1) for i in range(batch)]
    total = (
        batch
        * shown.steps
        * work.of_step(
            problem.equation,
            shown.grid,
            shown.plan.scheme.at(problem.equation, shown.grid, shown.plan.dt * problem.pace),
        )
    )

    def tick() -> None:
        if problem.report:
            done = round(float(shown.shares.mean()) * shown.steps)
            problem.report(shown.plan.scheme.name, done, shown.steps)

    jobs = [march.job(part) for march in marches for part in parts]
    huge = shown.grid.product_points(problem.equation.degree) > _MOST_POINTS_SHARED
    workers = problem.workers if total > _WORTH_THREADS and not huge else 1
    ends = iter(cores.finish(jobs, workers, tick))
    tick()
    return [merged(march.states, [next(ends) for _ in parts]) for march in marches]


def merged(states: np.ndarray, runs: Sequence[Run]) -> Run:
    """A run from its parts."""
    first, failures = runs[0], [run.failure for run in runs if run.failure]
    return Run(
        first.scheme,
        states,
        max((run.grid for run in runs), key=lambda grid: (grid.size, grid.product_points(9))),
        max(run.steps for run in runs),
        min(run.dt for run in runs),
        min(run.next_dt for run in runs),
        first.varying,
        max(run.edge for run in runs),
        min(failures, key=lambda failure: abs(failure.time), default=None),
    )


class _Leg(NamedTuple):
    """Intervals between saved times that are equally long, and so share one step."""

    first: int
    intervals: int
    stride: int  # Steps in each.
    dt: float


def _legs(times: np.ndarray, dt: float) -> list[_Leg]:
    counts, lengths = arguments.schedule(times, dt)
    if counts.size == 1:
        return [_Leg(0, 1, int(counts[0]), float(lengths[0]))]
    changes = np.abs(np.diff(times, 2)) > 8 * np.spacing(np.abs(times).max())
    starts = [0, *np.flatnonzero(changes | (np.diff(counts) != 0)) + 1, counts.size]
    return [
        _Leg(int(a), int(b - a), int(counts[a]), _mean(lengths[a:b]))
        for a, b in itertools.pairwise(starts)
    ]


def _mean(values: np.ndarray) -> float:
    """Exact if they are all equal."""
    return float(values[0] + (values - values[0]).mean())


@dataclasses.dataclass
class _Place:
    """How far some fields have got. With their `Progress`, it is all that a resumed run needs."""

    leg: int
    grid: int  # Its place among the plan's.
    dt: float  # The step that comes next, in the caller's time.
    shortest: float = math.inf
    elapsed: float = 0.0  # Before this leg.
    saved: int = 0  # The index of the last saved time that was reached.


class _March:
    """One run, which any number of jobs share out by field."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.grid = problem, plan, problem.narrowest(plan)
        self.times, self.grids, self.began = problem.times, problem.grids(plan), time.monotonic()
        self.legs = _legs(self.times, problem.span if plan.local else plan.dt)
        self.steps = sum(leg.intervals * leg.stride for leg in self.legs)
        if plan.local:
            self.steps = max(self.steps, math.ceil(problem.span / plan.dt))  # A guess.
        batch, size = problem.initial.shape
        self.states = np.empty((batch, 2 if problem.ends_only else self.times.size, size), complex)
        self.states[:, 0], self.shares = problem.initial, np.zeros(batch)

    def job(self, part: slice) -> cores.Job[Run]:
        """Takes these fields to the end, or to the first failure."""
        problem, plan, journal = self.problem, self.plan, self.problem.journal
        first = (problem.initial if problem.origin is None else problem.origin)[part]
        place = _Place(0, self.grids.index(self.grid), plan.dt)
        now = Progress(problem.grid.resize(problem.initial[part], self.grid))
        now = now._replace(step=plan.dt / self.legs[0].dt)
        if journal:
            settings = plan.scheme.name, *map(float, plan[1:4]), plan.padding, bool(problem.sink)
            name = journal.name(problem.initial[part], self.times, part.start, place.grid, settings)
            place, now = self._recalled(journal.recall(name), part) or (place, now)
        kept, kept_at = place.saved, time.monotonic()
        while place.leg < len(self.legs):
            leg, grid = self.legs[place.leg], self.grids[place.grid]
            now = self._piece(place, now, problem.grid.resize(first, grid), part)
            elapsed = place.elapsed + now.clock * leg.dt
            self.shares[part] = elapsed / problem.span
            if now.failed if isinstance(now.failed, float) else now.failed.any():
                field = int(np.argmax(now.failed))
                mass, start = grid.mass(now.state)[field, 0], problem.grid.mass(first)[field, 0]
                at = self.times[0] + math.copysign(elapsed, self.times[-1] - self.times[0])
                failure = Failure(float(at), part.start + field, math.sqrt(mass / (start or 1.0)))
                dt = now.step * leg.dt if plan.local else plan.dt
                return Run(plan.scheme, self.states, grid, int(now.steps), dt, failure=failure)
            now = self._moved_on(place, now)
            if journal and (
                (problem.sink and place.saved > kept)
                or time.monotonic() - kept_at > _KEPT_EVERY
                or (place.leg == len(self.legs) and time.monotonic() - self.began > _WORTH_KEEPING)
            ):
                numbers = [*dataclasses.astuple(place), *(np.max(x) for x in now[1:])]
                journal.keep(name, now.state, numbers)
                kept, kept_at = place.saved, time.monotonic()
            yield
        grid, self.shares[part] = self.grids[place.grid], 1.0
        if problem.ends_only:
            self.states[part, -1] = grid.resize(now.state, problem.grid)
        used = max(leg.dt for leg in self.legs)
        used = min(place.shortest, problem.span / now.steps) if plan.local else used
        edge = math.sqrt(now.edge) if grid.size == problem.grid.size else 0.0
        return Run(
            plan.scheme, self.states, grid, int(now.steps), used, place.dt, bool(plan.local), edge
        )

    def _recalled(self, kept: Any, part: slice) -> tuple[_Place, Progress] | None:
        """The place in a journal's entry, unless the states before it have been lost."""
        if kept is None:
            return None
        state, (leg, grid, dt, shortest, elapsed, saved, *progress) = kept
        if self.problem.sink and not self.problem.sink.holds(part, int(saved)):
            return None
        return _Place(int(leg), int(grid), dt, shortest, elapsed, int(saved)), Progress(
            state, *progress
        )

    def _piece(self, place: _Place, now: Progress, origin: np.ndarray, part: slice) -> Progress:
        """Advances within one leg and on one grid, and passes on the states that it saves."""
        problem, plan, whole = self.problem, self.plan, self.problem.grid
        leg, grid = self.legs[place.leg], self.grids[place.grid]
        tau, saved = leg.dt * problem.pace, place.saved - leg.first
        loop = Loop(problem.equation, grid, plan.scheme, problem.conserve, bool(plan.local)).at(tau)
        piece = _PIECE // (work.of_step(problem.equation, grid, loop.scheme) * len(origin))
        limit = math.inf if grid == self.grids[-1] else plan.spill**2
        course = Course(origin, tau, now.steps + 1 + piece, limit, plan.local)
        count = leg.intervals - saved
        rows = self.states[part, 1 + place.saved :][:, :count].swapaxes(0, 1)
        if problem.ends_only:
            count = min(count, 1 + _BLOCK // (len(origin) * whole.size))
        direct = grid.size == whole.size and not problem.ends_only
        out = rows if direct else np.empty((count, *origin.shape), complex)
        engine = engines.get(loop, problem.on_gpu)
        now = engine.advance(now, course, (saved + 1) * leg.stride, leg.stride, out)
        if (count := int(now.clock // leg.stride) - saved) and not direct:
            if problem.sink:
                problem.sink.take(
                    part, 1 + place.saved, grid.resize(out[:count], whole).swapaxes(0, 1)
                )
            elif not problem.ends_only:
                rows[:count] = grid.resize(out[:count], whole)
        place.saved += count
        return now

    def _moved_on(self, place: _Place, now: Progress) -> Progress:
        """Goes on to a wider grid or to the next leg, if the time has come."""
        leg = self.legs[place.leg]
        if now.crowded:
            state = self.grids[place.grid].resize(now.state, self.grids[place.grid + 1])
            place.grid += 1
            return now._replace(state=state, steps=now.steps - 1, crowded=0.0, edge=0.0)
        if place.saved < leg.first + leg.intervals:
            return now
        place.leg, place.dt = place.leg + 1, now.step * leg.dt
        place.elapsed += leg.intervals * leg.stride * leg.dt
        place.shortest = min(
            place.shortest, now.shortest * leg.dt if now.shortest < 1 else math.inf
        )
        following = self.legs[min(place.leg, len(self.legs) - 1)]
        return now._replace(clock=0.0, step=place.dt / following.dt, shortest=1.0)
