"""One solve on one grid: from a statement, by a plan and an engine, to samples."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.engines import rows
from hinlri_tf.engines.native import transforms
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.solver import arguments, march, methods
from hinlri_tf.solver.formula_frame import FormulaFrame
from hinlri_tf.solver.frame import Frame, Passive
from hinlri_tf.solver.journal import Journal
from hinlri_tf.solver.planner import search
from hinlri_tf.solver.problem import Plan, Problem, Reporter, Run
from hinlri_tf.solver.statement import Shape, Statement

_MANY_STATES = 48  # To turn into samples natively.


class Posed(NamedTuple):
    """A request on a grid."""

    names: list[str]
    frame: Frame | FormulaFrame
    initial: np.ndarray  # The samples, as rows.
    passive: Passive | None
    problem: Problem
    scheme: Scheme | None  # None leaves it to the planner.

    def fields(
        self,
        states: np.ndarray,
        times: np.ndarray,
        part: slice = slice(None),
        workers: int | None = 1,
    ) -> dict[str, np.ndarray]:
        """Each field's samples (batch, times, *shape), from states of a part of the batch."""
        frame, names, (batch, count, size) = self.frame, self.names, states.shape
        given = [states.reshape(-1, size)]
        if self.passive:
            given += [np.repeat(p[part], count, axis=0) for p in self.passive]
            given += [np.tile(times, batch)[:, None]]
        decode, shape = _Decoder(frame), frame.shape
        if batch * count < _MANY_STATES or not all(map(transforms.supports, shape)):
            samples = np.array(decode(*given), copy=None)
        else:
            samples = np.empty((batch * count, self.initial.shape[1]), self.initial.dtype)
            rows.fill(samples, decode, *map(np.ascontiguousarray, given), workers=workers)
        samples = samples.reshape(batch, count, -1)
        samples[:, times == 0] = self.initial[part, None]
        if not np.isfinite(samples[:, -1]).all():
            raise self.problem.error("the phases overflow", "shorten t_final", 0.0, 0)
        real = frame.equation.stays_real if isinstance(frame, FormulaFrame) else ()
        parts = np.split(samples, len(names), -1) if names[1:] else [samples]
        return {
            name: np.ascontiguousarray(x.real if name in real else x).reshape(batch, count, *shape)
            for name, x in zip(names, parts, strict=True)
        }

    def closed_form(self, times: np.ndarray) -> np.ndarray | None:
        """The states of a problem that takes no time or, if built in, is linear or constant."""
        problem, frame, c = self.problem, self.frame, self.problem.initial[:, None]
        if not problem.span:
            return np.repeat(c, times.size, axis=1)
        if not isinstance(frame, Frame):
            return None
        elapsed, grid = np.abs(times * frame.time)[:, None], frame.grid
        if frame.linear:
            return c * np.exp(-1j * elapsed * frame.equation.frequency(grid.k))
        mean = grid.mean(c)
        # A transform of a constant leaves round-off in the other modes.
        if np.any(np.abs(c[..., 1:]) > 1e-15 * np.abs(mean)):
            return None
        lifetime = frame.equation.constant_lifetime(mean.ravel())
        if lifetime.min() <= problem.duration:
            time = float(np.copysign(lifetime.min() / frame.time, problem.times[-1]))
            raise problem.error(
                "the solution blows up", "choose an earlier t_final", time, int(lifetime.argmin())
            )
        return frame.equation.constant_flow(mean, elapsed) * (1 - grid.nonzero)

    def checked(self, run: Run) -> Run:
        """A run with the caller's step, unless it failed."""
        if failure := run.failure:
            remedy = "shorten dt, or give tolerance to tell a blow-up from a step that is too long"
            raise self.problem.error(run.scheme.failure, remedy, failure.time, failure.field)
        return run


class Answer(NamedTuple):
    """What a solve found, and how."""

    fields: dict[str, np.ndarray]  # Each (batch, times, *shape).
    estimate: float | None  # Of the error of time stepping.
    run: Run
    posed: Posed


@dataclasses.dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`, but for the grid. With `dt`, the tolerance is unused."""

    statement: Statement
    times: np.ndarray
    tolerance: float
    dt: float | None = None
    method: Any = None
    model: Any = None
    conserve: bool = False
    progress: Reporter | None = None
    workers: int | None = None
    budget: float = math.inf
    ends_only: bool = False
    journal: Journal | None = None

    def answer(self, shape: Shape) -> Answer:
        """Solves on a grid."""
        posed = self.pose(shape)
        problem, scheme, times = posed.problem, posed.scheme, self.times
        times = times[[0, -1]] if self.ends_only else times
        remedy = "ask for fewer snapshots, split the batch, or use the command's --output=FILE.nc"
        arguments.check_output(times.size * posed.initial.size, remedy)
        estimate = None if self.dt else 0.0
        if (exact := posed.closed_form(times)) is not None:
            run = Run(scheme or MIDPOINT, exact, problem.grid)
        elif self.dt and scheme:
            run = posed.checked(*march.run((problem, Plan(scheme, self.dt))))
        else:
            run, estimate = search(problem, scheme, self.tolerance)
        return Answer(posed.fields(run.states, times, workers=self.workers), estimate, run, posed)

    def pose(self, shape: Shape) -> Posed:
        """Samples the fields, and checks the method."""
        frame, u = self.statement.on(shape)
        if self.conserve and not (isinstance(frame, Frame) and frame.equation.conservative):
            known = (
                "has no invariants" if isinstance(frame, Frame) else "is neither KdV nor cubic NLS"
            )
            raise ValueError(
                f"conserve has no meaning for {self.statement.physics.label}, "
                f"which {known}: leave it out"
            )
        if float(np.abs(u).max()) * (abs(getattr(frame, "amplitude", 0)) or 1.0) > 1e50:
            raise ValueError("u0 is too large for double precision: change the units")
        free = self.dt is None and self.method is None and self.model is None
        scheme = None if free else methods.resolve(frame.equation, self.method, self.model)
        t_final = float(self.times[-1])
        c, passive = (
            frame.encode(u, t_final) if isinstance(frame, Frame) else (frame.encode(u), None)
        )
        problem = Problem(
            frame.equation,
            frame.grid,
            c,
            self.times,
            frame.pace(t_final),
            self.statement.batched,
            self.conserve,
            self.progress,
            self.workers,
            self.budget,
            ends_only=self.ends_only,
            journal=self.journal,
        )
        return Posed(self.statement.physics.names, frame, u, passive, problem, scheme)


@dataclasses.dataclass(frozen=True)
class _Decoder:
    """A frame's `decode` as a function of rows, which is equal for equal frames."""

    frame: Any

    def __call__(self, c: Any, *rest: Any) -> Any:
        return self.frame.decode(c, Passive(*rest[:2]), rest[2]) if rest else self.frame.decode(c)
