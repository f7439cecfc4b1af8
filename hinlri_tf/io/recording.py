"""A solve that writes a NetCDF file as it goes, and carries on after it was killed."""

import dataclasses
import glob
import json
import math
import pathlib
import warnings
from typing import Any

import numpy as np

from hinlri_tf.io import description, netcdf, output
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.solver import api, invariants, resolution
from hinlri_tf.solver.journal import Journal
from hinlri_tf.solver.problem import Run
from hinlri_tf.solver.request import Answer, Posed, Request
from hinlri_tf.solver.solution import Solution, affordable_grid_error
from hinlri_tf.solver.statement import Shape
from hinlri_tf.solver.stream import stream
from hinlri_tf.support import files
from hinlri_tf.support.errors import Notice, StorageError


def record(location: files.PathLike, call: dict[str, Any], budget: float) -> Solution:
    """Solves into a file, or does what is missing of that. It returns the first and last times.

    Args:
      location: The file.
      call: The arguments of `solve`.
      budget: The counted work that a run for the grid's error may take. If it has no limit, that
        error is also added to a finished file.
    """
    path, call = files.local(location, "--output"), dict(call)
    periodic = call.pop("periodic", False)
    request, shape = api.requested(**call)
    problem = description.describe(request, shape)
    journal = Journal(path.with_name(f"{path.name}.resume"), json.dumps(problem))
    request = dataclasses.replace(request, ends_only=True, journal=journal)
    try:
        if path.exists() and _is_finished(path, problem):
            warnings.warn(
                f"{path} is finished already, and is not solved again", Notice, stacklevel=2
            )
        else:
            if path.exists() or journal.folder.exists():
                warnings.warn(f"resuming {path}", Notice, stacklevel=2)
            solution = _solve(path, problem, request, shape, periodic)
            error = affordable_grid_error(solution, budget if budget < math.inf else 0)
            facts = {"dt": solution.dt, "steps": solution.steps}
            netcdf.amend(path, **facts, grid_error=math.nan if error is None else error, complete=1)
        solution = output.read(path, ends=True)
        # This may be long or fail, so the rest is finished first.
        if budget == math.inf and solution._source.grid_error is None:
            solution._source.request, solution._source.guess = request, 1.0
            netcdf.amend(path, grid_error=solution.grid_error)
    except OSError as failure:
        cause = f"cannot write {path}: {failure.strerror}" if failure.strerror else failure
        raise OSError(
            f"{cause}. What was written is kept: to go on, mend that and run this again"
        ) from failure
    journal.discard()
    return solution


def _solve(
    path: pathlib.Path,
    problem: dict[str, Any],
    request: Request,
    shape: Shape | None,
    periodic: bool,
) -> Solution:
    """Finds the grid and the step if they are not given, and then writes the saved times."""
    found, grid_error = None, None
    if not shape:
        found, grid_error = resolution.refined(request)
    elif not request.dt:
        found = request.answer(shape)
    posed = found.posed if found else request.pose(shape or ())
    if not path.exists():
        _lay_out(path, problem, request, posed, found)
    return api.concluded(request, _fill(path, request, posed, found), grid_error, periodic)


def _is_finished(path: pathlib.Path, problem: dict[str, Any]) -> bool:
    try:
        with netcdf.opened(path, output.KIND, output.FORMAT_VERSION) as file:
            stored, complete = json.loads(file.attrs["problem"]), bool(file.attrs["complete"])
    except StorageError as error:
        raise StorageError(f"{error}; it is left as it is, so choose another output") from error
    description.require_same(path, stored, problem)
    return complete


def _lay_out(
    path: pathlib.Path,
    problem: dict[str, Any],
    request: Request,
    posed: Posed,
    found: Answer | None,
) -> None:
    """Makes the file, with room for every saved time."""
    for leftover in path.parent.glob(f"{files.PARTIAL}{'?' * 12}-{glob.escape(path.name)}"):
        leftover.unlink()
    states = np.repeat(posed.problem.initial[:, None], 2, axis=1)
    run = Run(posed.scheme or MIDPOINT, states, posed.problem.grid, dt=request.dt or 0.0)
    answer = found or Answer(posed.fields(states, np.zeros(2)), None, run, posed)
    variables, attributes, notes = output.content(Solution.of(request, answer, 0.0, None), problem)
    for name, (dimensions, x) in variables.items():
        if "t" in dimensions:
            shape = tuple(
                request.times.size if d == "t" else n
                for d, n in zip(dimensions, x.shape, strict=True)
            )
            variables[name] = (
                dimensions,
                request.times if name == "t" else netcdf.Blank(shape, x.dtype),
            )
    variables["saved"][1][...] = 0
    netcdf.write(path, netcdf.Content(variables, attributes | {"complete": 0}, notes))


def _fill(path: pathlib.Path, request: Request, posed: Posed, found: Answer | None) -> Answer:
    """Writes the saved times. Each is counted only once it is whole."""
    with netcdf.opened(path, output.KIND, output.FORMAT_VERSION) as file:
        saved, points = np.array(file["saved"][...], ndmin=1), file["x"].shape
        method = (found.run.scheme if found else posed.scheme or MIDPOINT).name
        if (file.attrs["method"], points) != (method, posed.frame.shape[:1]):
            raise StorageError(
                f"{path} was begun by a release that plans otherwise: delete it to start anew"
            )
    start, batched = (
        posed.fields(posed.problem.initial[:, None], np.zeros(1)),
        request.statement.batched,
    )

    def write(part: slice, index: int, fields: dict[str, np.ndarray]) -> None:
        joined = {name: np.concatenate([start[name][part], u], 1) for name, u in fields.items()}
        arrays = {name: x[:, 1:] for name, x in invariants.drifts(posed.frame, joined).items()}
        arrays |= {output.variable_of(name): u for name, u in fields.items()}
        for row, member in enumerate(range(part.start, part.stop)):
            for name, x in arrays.items():
                filler.put(name, (member, index)[not batched :], x[row])
            saved[member] = max(saved[member], index + x.shape[1])
            filler.put_flat("saved", member, saved[member])

    with netcdf.Filler(path) as filler:
        answer = stream(request, posed, found, write, lambda part: int(saved[part].min()))
        filler.flush()
    return answer
