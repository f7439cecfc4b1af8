"""The result of a solve."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from hinlri_tf.equations.terms import coordinates
from hinlri_tf.solver import invariants, resolution, work
from hinlri_tf.solver.request import Answer, Request
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.files import PathLike

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass
class Provenance:
    """What a solution knows beside its public attributes. One from a file has no request."""

    request: Request | None = None
    guess: float = 0.0  # At the grid's error.
    grid_error: float | None = None
    choices: str = ""
    work: float = 0.0  # That of the solve's last run.
    drifts: dict[str, np.ndarray] | None = None
    problem: dict[str, Any] = dataclasses.field(default_factory=dict)  # As a file describes it.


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
    _source: Provenance = dataclasses.field(repr=False)
    fields: dict[str, np.ndarray] = dataclasses.field(repr=False)
    y: np.ndarray | None = dataclasses.field(default=None, repr=False)
    z: np.ndarray | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def of(
        cls, request: Request, answer: Answer, guess: float, grid_error: float | None
    ) -> "Solution":
        """For the solver's own use."""
        physics, run, shape = request.statement.physics, answer.run, answer.posed.frame.shape
        fields = {
            name: u if request.statement.batched else u[0] for name, u in answer.fields.items()
        }
        x, *others = (
            axis.ravel() for axis in coordinates(physics.lengths, physics.origins, shape).values()
        )
        whole, degree = answer.posed.problem.grid, answer.posed.problem.equation.degree
        choices = ["varying steps"] * run.varying
        if run.grid.size < whole.size:
            choices.append(f"{run.grid.size / whole.size:.0%} of the modes")
        elif run.grid.product_points(degree) < whole.product_points(degree):
            choices.append("less padding")
        spent = len(run.states) * work.of_run(answer.posed.problem, run.grid, run.scheme, run.steps)
        source = Provenance(request, guess, grid_error, ", ".join(choices), spent)
        times = request.times[[0, -1]] if request.ends_only else request.times
        facts = physics.label, run.scheme.name, float(run.dt), run.steps, answer.estimate
        return cls(next(iter(fields.values())), times, x, *facts, source, fields, *others)

    @property
    def grid_error(self) -> float:
        """The estimated relative L2 distance, at `t_final`, from the PDE's own solution.

        It is for the worst field of a batch. On first use it solves again on a finer grid, from
        the same interpolated field, which takes several times as long as the solve did.

        Raises:
          SolverError: The finer solve failed, or the solution is from a file that lacks this.
        """
        return self._measure_grid_error(np.inf)

    def _measure_grid_error(self, budget: float) -> float:
        source, request = self._source, self._source.request
        if source.grid_error is None:
            if request is None:
                raise SolverError(
                    "the file does not hold the grid's error: run its command with --grid_error"
                )
            fields = {
                name: u if request.statement.batched else u[None] for name, u in self.fields.items()
            }
            request = dataclasses.replace(request, budget=budget)
            source.grid_error = resolution.grid_error(request, fields, source.guess)
        return source.grid_error

    @property
    def mass_drift(self) -> np.ndarray | None:
        """|M(t) - M(0)| / M(0), of shape (times,) or (batch, times); None if mass is not kept."""
        return self._drifts.get("mass_drift")

    @property
    def hamiltonian_drift(self) -> np.ndarray | None:
        """|H(t) - H(0)| / |H(0)|, like `mass_drift`, for KdV and cubic NLS; otherwise None."""
        return self._drifts.get("hamiltonian_drift")

    def summary(self) -> str:
        """The method, the steps, the errors that are known and the drift, in one line."""
        steps = f"{self.steps} steps of {self.dt:.4g}" + f" ({self._source.choices})" * bool(
            self._source.choices
        )
        parts = [f"{self.method}: {steps} to t = {self.t[-1]:g}"]
        if self.error_estimate is not None:
            parts.append(f"estimated error {self.error_estimate:.1e}")
        if (error := self._source.grid_error) is not None:
            parts.append(f"grid error {error:.1e} on {' x '.join(map(str, self._shape))} points")
        for name, drift in zip(("mass", "Hamiltonian"), self._drifts.values(), strict=False):
            parts.append(f"{name} drift {drift.max():.1e}")
        return ", ".join(parts)

    def to_xarray(self) -> "xarray.Dataset":
        """The content of the NetCDF file that `save` writes."""
        from hinlri_tf.io import output

        return output.to_xarray(self)

    def save(self, path: PathLike) -> None:
        """Writes a .nc or a .npz file, with the grid's error if that has been computed."""
        from hinlri_tf.io import output

        output.save(self, path)

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in (self.x, self.y, self.z) if axis is not None)

    @property
    def _drifts(self) -> dict[str, np.ndarray]:
        source = self._source
        if source.drifts is None:
            assert source.request
            real = [np.isrealobj(u) for u in self.fields.values()]
            frame = source.request.statement.physics.frame(self._shape, real)
            source.drifts = invariants.drifts(frame, self.fields)
        return source.drifts


def affordable_grid_error(solution: Solution, budget: float) -> float | None:
    """The grid's error, if no run for it takes more than this counted work."""
    if solution._source.grid_error is None and 4 * solution._source.work > budget:
        return None
    try:
        return solution._measure_grid_error(budget)
    except SolverError:
        return None
