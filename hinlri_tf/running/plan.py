"""How to make one run: its method, its schedule of steps and its grids."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box
from hinlri_tf.support import limits

_SLACK = 1e-12  # A step that divides its interval to this relative accuracy counts as exact.


class Schedule(NamedTuple):
    """The output times, and the number and length of the steps in each interval between them."""

    times: np.ndarray
    counts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, dt: float, least: int = 1) -> "Schedule":
        """The schedule that divides each interval into `least` or more equal steps of at most `dt`.

        A `dt` that divides an interval already is kept to the last bit, since rough solutions are
        sensitive to the time.
        """
        spans = np.abs(times[1:] - times[:-1])
        if spans.sum() > limits.MAX_STEPS * dt:
            raise ValueError(
                f"dt={dt:g} needs more than the limit of {limits.MAX_STEPS:g} steps: lengthen it"
            )
        slack = 4 * np.spacing(np.maximum(np.abs(times[1:]), np.abs(times[:-1])))
        counts = np.maximum(np.ceil((spans - slack) / dt * (1 - _SLACK)), least).astype(int)
        lengths = np.where(np.abs(counts * dt - spans) <= slack, dt, spans / counts)
        return cls(times, counts, lengths)


class Segment(NamedTuple):
    """Consecutive intervals of a schedule that are equally long, and so share one step `dt`."""

    first: int  # The index of the first interval in the schedule.
    intervals: int
    stride: int  # The steps in each interval.
    dt: float


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A method, its steps and its grids.

    Attributes:
      schedule: The output times and the steps. If steps are adaptive, it has the longest allowed.
      grids: The grids that the run may pass through, narrowest first.
      tail_limits: For each grid, the fraction of the norm that its outermost modes may hold. The
        last grid may have no limit; if it has one, a run that passes that limit has failed.
      step_tolerance: The error allowed in each adaptive step, or 0 for fixed steps.
      first_step: The first adaptive step, as a fraction of the longest.
      graded: Whether the schedule has shorter steps where the formulas change quickly in time.
      staggered: Whether products are formed between the usual points, and so alias differently.
        False, unlike None, makes the run share its recorded loop with a staggered run.
      checks_observables: Whether observables are also evaluated between the points, at some times.
    """

    scheme: Scheme
    schedule: Schedule
    grids: tuple[Box, ...]
    tail_limits: tuple[float, ...] = ()
    step_tolerance: float = 0.0
    first_step: float = 1.0
    graded: bool = False
    staggered: bool | None = None
    checks_observables: bool = False

    @functools.cached_property
    def segments(self) -> list[Segment]:
        """The schedule, divided into as few segments as possible."""
        times, counts, lengths = self.schedule
        if counts.size == 1:
            return [Segment(0, 1, int(counts[0]), float(lengths[0]))]
        uneven = np.abs(np.diff(np.diff(times))) > 8 * np.spacing(np.abs(times).max())
        starts = [0, *np.flatnonzero(uneven | (np.diff(counts) != 0)) + 1, counts.size]
        return [
            Segment(int(a), int(b - a), int(counts[a]), _mean(lengths[a:b]))
            for a, b in itertools.pairwise(starts)
        ]

    @property
    def definition(self) -> tuple[object, ...]:
        """The arrays and plain values that identify this plan in a journal."""
        grids = tuple(map(_GridName, self.grids))
        parts = self.scheme.name, grids, self.tail_limits, self.step_tolerance, self.staggered
        return *self.schedule, *parts, *["checked"] * self.checks_observables

    @functools.cached_property
    def steps(self) -> int:
        """The number of steps in the run. For adaptive steps it is a guess."""
        return round(self.schedule.counts.sum() / self.first_step)


class _GridName(NamedTuple):
    """Prints a grid as the resume folder's format spells it, whatever its attributes are called."""

    grid: Box

    def __repr__(self) -> str:
        grid = self.grid
        text = "Axis(top={0.kmax!r}, real={0.real!r}, fixed_points={0.fixed_points!r})"
        axes = ", ".join(map(text.format, grid.axes)) + "," * (len(grid.axes) == 1)
        return f"Box(axes=({axes}), fields={grid.fields!r}, timed={grid.holds_time!r})"


def _mean(values: np.ndarray) -> float:
    """The mean of `values`, with no round-off if they are all equal."""
    return float(values[0] + (values - values[0]).mean())
