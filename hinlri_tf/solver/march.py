"""Drives an engine from one saved time to the next, in pieces that Ctrl-C can part."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hinlri_tf import engines
from hinlri_tf.engines import Course, Loop, Progress, cores
from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.solver import arguments, work
from hinlri_tf.spectral import Modes
from hinlri_tf.support.errors import SolverError

# Told the method, the steps taken and the steps in all, for each run that a solve makes.
Reporter = Callable[[str, int, int], None]

_PIECE = 1e5  # The work between two chances for Ctrl-C.
_WORTH_THREADS = 1000
_MOST_POINTS_SHARED = 2**22  # Runs on more take turns, to save memory.


class Plan(NamedTuple):
    """How to make one run.

    Attributes:
      dt: The longest step, in the caller's time; or the first, if steps vary.
      local: The error allowed in each step, if steps are to vary.
      spill: The share of the norm that may reach the outermost modes before the run moves to a
        wider grid. With 0 it stays on the whole grid.
      padding: The most points for products, over the field's own. None allows no aliasing.
    """

    scheme: Scheme
    dt: float
    local: float = 0.0
    spill: float = 0.0
    padding: float | None = None


class Failure(NamedTuple):
    """Where a run stopped: the caller's time, the field, and by what factor its norm had grown."""

    time: float
    field: int
    growth: float


@dataclasses.dataclass
class Run:
    """A pass from the first saved time to the last, or as far as it got."""

    scheme: Scheme
    states: np.ndarray  # (batch, times, modes), canonical.
    grid: Modes  # The widest that was used.
    steps: int = 0  # Of the field that took most.
    dt: float = 0.0  # The longest step, or if they vary the shortest, in the caller's time.
    next_dt: float = 0.0  # The step that would come next.
    varying: bool = False
    edge: float = 0.0  # The largest share of the norm in the whole grid's outermost modes.
    failure: Failure | None = None


@dataclasses.dataclass(frozen=True)
class Problem:
    """Canonical initial coefficients (batch, modes), and the caller's times to save them at.

    Attributes:
      pace: Canonical time per unit of the caller's. It is negative if the steps are.
      budget: The most counted work that one run of a search may take.
      origin: The coefficients at time zero, if this is a later part of a run.
    """

    equation: Equation
    grid: Modes
    initial: np.ndarray
    times: np.ndarray
    pace: float = 1.0
    batched: bool = False
    conserve: bool = False
    report: Reporter | None = None
    workers: int | None = None
    budget: float = math.inf
    origin: np.ndarray | None = None

    @property
    def span(self) -> float:
        """The length of the run in the caller's time."""
        return abs(float(self.times[-1] - self.times[0]))

    @property
    def duration(self) -> float:
        """The length of the run in canonical time."""
        return self.span * abs(self.pace)

    @property
    def on_gpu(self) -> bool:
        """Whether the whole batch goes to TensorFlow at once."""
        return engines.wants_gpu(self.initial.size)

    @functools.cached_property
    def even_intervals(self) -> int:
        """The number of intervals between saved times if they are equal, and otherwise 1."""
        spans = self.times[1:] - self.times[:-1]
        return spans.size if spans.max() - spans.min() <= 1e-9 * abs(spans[0]) else 1

    def grids(self, plan: Plan) -> list[Modes]:
        """The grids that a run may pass through, narrowest first."""
        if not plan.spill or self.conserve or self.on_gpu:
            return [self.grid]
        widest = self.grid if plan.padding is None else self.grid.padded_by(plan.padding)
        # Fewer points could miss a feature of a coefficient.
        narrow = self.grid.narrower if self.equation.uniform else []
        return [*(grid for grid in narrow if grid != widest), widest]

    def narrowest(self, plan: Plan) -> Modes:
        """The first of them whose outermost modes hold no more of the norm than may spill."""
        *narrow, widest = self.grids(plan)
        needed = max(self.reach(plan.spill) / engines.EDGE, self._spectrum[2]) if narrow else 1.0
        return next((grid for grid in narrow if grid.share(self.grid) >= needed), widest)

    @property
    def sparse(self) -> bool:
        """Whether harmonics could leave the grid without passing through its outermost modes."""
        return self._spectrum[2] >= 1

    def reach(self, share: float) -> float:
        """The reach past which each field has at most this share of its norm."""
        levels, tails, _ = self._spectrum
        return float(levels[tails.size - tails[::-1].searchsorted(share**2, "right")])

    @functools.cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each reach, the most mass that a field has past it, and the least useful width."""
        order, levels = self.grid.outwards
        power = (self.initial.real**2 + self.initial.imag**2) * self.grid.multiplicity
        power = power[:, order] / (power.sum(-1, keepdims=True) + 1e-300)
        tails = np.append(np.cumsum(power[:, :0:-1], -1).max(0)[::-1], 0.0)
        # The harmonics of a sparse spectrum must not be able to leap the outermost modes.
        strong = (power > 1e-4 * power.max(-1, keepdims=True)).any(0)
        gap = np.diff(levels[strong], prepend=0.0).max(initial=0.0)
        return levels, tails, float(gap) / (1 - engines.EDGE)

    def error(self, cause: str, remedy: str, time: float, field: int) -> SolverError:
        """The error for a solve that ends at `time`."""
        which = f" in field {field}" if self.batched else ""
        message = f"{cause}{which} at t = {time:.6g}: {remedy}"
        return SolverError(message, time, field if self.batched else None)


def run(*wanted: tuple[Problem, Plan]) -> list[Run]:
    """Makes runs of one batch side by side. The progress of the first is reported."""
    marches = [_March(*pair) for pair in wanted]
    shown, problem = marches[0], marches[0].problem
    batch = len(problem.initial)
    parts = [slice(0, batch)] if problem.on_gpu else [slice(i, i + 1) for i in range(batch)]
    total = batch * shown.steps * work.of_step(problem.equation, shown.grid, shown.plan.scheme)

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


class _March:
    """One run, which any number of jobs share out by field."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.grid = problem, plan, problem.narrowest(plan)
        self.times = problem.times
        self.legs = _legs(self.times, problem.span if plan.local else plan.dt)
        self.steps = sum(leg.intervals * leg.stride for leg in self.legs)
        if plan.local:
            self.steps = max(self.steps, math.ceil(problem.span / plan.dt))  # A guess.
        batch, size = problem.initial.shape
        self.states, self.shares = (
            np.empty((batch, self.times.size, size), complex),
            np.zeros(batch),
        )
        self.states[:, 0] = problem.initial

    def job(self, part: slice) -> cores.Job[Run]:
        problem, plan, whole, grid = self.problem, self.plan, self.problem.grid, self.grid
        states = self.states[part].swapaxes(0, 1)
        grids = problem.grids(plan)
        first = (problem.initial if problem.origin is None else problem.origin)[part]
        now, origin = Progress(whole.resize(problem.initial[part], grid)), whole.resize(first, grid)
        dt, shortest, done = plan.dt, math.inf, 0.0
        for leg in self.legs:
            now = now._replace(clock=0.0, step=dt / leg.dt, shortest=1.0)
            while (saved := int(now.clock // leg.stride)) < leg.intervals:
                loop = Loop(problem.equation, grid, plan.scheme, problem.conserve, bool(plan.local))
                loop = loop.at(leg.dt * problem.pace)
                piece = _PIECE // (work.of_step(problem.equation, grid, loop.scheme) * len(origin))
                limit = math.inf if grid == grids[-1] else plan.spill**2
                course = Course(
                    origin, leg.dt * problem.pace, now.steps + 1 + piece, limit, plan.local
                )
                rows = states[1 + leg.first + saved : 1 + leg.first + leg.intervals]
                out = (
                    rows
                    if grid.size == whole.size
                    else np.empty((len(rows), *origin.shape), complex)
                )
                engine = engines.get(loop, problem.on_gpu)
                now = engine.advance(now, course, (saved + 1) * leg.stride, leg.stride, out)
                if out is not rows and (count := int(now.clock // leg.stride) - saved):
                    rows[:count] = grid.resize(out[:count], whole)
                elapsed = done + now.clock * leg.dt
                self.shares[part] = elapsed / problem.span
                if now.failed if isinstance(now.failed, float) else now.failed.any():
                    field = int(np.argmax(now.failed))
                    growth = np.sqrt(
                        grid.mass(now.state)[field, 0] / (grid.mass(origin)[field, 0] or 1.0)
                    )
                    time = self.times[0] + math.copysign(elapsed, self.times[-1] - self.times[0])
                    failure = Failure(float(time), part.start + field, float(growth))
                    dt = now.step * leg.dt if plan.local else plan.dt
                    return Run(plan.scheme, states, grid, int(now.steps), dt, failure=failure)
                if now.crowded:
                    narrow, grid = grid, grids[grids.index(grid) + 1]
                    origin = whole.resize(first, grid)
                    state, steps = narrow.resize(now.state, grid), now.steps - 1
                    now = now._replace(state=state, steps=steps, crowded=0.0, edge=0.0)
                yield
            done += leg.intervals * leg.stride * leg.dt
            dt = now.step * leg.dt
            shortest = min(shortest, now.shortest * leg.dt if now.shortest < 1 else math.inf)
        used = (
            min(shortest, problem.span / now.steps) if plan.local else max(g.dt for g in self.legs)
        )
        edge = math.sqrt(now.edge) if grid.size == whole.size else 0.0
        return Run(plan.scheme, states, grid, int(now.steps), used, dt, bool(plan.local), edge)
