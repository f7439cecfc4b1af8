"""The result of a solve."""

import dataclasses
import math
import pathlib
from typing import TYPE_CHECKING, Any

import numpy as np

from hinlri_tf.io import netcdf, solutions
from hinlri_tf.io.solutions import DRIFTS, Stored
from hinlri_tf.planning import grid
from hinlri_tf.running import description, file_sink
from hinlri_tf.running.problem import Fields, Problem
from hinlri_tf.running.run import Run
from hinlri_tf.support import files
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.files import PathLike

if TYPE_CHECKING:
    import xarray

_FACTS = ("equation", "method", "dt", "steps", "error_estimate")
_SAMPLED = 2**22  # Of a solution in a file, so many samples are looked at for warnings.


@dataclasses.dataclass
class _Source:
    """What a solution knows beside its public attributes. One that was loaded has no problem.

    Attributes:
      problem: As it was posed, so perhaps with no grid.
      drifts: None until they are asked for...
      described: ...and the same for the problem's description.
      guess: At the grid's error.
      work: That of the solve's last run.
      path: The file that it was solved into.
    """

    problem: Problem | None
    choices: str
    grid_error: float | None
    drifts: dict[str, np.ndarray] | None = None
    described: dict[str, Any] | None = None
    guess: float = 1.0
    work: float = 0.0
    path: pathlib.Path | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A solved field, or a batch of them.

    Attributes:
      u: The samples of the first field, (times, *grid) or (batch, times, *grid).
      t: The saved times, from `t_start` to exactly `t_final`.
      x: The sample points.
      equation: The equation's name or formulas.
      method: The method that was used.
      dt: The longest step or, if they varied, the shortest. It can be passed back with `method`.
      steps: The number of steps.
      error_estimate: With `tolerance`, the estimated relative L2 error of time stepping, for the
        worst saved time and the worst field of a batch. None with `dt`.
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
    def of(cls, problem: Problem, run: Run, fields: Fields) -> "Solution":
        """For the solver's own use: that of a run whose snapshots are in memory."""
        problem = problem.but(shape=run.problem.shape)
        space = problem.system.coordinates(problem.shape)
        axes = {"t": problem.times} | {name: axis.ravel() for name, axis in space.items()}
        fields = {name: u if problem.batched else u[0] for name, u in fields.items()}
        solution = _solution(Stored(fields, axes, {}, run.facts, {}), problem, run)
        solution._source.drifts = solution._source.described = None
        return solution

    @classmethod
    def in_file(cls, path: PathLike, problem: Problem, run: Run | None) -> "Solution":
        """For the solver's own use: that of a problem whose snapshots are in a file."""
        solution = _solution(solutions.read(path, mapped=True), problem, run)
        solution._source.path = files.local(path, "output").absolute()
        return solution

    @property
    def grid_error(self) -> float:
        """The estimated relative L2 distance, at `t_final`, from the PDE's own solution.

        It is for the worst field of a batch. On first use it solves again on a finer grid, from
        the same interpolated field, which takes several times as long as the solve did.

        Raises:
          SolverError: The finer solve failed, or the solution is from a file that lacks this.
        """
        source = self._source
        if source.grid_error is None:
            source.grid_error = self._measured_grid_error(source.problem)
        return source.grid_error

    def _measured_grid_error(self, problem: Problem | None) -> float:
        if problem is None:
            raise SolverError(
                "the file does not hold the grid's error: run its command with --grid_error"
            )
        fields = {name: u if problem.batched else u[None] for name, u in self.fields.items()}
        return grid.grid_error(problem.but(shape=self._shape), fields, self._source.guess)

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
        source, steps = self._source, f"{self.steps} steps of {self.dt:.4g}"
        if source.choices:
            steps += f" ({source.choices})"
        parts = [f"{self.method}: {steps} to t = {self.t[-1]:g}"]
        if self.error_estimate is not None:
            parts.append(f"estimated error {self.error_estimate:.1e}")
        if source.grid_error is not None:
            points = " x ".join(map(str, self._shape))
            parts.append(f"grid error {source.grid_error:.1e} on {points} points")
        parts += [f"{DRIFTS[name]} drift {x.max():.1e}" for name, x in self._drifts.items()]
        return ", ".join(parts)

    def to_xarray(self) -> "xarray.Dataset":
        """The content of the NetCDF file that `save` writes."""
        return solutions.to_xarray(self._stored)

    def save(self, path: PathLike) -> None:
        """Writes a .nc or a .npz file, with the grid's error if that has been computed."""
        solutions.write(self._stored, path)

    @property
    def _axes(self) -> dict[str, np.ndarray]:
        return {name: axis for name in "txyz" if (axis := getattr(self, name)) is not None}

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self._axes.values())[1:]

    @property
    def _drifts(self) -> dict[str, np.ndarray]:
        source = self._source
        if source.drifts is None:
            assert source.problem
            source.drifts = source.problem.but().frame.drifts(list(self.fields.values()))
        return source.drifts

    @property
    def _stored(self) -> Stored:
        source = self._source
        if source.described is None:
            assert source.problem
            source.described = description.describe(source.problem)
        facts = {name: getattr(self, name) for name in _FACTS}
        facts |= {"choices": source.choices, "grid_error": source.grid_error}
        return Stored(self.fields, self._axes, self._drifts, facts, source.described)

    def _sample(self) -> tuple[np.ndarray, Fields]:
        """Saved times and the fields (batch, times, *grid) at them: all, or some from a file."""
        some = Stored(self.fields, self._axes, {}, {}, {})
        if self._source.path:
            some = some.thinned(max(2, _SAMPLED * self.t.size // self.u.size))
        return some.axes["t"], {
            name: u if some.batched else u[None] for name, u in some.fields.items()
        }


def _solution(stored: Stored, problem: Problem | None = None, run: Run | None = None) -> Solution:
    facts = stored.facts
    if problem:  # A copy has none of the arrays that were made for the run.
        problem = problem.but(progress=None, journal=None, budget=math.inf)
    source = _Source(problem, facts["choices"], facts["grid_error"], stored.drifts, stored.problem)
    source.work = run.work(run.steps) if run else math.inf
    return Solution(
        u=next(iter(stored.fields.values())),
        fields=stored.fields,
        _source=source,
        **(stored.axes | {name: facts[name] for name in _FACTS}),
    )


def load(path: PathLike) -> Solution:
    """Reads a solution that `Solution.save` or a solve wrote, from a .nc or a .npz file.

    Of a run that is not finished, it reads the times that are written, and says so in a warning.

    Raises:
      ValueError: The file is missing, damaged, no solution, or from a later release.
    """
    return _solution(solutions.read(path))


def opened(path: PathLike) -> Solution:
    """As `load`, but the snapshots of a .nc file are read only when they are used."""
    return _solution(solutions.read(path, mapped=True))


def add_grid_error(solution: Solution, budget: float = math.inf) -> None:
    """Measures the grid's error, also for the file that it was solved into.

    With a budget of counted work for each run, it does nothing if that is too little.
    """
    source, problem = solution._source, solution._source.problem
    if source.grid_error is not None or problem is None or budget < 4 * source.work:
        return
    try:
        if source.path is None:
            source.grid_error = solution._measured_grid_error(problem.but(budget=budget))
            return
        with file_sink.opened(source.path, problem) as file:
            problem = problem.but(budget=budget, journal=file.journal)
            source.grid_error = solution._measured_grid_error(problem)
            netcdf.amend(source.path, grid_error=source.grid_error)
    except SolverError:
        if budget == math.inf:
            raise
