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
from hinlri_tf.solver.march import Plan, Problem, Reporter, Run
from hinlri_tf.solver.planner import search
from hinlri_tf.solver.statement import Shape, Statement

_MANY_STATES = 48  # To turn into samples natively.


class Answer(NamedTuple):
    """What a solve found, and how."""

    fields: dict[str, np.ndarray]  # Each (batch, times, *shape).
    estimate: float | None  # Of the error of time stepping.
    run: Run
    problem: Problem
    frame: Frame | FormulaFrame
    initial: np.ndarray  # The samples, as rows.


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

    def answer(self, shape: Shape) -> Answer:
        """Solves on a grid."""
        frame, u = self.statement.on(shape)
        arguments.check_output(self.times.size * u.size)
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
        )
        run, estimate = self._run(problem, frame, scheme)
        samples = self._samples(frame, run.states, passive)
        samples[:, self.times == 0] = u[:, None]
        if not np.isfinite(samples[:, -1]).all():
            raise problem.error("the phases overflow", "shorten t_final", 0.0, 0)
        names = self.statement.physics.names
        real = frame.equation.stays_real if isinstance(frame, FormulaFrame) else ()
        parts = zip(
            names, np.split(samples, len(names), -1) if names[1:] else [samples], strict=True
        )
        fields = {
            name: np.ascontiguousarray(x.real if name in real else x).reshape(*x.shape[:2], *shape)
            for name, x in parts
        }
        return Answer(fields, estimate, run, problem, frame, u)

    def _run(
        self, problem: Problem, frame: Frame | FormulaFrame, scheme: Scheme | None
    ) -> tuple[Run, float | None]:
        exact = _closed_form(problem, frame)
        if exact is not None:
            return Run(scheme or MIDPOINT, exact, problem.grid), None if self.dt else 0.0
        if not self.dt:
            return search(problem, scheme, self.tolerance)
        assert scheme
        (run,) = march.run((problem, Plan(scheme, self.dt)))
        if run.failure:
            remedy = "shorten dt, or give tolerance to tell a blow-up from a step that is too long"
            raise problem.error(scheme.failure, remedy, run.failure.time, run.failure.field)
        return run, None

    def _samples(
        self, frame: Frame | FormulaFrame, states: np.ndarray, passive: Passive | None
    ) -> np.ndarray:
        batch, count, size = states.shape
        given = [states.reshape(-1, size)]
        if passive:
            given += [
                *(np.repeat(p, count, axis=0) for p in passive),
                np.tile(self.times, batch)[:, None],
            ]
        decode, shape = _Decoder(frame), frame.shape
        if batch * count < _MANY_STATES or not all(map(transforms.supports, shape)):
            return np.array(decode(*given), copy=None).reshape(batch, count, -1)
        width = math.prod(shape) * len(self.statement.initial)
        out = np.empty((batch * count, width), float if frame.equation.real else complex)
        rows.fill(out, decode, *map(np.ascontiguousarray, given), workers=self.workers)
        return out.reshape(batch, count, -1)


@dataclasses.dataclass(frozen=True)
class _Decoder:
    """A frame's `decode` as a function of rows, which is equal for equal frames."""

    frame: Any

    def __call__(self, c: Any, *rest: Any) -> Any:
        return self.frame.decode(c, Passive(*rest[:2]), rest[2]) if rest else self.frame.decode(c)


def _closed_form(problem: Problem, frame: Frame | FormulaFrame) -> np.ndarray | None:
    """The states of a problem that takes no time or, if built in, is linear or constant."""
    c = problem.initial[:, None]
    if not problem.span:
        return np.repeat(c, problem.times.size, axis=1)
    if not isinstance(frame, Frame):
        return None
    elapsed, grid = np.abs(problem.times * frame.time)[:, None], frame.grid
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
