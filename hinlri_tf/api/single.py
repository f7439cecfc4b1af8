"""Solves one problem, into memory or into a NetCDF file."""

import dataclasses
import functools
import warnings

from hinlri_tf import planning
from hinlri_tf.api import advice
from hinlri_tf.io import solutions
from hinlri_tf.io.solutions import Stored
from hinlri_tf.planning.guess import grid_guess
from hinlri_tf.running import file_sink
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.run import Run
from hinlri_tf.running.sinks import Memory
from hinlri_tf.support.errors import Notice
from hinlri_tf.support.files import PathLike

# The most samples and times read from a file for warnings. Each time also maps the pages around it.
_SAMPLES_LOOKED_AT, _TIMES_LOOKED_AT = 2**22, 33
# The checks of the step and the grid take as long as a small run. They are made for so many first
# members, and then for one in so many, which is prime so as not to follow the rows of a map.
_ALL_EXAMINED, _EXAMINED_STRIDE = 64, 11
_SMALL_TAIL = 3e-3  # A member whose spectral tail is larger is always examined.


@dataclasses.dataclass
class Solved:
    """A `problem` as it was solved, its result, and its `run` unless its file was finished."""

    problem: Problem
    stored: Stored
    run: Run | None

    @functools.cached_property
    def grid_guess(self) -> float:
        """A guess at the grid's error."""
        return grid_guess(self.run) if self.run else 1.0

    def warnings(self) -> list[str]:
        """The warnings about the run."""
        shown = self.stored
        if shown.problem:  # It is from a file.
            shown = shown.thinned(min(shown.times_within(_SAMPLES_LOOKED_AT), _TIMES_LOOKED_AT))
        if not self.run:
            return []
        number = self.problem.member
        is_resolved = self.run.whole_grid_tail < _SMALL_TAIL or self.problem.system.white_noises
        if number >= _ALL_EXAMINED and number % _EXAMINED_STRIDE and is_resolved:
            return list(advice.quick_warnings_for(self.run, shown))
        return list(advice.warnings_for(self.run, self.grid_guess, shown))

    def with_drifts(self) -> Stored:
        """The result with the drifts of its invariants, which one in memory lacks at first."""
        if self.stored.problem or not self.run:
            return self.stored
        drifts = self.run.problem.drifts(self.stored.fields)
        return dataclasses.replace(self.stored, drifts=drifts)


def solved(problem: Problem, path: PathLike | None) -> Solved:
    """Solves `problem`, into the NetCDF file `path` if there is one."""
    if path is None:
        run = planning.solve_into(memory := Memory(), problem)
        stored = dataclasses.replace(run.stored(memory.fields), automatic_grid=not problem.shape)
        return Solved(problem.but(native=run.problem.native), stored, run)
    with file_sink.opened(path, problem) as file:
        if file.notice:
            warnings.warn(file.notice, Notice, stacklevel=3)
        problem, stored_run = file.problem, None
        if not file.finished:
            stored_run = planning.solve_into(file, problem.but(journal=file.journal))
            problem = problem.but(native=stored_run.problem.native)
        return Solved(problem, solutions.read(path, mapped=True), stored_run)
