"""How to make one run."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box
from hinlri_tf.support import limits

_SNUG = 1e-12  # A step that fits its interval this closely counts as dividing it.


class Schedule(NamedTuple):
    """The times at which steps land, and the number and length of those between each two."""

    times: np.ndarray
    counts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, dt: float, least: int = 1) -> "Schedule":
        """Steps shrink evenly from `dt` until they divide each interval, into `least` or more.

        A `dt` that does so already is kept to the last bit, since rough solutions are sensitive to
        the time.
        """
        spans = np.abs(times[1:] - times[:-1])
        if spans.sum() > limits.MAX_STEPS * dt:
            raise ValueError(
                f"dt={dt:g} needs more than the limit of {limits.MAX_STEPS:g} steps: lengthen it"
            )
        slack = 4 * np.spacing(np.maximum(np.abs(times[1:]), np.abs(times[:-1])))
        counts = np.maximum(np.ceil((spans - slack) / dt * (1 - _SNUG)), least).astype(int)
        lengths = np.where(np.abs(counts * dt - spans) <= slack, dt, spans / counts)
        return cls(times, counts, lengths)


class Segment(NamedTuple):
    """Intervals that are equally long, and so share one step."""

    first: int
    intervals: int
    stride: int  # Steps in each.
    dt: float


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A method, its steps and its grids.

    Attributes:
      schedule: If steps vary, these are the longest.
      grids: Those that the run may pass through, narrowest first.
      tail_limits: For each, the share of the norm that may reach its outermost modes. The last grid
        may have none; otherwise a run that passes it has failed.
      local: The error allowed in each step, if steps are to vary.
      first: The first of those, as a share of the longest.
      graded: Whether the schedule has short steps round what the formulas do in time.
      staggered: Whether products are formed between the usual points, and so alias otherwise.
        With False, the run shares its recording with one that is staggered.
      checks_observables: Whether, at some times, they are also taken between the points.
    """

    scheme: Scheme
    schedule: Schedule
    grids: tuple[Box, ...]
    tail_limits: tuple[float, ...] = ()
    local: float = 0.0
    first: float = 1.0
    graded: bool = False
    staggered: bool | None = None
    checks_observables: bool = False

    @functools.cached_property
    def segments(self) -> list[Segment]:
        """The schedule in as few parts as can be."""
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
        """Arrays and plain values that tell it from any other."""
        grids = tuple(map(_GridName, self.grids))
        parts = self.scheme.name, grids, self.tail_limits, self.local, self.staggered
        return *self.schedule, *parts, *["checked"] * self.checks_observables

    @functools.cached_property
    def steps(self) -> int:
        """How many steps it takes; a guess, if they vary."""
        return round(self.schedule.counts.sum() / self.first)


class _GridName(NamedTuple):
    """Prints a grid as the resume folder's format spells it, whatever its attributes are called."""

    grid: Box

    def __repr__(self) -> str:
        grid, text = (
            self.grid,
            "Axis(top={0.kmax!r}, real={0.real!r}, fixed_points={0.fixed_points!r})",
        )
        axes = ", ".join(map(text.format, grid.axes)) + "," * (len(grid.axes) == 1)
        return f"Box(axes=({axes}), fields={grid.fields!r}, timed={grid.holds_time!r})"


def _mean(values: np.ndarray) -> float:
    """Exact if they are all equal."""
    return float(values[0] + (values - values[0]).mean())
