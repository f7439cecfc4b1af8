"""Drives the compiled loop from one saved time to the next, in pieces that Ctrl-C can part."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from hinlri_tf.errors import SolverError
from hinlri_tf.schemes import Scheme
from hinlri_tf.solver import arguments
from hinlri_tf.solver.frame import Frame
from hinlri_tf.solver.rollout import rollout

# Told the method, the steps taken and the steps in all, for each run that a solve makes.
Reporter = Callable[[str, int, int], None]

_PIECE = 2**21  # Steps times modes in one call: about a second.
_NUMPY_PIECE = 256  # Steps.


@dataclasses.dataclass(frozen=True)
class Failure:
    """Where a run stopped: the caller's time, the field, and by what factor its norm had grown."""

    time: float
    field: int
    growth: float


@dataclasses.dataclass(frozen=True)
class Run:
    """A pass from the first saved time to the last, or as far as it got."""

    scheme: Scheme
    steps: int
    dt: float  # The longest step, in the caller's time.
    states: np.ndarray  # (times, batch, modes), canonical.
    failure: Failure | None = None


@dataclasses.dataclass(frozen=True)
class Problem:
    """Canonical initial coefficients (batch, modes), and the caller's times to save them at."""

    frame: Frame
    initial: np.ndarray
    times: np.ndarray
    batched: bool
    conserve: bool = False
    report: Reporter | None = None
    one_off: bool = False

    @property
    def duration(self) -> float:
        """The length of the run in canonical time."""
        return float(abs(self.times[-1] * self.frame.time))

    def run(self, scheme: Scheme, dt: float) -> Run:
        """Takes steps of at most `dt`, in the caller's time."""
        counts, lengths = arguments.schedule(self.times, dt)
        total, done = int(counts.sum()), 0
        loop = rollout(self.frame.equation, self.frame.grid, scheme, self.conserve)
        # Each saved time builds the step anew, which costs about as much as taking two.
        size, longest = self.initial.size, lengths.max() * abs(self.frame.time)
        compiled = loop.compiles(total + 2 * counts.size, longest, size, self.one_off)
        piece = max(1, _PIECE // size) if compiled else min(_NUMPY_PIECE, max(8, _PIECE // size))
        states = np.empty((self.times.size, *self.initial.shape), complex)
        states[0] = c = origin = self.initial
        run = Run(scheme, total, float(lengths.max()), states)
        for index, (count, length) in enumerate(zip(counts, lengths, strict=True)):
            tau = np.array([[length * abs(self.frame.time)]])
            for start in range(0, count, piece):
                steps = min(piece, int(count - start))
                c, taken, mass = loop.run(c, origin, tau, steps, True, compiled)
                field = int(np.argmin(taken))
                if (good := int(taken[field])) < steps:
                    time = self.times[index] + math.copysign(
                        (start + good) * length, self.times[-1]
                    )
                    growth = np.sqrt(mass[field] / self.frame.grid.mass(origin)[field, 0])
                    return dataclasses.replace(
                        run, failure=Failure(float(time), field, float(growth))
                    )
                done += steps
                if self.report:
                    self.report(scheme.name, done, total)
            states[index + 1] = c
        return run

    def error(self, cause: str, remedy: str, time: float, field: int) -> SolverError:
        """The error for a solve that ends at `time`."""
        which = f" in field {field}" if self.batched else ""
        message = f"{cause}{which} at t = {time:.6g}: {remedy}"
        return SolverError(message, time, field if self.batched else None)
