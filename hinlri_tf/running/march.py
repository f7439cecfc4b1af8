"""Drives an engine along a plan, in pieces between which it can be stopped and resumed."""

import dataclasses
import math
import time
from typing import NamedTuple, Protocol

import numpy as np

from hinlri_tf import engines
from hinlri_tf.engines import Course, Loop, Progress
from hinlri_tf.running import cost, journal
from hinlri_tf.running.plan import Plan
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import Box
from hinlri_tf.support import cores

BLOCK = 2**17  # The coefficients of states on their way to a taker that are held at once.
_PIECE = 1e5  # The work between two chances for Ctrl-C.
# A piece on a GPU has so many times the steps. It copies the state, and rebuilds the multipliers.
_GPU_SPEED = 200


class Taker(Protocol):
    """Takes a march's states at the times of its schedule, from any thread."""

    durable: bool  # Whether what it has taken outlasts a kill.

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        """Takes some fields' states (fields, times, modes), from the time `index` on."""

    def holds(self, part: slice, index: int) -> bool:
        """Whether it can do without these fields' states up to the time `index`."""


class Failure(NamedTuple):
    """Where a run stopped: the caller's time, the field, and by what factor its norm had grown."""

    time: float
    field: int
    growth: float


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
    """The fields of a run that an engine takes at once: one, or on a GPU all."""

    def __init__(self, problem: Problem, plan: Plan, part: slice) -> None:
        self.problem, self.plan, self.part = problem, plan, part
        self.place = _Place()
        self.now = Progress(
            problem.grid.resize(problem.state[part], plan.grids[0]), step=plan.first
        )
        self.failure: Failure | None = None
        self._recalled, self._kept_at = False, time.monotonic()

    @property
    def grid(self) -> Box:
        """The one that it is on."""
        return self.plan.grids[self.place.grid]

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

    def job(self, goal: int, taker: Taker) -> cores.Job[None]:
        """Goes on to the time of the schedule with this index, or to a failure."""
        if self.problem.journal and not self._recalled:
            self._recall(taker)
            yield
        while self.place.landed < goal and not self.failure:
            before = self.place.landed
            self._piece(goal, taker)
            if np.any(self.now.failed):
                self._fail()
                return
            self._move_on()
            if self.problem.journal and taker.holds(self.part, self.place.landed):
                self.keep(at_once=taker.durable and self.place.landed > before)
            yield

    def _piece(self, goal: int, taker: Taker) -> None:
        """Advances within one leg and on one grid, and passes on the states that it lands on."""
        problem, plan, place, grid = self.problem, self.plan, self.place, self.grid
        leg, origin = plan.legs[place.leg], problem.grid.resize(problem.state[self.part], grid)
        tau, landed = leg.dt * problem.pace, place.landed - leg.first
        loop = Loop(problem.equation, grid, plan.scheme, problem.conserve, bool(plan.local)).at(tau)
        steps = 1 + _PIECE // (cost.of_step(problem.equation, grid, loop.scheme) * len(origin))
        on_gpu = problem.on_gpu and not plan.local
        if on_gpu:
            steps *= _GPU_SPEED
        limit = math.inf if grid is plan.grids[-1] else plan.spill**2
        course = Course(origin, tau, self.now.steps + steps, limit, plan.local)
        room = 1 + BLOCK // (len(origin) * problem.grid.size)
        out = np.empty(
            (min(leg.intervals - landed, goal - place.landed, room), *origin.shape), complex
        )
        engine = engines.get(loop, on_gpu)
        self.now = engine.advance(self.now, course, (landed + 1) * leg.stride, leg.stride, out)
        count = int(self.now.clock // leg.stride) - landed
        if count:
            states = grid.resize(out[:count], problem.grid).swapaxes(0, 1)
            taker.take(self.part, place.landed + 1, states)
            place.landed += count

    def _move_on(self) -> None:
        """Takes a wider grid or the next leg, if the time has come."""
        place, now, legs = self.place, self.now, self.plan.legs
        leg = legs[place.leg]
        if now.crowded:
            state = self.grid.resize(now.state, self.plan.grids[place.grid + 1])
            place.grid += 1
            self.now = now._replace(
                state=state, steps=now.steps - 1, crowded=0.0, edge=0.0, outer=0.0
            )
        elif place.landed == leg.first + leg.intervals:
            place.leg, place.dt = place.leg + 1, now.step * leg.dt
            place.elapsed += leg.intervals * leg.stride * leg.dt
            if now.shortest < 1:
                place.shortest = min(place.shortest, now.shortest * leg.dt)
            step = min(1.0, place.dt / legs[min(place.leg, len(legs) - 1)].dt)
            self.now = now._replace(clock=0.0, step=step, shortest=1.0)

    def _fail(self) -> None:
        problem, field = self.problem, int(np.argmax(self.now.failed))
        mass = self.grid.mass(self.now.state)[field, 0]
        start = problem.grid.mass(problem.state[self.part])[field, 0]
        at = problem.time_at(self.elapsed / problem.span)
        self.failure = Failure(float(at), self.part.start + field, math.sqrt(mass / (start or 1.0)))

    def keep(self, at_once: bool = False) -> None:
        """Writes its place into the journal, if enough work has been done since the last time."""
        assert self.problem.journal
        if self._recalled and (at_once or time.monotonic() - self._kept_at > journal.KEPT_EVERY):
            numbers = [*dataclasses.astuple(self.place), *(np.max(x) for x in self.now[1:])]
            self.problem.journal.keep(self._name, self.now.state, numbers)
            self._kept_at = time.monotonic()

    def _recall(self, taker: Taker) -> None:
        """Skips to the place in the journal, unless the states before it have been lost."""
        problem, notes, part = self.problem, self.problem.journal, self.part
        assert notes
        self._recalled, self._name = True, notes.name(*self.plan.definition, part, taker.durable)
        kept = notes.recall(self._name)
        if kept is None and problem.dt:
            fixed = self.plan.scheme.name, problem.dt, 0.0, 0.0, None, True
            kept = notes.recall(
                notes.first_name(problem.state[part], problem.times, part.start, 0, fixed)
            )
        if kept is None:
            return
        leg, grid, dt, shortest, elapsed, landed, *progress = kept[1].tolist()
        if taker.holds(part, int(landed)):
            self.place = _Place(int(leg), int(grid), dt, shortest, elapsed, int(landed))
            self.now = Progress(kept[0], *progress)
