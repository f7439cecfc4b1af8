"""Drives an engine along a plan, in pieces between which it can be stopped and resumed."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from hinlri_tf import engines
from hinlri_tf.engines import BLOCK, Course, Loop, Progress
from hinlri_tf.running import cost, journal
from hinlri_tf.running.plan import Leg, Plan
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import STAGGER, Box
from hinlri_tf.support import cores

_PIECE = 1e5  # The work between two chances for Ctrl-C...
_LEAST_TERMS = 32  # ...but for so many nonlinear terms: to begin and end a piece takes some three.
_GPU_SPEED = 200  # A piece on a GPU has so many times the work.
_ROOM_TO_OBSERVE = 4  # Blocks. Observations may be only a step apart, and a piece should be longer.


class Taker(Protocol):
    """Takes a march's states at the times of its schedule, from any thread."""

    durable: bool  # Whether what it has taken outlasts a kill.

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        """Takes some fields' states (fields, times, modes), from the time `index` on."""

    def wants(self, index: int, count: int) -> bool:
        """Whether it needs any of the states at so many times."""

    def holds(self, part: slice, index: int) -> bool:
        """Whether it can do without these fields' states up to the time `index`."""


class Failure(NamedTuple):
    """Where a run stopped: the caller's time, the field, and by what factor its norm had grown."""

    time: float
    field: int
    growth: float
    is_crowded: bool = False  # Whether it only passed the spill of its last grid.


@dataclasses.dataclass
class _Place:
    """How far a march has got. With its `Progress`, it is all that a resumed one needs."""

    leg: int = 0
    grid: int = 0  # Its place among the plan's.
    dt: float = 0.0  # The step that comes next, in the caller's time.
    shortest: float = math.inf
    elapsed: float = 0.0  # Before this leg.
    landed: int = 0  # The index of the last time of the schedule that was reached.


class March:
    """The fields of a run that an engine takes at once: one, or on a GPU all.

    Attributes:
      observed: The observables at the times of its schedule, as (fields, times, numbers). If the
        plan checks them, one more row has how far each has been from its check.
    """

    def __init__(self, problem: Problem, plan: Plan, part: slice, start: np.ndarray) -> None:
        self.problem, self.plan, self.part = problem, plan, part
        self.place = _Place()
        self.now = Progress(self._onto(plan.grids[0], start[part]), step=plan.first)
        self.failure: Failure | None = None
        self._recalled, self._kept_at = False, time.monotonic()
        rows = plan.schedule.times.size + plan.checks_observables
        self.observed = np.full((len(start[part]), rows, len(problem.observables)), np.nan, complex)
        self._observe(0, self.now.state[None])

    @property
    def grid(self) -> Box:
        """The one that it is on."""
        return self.plan.grids[self.place.grid]

    @property
    def state(self) -> np.ndarray:
        """The present one, on the problem's grid."""
        return self._back(self.now.state)

    def _onto(self, grid: Box, c: np.ndarray) -> np.ndarray:
        """States of the problem, as the plan has them on one of its grids."""
        return self._shifted(self.problem.grid, grid, c, grid, 1)

    def _back(self, c: np.ndarray) -> np.ndarray:
        """The inverse, from the present grid."""
        return self._shifted(self.grid, self.problem.grid, c, self.grid, -1)

    def _shifted(self, source: Box, target: Box, c: np.ndarray, own: Box, sign: int) -> np.ndarray:
        moved = source.resize(c, target)
        if self.plan.staggered:
            moved = moved.copy() if moved is c else moved
            points = own.points(self.problem.equation.degree)
            target.shift(moved, [sign * math.tau / STAGGER / count for count in points])
        return np.asarray(moved)

    @property
    def edge(self) -> float:
        """The largest share of the norm in this grid's outermost modes, but while it was faint."""
        now = self.now
        if not now.peak:
            return math.sqrt(now.edge)
        return math.sqrt(min(now.edge, now.outer / now.peak / engines.SMALLEST_NORM**2))

    @property
    def elapsed(self) -> float:
        """The caller's time since the start, in size."""
        legs = self.plan.legs
        return self.place.elapsed + self.now.clock * legs[min(self.place.leg, len(legs) - 1)].dt

    def job(
        self, goal: int, taker: Taker, threads: Callable[[], int] = lambda: 1
    ) -> cores.Job[None]:
        """Goes on to the time of the schedule with this index, or to a failure.

        Before each piece it asks how many threads it may take.
        """
        if self.problem.journal and not self._recalled:
            self._recall(taker)
            yield
        while self.place.landed < goal and not self.failure:
            before = self.place.landed
            self._piece(goal, taker, threads())
            if np.any(self.now.failed) or (self.now.crowded and self.grid is self.plan.grids[-1]):
                self._fail()
                return
            self._move_on()
            if self.problem.journal and taker.holds(self.part, self.place.landed):
                self.keep(at_once=taker.durable and self.place.landed > before)
            yield

    def _piece(self, goal: int, taker: Taker, threads: int) -> None:
        """Advances within one leg and on one grid, and passes on the states that it lands on."""
        problem, place, shape = self.problem, self.place, self.now.state.shape
        leg, on_gpu = self.plan.legs[place.leg], problem.on_gpu and not self.plan.local
        loop, landed = self._loop(leg), place.landed - leg.first
        each = cost.of_step(problem.equation, self.grid, loop.scheme) * shape[0]
        steps = max(_PIECE * threads // each, _LEAST_TERMS // loop.scheme.cost, 1)
        course = self._course(leg, 1 + _GPU_SPEED * _PIECE // each if on_gpu else steps, on_gpu)
        room = 1 + BLOCK * (_ROOM_TO_OBSERVE if problem.observables else 1) // (
            shape[0] * problem.grid.size
        )
        out = np.empty((min(leg.intervals - landed, goal - place.landed, room), *shape), complex)
        engine, next_landing = engines.get(loop, on_gpu), (landed + 1) * leg.stride
        self.now = engine.advance(self.now, course, next_landing, leg.stride, out, threads)
        count = int(self.now.clock // leg.stride) - landed
        if count:
            self._observe(place.landed + 1, out[:count])
            if taker.wants(place.landed + 1, count):
                taker.take(self.part, place.landed + 1, self._back(out[:count]).swapaxes(0, 1))
            place.landed += count

    def _observe(self, index: int, states: np.ndarray) -> None:
        """Records the observables of states (times, fields, modes), from the time `index` on."""
        if not self.problem.observables:
            return
        if self.plan.staggered:
            states = self._shifted(self.grid, self.grid, states, self.grid, -1)
        some, observer = slice(index, index + len(states)), self.problem.observer(self.grid)
        times = self.plan.schedule.times[some]
        self.observed[:, some] = values = observer(states, times, self.part)
        if self.plan.checks_observables:
            for place in np.flatnonzero(np.isin(times, self.problem.checked_times))[:, None]:
                checked = observer(states[place], times[place], self.part, is_check=True)
                apart = np.abs(checked - values[:, place])[:, 0]
                self.observed[:, -1] = np.fmax(self.observed[:, -1].real, apart)

    @property
    def _is_narrow(self) -> bool:
        return self.grid.share(self.problem.grid) < 1

    def _loop(self, leg: Leg) -> Loop:
        problem, plan = self.problem, self.plan
        staggers = plan.staggered is not None and not problem.equation.uniform
        flags = problem.conserve, bool(plan.local), staggers, self._is_narrow
        return Loop(problem.equation, self.grid, plan.scheme, *flags).at(leg.dt * problem.pace)

    def _course(self, leg: Leg, steps: float, on_gpu: bool) -> Course:
        problem, plan = self.problem, self.plan
        needs_origin = problem.conserve or on_gpu
        return Course(
            tau=leg.dt * problem.pace,
            mass=problem.masses[self.part],
            origin=self._onto(self.grid, problem.state[self.part]) if needs_origin else 0.0,
            budget=self.now.steps + steps,
            limit=[*plan.spills, math.inf][self.place.grid] ** 2,
            tolerance=plan.local,
            stagger=float(bool(plan.staggered)),
            start=plan.schedule.times[leg.first],
        )

    def _move_on(self) -> None:
        """Takes a wider grid or the next leg, if the time has come."""
        place, now, legs = self.place, self.now, self.plan.legs
        leg = legs[place.leg]
        if now.crowded:
            state = self._onto(self.plan.grids[place.grid + 1], self.state)
            steps = now.steps - 1 if self._is_narrow else now.steps
            place.grid += 1
            now = self.now = now._replace(
                state=state, steps=steps, crowded=0.0, edge=0.0, outer=0.0
            )
        if place.landed == leg.first + leg.intervals:
            place.leg, place.dt = place.leg + 1, now.step * leg.dt
            place.elapsed += leg.intervals * leg.stride * leg.dt
            if now.shortest < 1:
                place.shortest = min(place.shortest, now.shortest * leg.dt)
            step = min(1.0, place.dt / legs[min(place.leg, len(legs) - 1)].dt)
            self.now = now._replace(clock=0.0, step=step, shortest=1.0)

    def _fail(self) -> None:
        problem, field = self.problem, int(np.argmax(self.now.failed))
        start = problem.masses[self.part][field, 0]
        mass = max(self.now.peak, start)
        at = problem.time_at(self.elapsed / problem.span)
        growth = math.sqrt(mass / (start or 1.0))
        self.failure = Failure(float(at), self.part.start + field, growth, bool(self.now.crowded))

    def keep(self, at_once: bool = False) -> None:
        """Writes its place into the journal, if enough work has been done since the last time."""
        assert self.problem.journal
        if self._recalled and (at_once or time.monotonic() - self._kept_at > journal.KEPT_EVERY):
            numbers = [*dataclasses.astuple(self.place), *(np.max(x) for x in self.now[1:])]
            numbers += self.observed.view(float).ravel().tolist()
            self.problem.journal.keep(self._name, self.now.state, numbers)
            self._kept_at = time.monotonic()

    def _recall(self, taker: Taker) -> None:
        """Skips to the place in the journal, unless the states before it have been lost."""
        problem, notes, part = self.problem, self.problem.journal, self.part
        assert notes
        self._recalled, self._name = True, notes.name(*self.plan.definition, part, taker.durable)
        kept = notes.recall(self._name)
        if kept is None and problem.dt and not problem.equation.tapers:
            fixed = self.plan.scheme.name, problem.dt, 0.0, 0.0, None, True
            kept = notes.recall(
                notes.first_name(problem.state[part], problem.times, part.start, 0, fixed)
            )
        if kept is None:
            return
        leg, grid, dt, shortest, elapsed, landed, *rest = kept[1].tolist()
        progress, observed = np.split(rest, [len(rest) - 2 * self.observed.size])
        if taker.holds(part, int(landed)):
            self.place = _Place(int(leg), int(grid), dt, shortest, elapsed, int(landed))
            self.now = Progress(kept[0], *progress.tolist())
            self.observed = observed.view(complex).reshape(self.observed.shape)
