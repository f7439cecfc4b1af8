"""The result of a solve."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations.terms import coordinates
from hinlri_tf.solver import resolution, work
from hinlri_tf.solver.frame import Frame
from hinlri_tf.solver.request import Answer, Request
from hinlri_tf.support.errors import SolverError


class _Source(NamedTuple):
    request: Request
    shape: tuple[int, ...]
    guess: float  # At the grid's error.
    known: list[float]  # The grid's error, once it is known.
    choices: str
    work: float  # That of the solve's last run.


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A solved field, or a batch of them.

    Attributes:
      u: The samples of the first field, (times, *grid) or (batch, times, *grid).
      t: The saved times, from 0 to exactly `t_final`.
      x: The sample points.
      equation: The equation's name or formulas.
      method: The method that was used.
      dt: The longest step or, if they varied, the shortest. It can be passed back with `method`.
      steps: The number of steps.
      error_estimate: With `tolerance`, the estimated relative L2 error of time stepping at
        `t_final`, for the worst field of a batch. None with `dt`.
      fields: Each field by name, like `u`. One of second order in time also has its "u_t".
      y: The sample points of the second axis, or None.
      z: Those of the third.
    """

    u: np.ndarray = dataclasses.field(repr=False)
    t: np.ndarray = dataclasses.field(repr=False)
    x: np.ndarray = dataclasses.field(repr=False)
    equation: str
    method: str
    dt: float
    steps: int
    error_estimate: float | None
    _source: _Source = dataclasses.field(repr=False)
    fields: dict[str, np.ndarray] = dataclasses.field(repr=False)
    y: np.ndarray | None = dataclasses.field(default=None, repr=False)
    z: np.ndarray | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def of(
        cls, request: Request, answer: Answer, guess: float, grid_error: float | None
    ) -> "Solution":
        """For the solver's own use."""
        physics, run, shape = request.statement.physics, answer.run, answer.frame.shape
        fields = {
            name: u if request.statement.batched else u[0] for name, u in answer.fields.items()
        }
        x, *others = (
            axis.ravel() for axis in coordinates(physics.lengths, physics.origins, shape).values()
        )
        whole, degree = answer.problem.grid, answer.problem.equation.degree
        choices = ["varying steps"] * run.varying
        if run.grid.size < whole.size:
            choices.append(f"{run.grid.size / whole.size:.0%} of the modes")
        elif run.grid.product_points(degree) < whole.product_points(degree):
            choices.append("less padding")
        spent = len(run.states) * work.of_run(
            answer.problem.equation, run.grid, run.scheme, run.steps
        )
        known = [] if grid_error is None else [grid_error]
        source = _Source(
            request, shape, guess, known, f" ({', '.join(choices)})" * bool(choices), spent
        )
        facts = physics.label, run.scheme.name, float(run.dt), run.steps, answer.estimate
        return cls(next(iter(fields.values())), request.times, x, *facts, source, fields, *others)

    @property
    def grid_error(self) -> float:
        """The estimated relative L2 distance, at `t_final`, from the PDE's own solution.

        It is for the worst field of a batch. On first use it solves again on a finer grid, from
        the same interpolated field, which takes several times as long as the solve did.

        Raises:
          SolverError: The finer solve failed.
        """
        return self._measure_grid_error(np.inf)

    def _measure_grid_error(self, budget: float) -> float:
        request, _, guess, known, *_ = self._source
        if not known:
            fields = {
                name: u if request.statement.batched else u[None] for name, u in self.fields.items()
            }
            known.append(
                resolution.grid_error(dataclasses.replace(request, budget=budget), fields, guess)
            )
        return known[0]

    @property
    def mass_drift(self) -> np.ndarray | None:
        """|M(t) - M(0)| / M(0), of shape (times,) or (batch, times); None if mass is not kept."""
        return self._drifts[0]

    @property
    def hamiltonian_drift(self) -> np.ndarray | None:
        """|H(t) - H(0)| / |H(0)|, like `mass_drift`, for KdV and cubic NLS; otherwise None."""
        return self._drifts[1]

    def summary(self) -> str:
        """The method, the steps, the errors that are known and the drift, in one line."""
        steps = f"{self.steps} steps of {self.dt:.4g}{self._source.choices}"
        parts = [f"{self.method}: {steps} to t = {self.t[-1]:g}"]
        if self.error_estimate is not None:
            parts.append(f"estimated error {self.error_estimate:.1e}")
        points = " x ".join(map(str, self._source.shape))
        parts += [f"grid error {error:.1e} on {points} points" for error in self._source.known]
        for name, drift in zip(("mass", "Hamiltonian"), self._drifts, strict=True):
            if drift is not None:
                parts.append(f"{name} drift {drift.max():.1e}")
        return ", ".join(parts)

    @functools.cached_property
    def _drifts(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        shape, fields = self._source.shape, self.fields.values()
        frame = self._source.request.statement.physics.frame(
            shape, [np.isrealobj(u) for u in fields]
        )
        if not frame.equation.conservative:
            return None, None
        if isinstance(frame, Frame):
            return _invariants(frame, self.u)
        mass = np.sum([np.sum(np.abs(u) ** 2, tuple(range(-len(shape), 0))) for u in fields], 0)
        return _drift(mass, mass[..., :1]), None


def affordable_grid_error(solution: Solution, budget: float) -> float | None:
    """The grid's error, if no run for it takes more than this counted work."""
    if not solution._source.known and 4 * solution._source.work > budget:
        return None
    try:
        return solution._measure_grid_error(budget)
    except SolverError:
        return None


def _invariants(frame: Frame, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grid, rows, amplitude = frame.grid, [], frame.amplitude or 1.0
    # One time after another, since products need several times the memory of the samples.
    for part in np.array_split(u, min(u.shape[-2], 1 + u.size // 2**20), axis=-2):
        c = grid.to_spectral(part * amplitude)
        kinetic, potential = frame.equation.energies(grid, c)
        rows.append(
            np.concatenate([grid.mass(c), kinetic, potential * float(not frame.linear)], -1)
        )
    mass, kinetic, potential = np.moveaxis(np.concatenate(rows, axis=-2), -1, 0)
    # The mode N / 2 keeps its share. Without it, a field of that mode alone would be all round-off.
    top = (
        np.abs(u[..., :1, :] @ grid.nyquist(frame.num_points) * (amplitude / frame.num_points)) ** 2
    )
    energy, parts = kinetic + potential, (kinetic + np.abs(potential))[..., :1] + top
    # Where the two parts all but cancel, the drift is measured against their size.
    size = np.where(np.abs(energy[..., :1]) > 1e-3 * parts, np.abs(energy[..., :1]), parts)
    return _drift(mass, mass[..., :1] + top), _drift(energy, size)


def _drift(values: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.abs(values - values[..., :1]) / np.where(size > 0, size, 1.0)
