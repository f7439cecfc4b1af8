"""Where a run's snapshots go. `file_sink.py` and the ensembles have further sinks."""

import abc

import numpy as np

from hinlri_tf.io.solutions import Stored
from hinlri_tf.running.problem import Fields, Problem
from hinlri_tf.support import checks, limits


class Sink(abc.ABC):
    """Takes the fields at each saved time, from any thread.

    Attributes:
      room: How many coefficients a search may hold for it, so as not to make its run twice.
      durable: Whether what it has taken outlasts a kill.
    """

    room: float = 2**18
    durable = False

    def admit(self, problem: Problem) -> None:  # noqa: B027
        """Refuses a problem whose result would not fit, before any work is spent on it."""

    def begin(self, problem: Problem, run: Stored) -> None:  # noqa: B027
        """Makes ready, once the grid and the plan are known. `run` has no fields."""

    @abc.abstractmethod
    def take(self, part: slice, index: int, fields: Fields) -> None:
        """Takes a part of the batch as (fields, times, *shape), from the saved time `index` on."""

    def written(self, part: slice) -> int:
        """How many saved times of these fields would outlast a kill."""
        return 0

    def end(self, run: Stored) -> None:  # noqa: B027
        """Is told that it has every saved time."""


class Memory(Sink):
    """Keeps every snapshot.

    Attributes:
      fields: Each one as (batch, times, *shape).
    """

    room = limits.MAX_OUTPUT_SAMPLES

    def admit(self, problem: Problem) -> None:
        remedy = 'ask for fewer snapshots, split the batch, or give output="FILE.nc"'
        checks.check_output(problem.output_samples, remedy)

    def begin(self, problem: Problem, run: Stored) -> None:
        self.admit(problem)
        shape, kinds = (problem.batch, problem.times.size, *problem.shape), problem.kinds
        self._problem = problem
        self.fields: Fields = {name: np.empty(shape, kind) for name, kind in kinds.items()}

    def take(self, part: slice, index: int, fields: Fields) -> None:
        for name, u in self._problem.completed(fields, index).items():
            self.fields[name][part, index : index + u.shape[1]] = u
