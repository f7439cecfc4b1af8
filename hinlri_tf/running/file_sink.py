"""The sink that writes a NetCDF file as a run goes, and carries on after a kill."""

import contextlib
import glob
import json
import math
import pathlib
import warnings
from collections.abc import Iterator

import numpy as np

from hinlri_tf.io import netcdf, solutions
from hinlri_tf.running import description
from hinlri_tf.running.journal import Journal
from hinlri_tf.running.problem import Fields, Problem
from hinlri_tf.running.sinks import Sink, Source
from hinlri_tf.support import files, settings
from hinlri_tf.support.errors import Notice, StorageError


@contextlib.contextmanager
def opened(location: files.PathLike, problem: Problem) -> Iterator["File"]:
    """The sink for a problem's file. Its journal is discarded if the block ends normally."""
    path = files.local(location, "output")
    try:
        with contextlib.ExitStack() as stack:
            file = File(path, problem, stack)
            yield file
            file.journal.discard()
    except OSError as failure:
        cause = f"cannot write {path}: {failure.strerror}" if failure.strerror else failure
        raise OSError(
            f"{cause}. What was written is kept: to go on, mend that and run this again"
        ) from failure


class File(Sink):
    """A solution's file. Each saved time is counted only once it is whole.

    Attributes:
      finished: Whether an earlier call has completed it.
      journal: Where the runs for it keep their place.
    """

    room, durable = 0, True

    def __init__(self, path: pathlib.Path, problem: Problem, stack: contextlib.ExitStack) -> None:
        self.path, self._stack = path, stack
        self.journal = Journal(path.with_name(f"{path.name}.resume"), description.describe(problem))
        self.finished = path.exists() and self._is_finished()

    def _is_finished(self) -> bool:
        try:
            with netcdf.opened(self.path, solutions.KIND, solutions.FORMAT_VERSION) as file:
                stored, complete = json.loads(file.attrs["problem"]), bool(file.attrs["complete"])
        except StorageError as error:
            raise StorageError(f"{error}; it is left as it is, so choose another output") from error
        settings.require_same(self.path, stored, self.journal.problem)
        return complete

    def begin(self, run: Source) -> None:
        problem = self._problem = run.problem
        self._start = problem.fields(problem.state[:, None], problem.times[:1])
        if self.path.exists() and not self._fits(run):
            message = f"{self.path} was begun with other steps or another grid, and starts again"
            warnings.warn(message, Notice, stacklevel=2)
            self._lay_out(run)
        elif not self.path.exists():
            self._lay_out(run)
        with netcdf.opened(self.path, solutions.KIND, solutions.FORMAT_VERSION) as file:
            self._saved, self._variables = (
                np.array(file["saved"][...], ndmin=1),
                set(file.variables),
            )
        self._filler = self._stack.enter_context(netcdf.Filler(self.path))

    def _fits(self, run: Source) -> bool:
        """Whether the file was begun for this run. Another release may have planned otherwise."""
        with netcdf.opened(self.path, solutions.KIND, solutions.FORMAT_VERSION) as file:
            shape = tuple(file[x].shape[0] for x in "xyz" if x in file.variables)
            names = ["method"] if run.problem.dt else ["method", "steps"]
            same = all(file.attrs[name] == run.facts[name] for name in names)
        return same and shape == run.problem.shape

    def _lay_out(self, run: Source) -> None:
        """Makes the file, with room for every saved time."""
        problem, path = run.problem, self.path
        for leftover in path.parent.glob(f"{files.PARTIAL}{'?' * 12}-{glob.escape(path.name)}"):
            leftover.unlink()
        lead = (problem.batch, problem.times.size) if problem.batched else (problem.times.size,)
        drifts = problem.frame.drifts(list(self._start.values()))
        space = problem.system.coordinates(problem.shape)
        blank = solutions.Stored(
            {
                name: netcdf.Blank((*lead, *problem.shape), u.dtype)
                for name, u in self._start.items()
            },
            {"t": problem.times} | {name: axis.ravel() for name, axis in space.items()},
            {name: netcdf.Blank(lead, drift.dtype) for name, drift in drifts.items()},
            run.facts | {"dt": run.facts["dt"] or problem.dt or 0.0},
            self.journal.problem,
        )
        netcdf.write(path, solutions.content(blank, complete=False))

    def take(self, part: slice, index: int, fields: Fields) -> None:
        joined = [np.concatenate([self._start[name][part], u], 1) for name, u in fields.items()]
        drifts = self._problem.frame.drifts(joined)
        # An earlier release may have known fewer invariants.
        arrays = {name: x[:, 1:] for name, x in drifts.items() if name in self._variables}
        arrays |= {solutions.variable_of(name): u for name, u in fields.items()}
        for row, member in enumerate(range(part.start, part.stop)):
            place = (member, index) if self._problem.batched else (index,)
            for name, x in arrays.items():
                self._filler.put(name, place, x[row])
            self._saved[member] = max(self._saved[member], index + x.shape[1])
            self._filler.put_flat("saved", member, self._saved[member])

    def written(self, part: slice) -> int:
        return int(self._saved[part].min())

    def end(self, run: Source) -> None:
        self._filler.flush()
        facts = run.facts
        errors = {name: facts[name] for name in ("error_estimate", "grid_error")}
        errors = {name: math.nan if error is None else error for name, error in errors.items()}
        netcdf.amend(self.path, dt=facts["dt"], steps=facts["steps"], **errors, complete=1)
