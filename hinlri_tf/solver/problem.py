"""What a run is given, and what it gives back."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from hinlri_tf import engines
from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.solver.journal import Journal
from hinlri_tf.spectral import Modes
from hinlri_tf.support.errors import SolverError

# Told the method, the steps taken and the steps in all, for each run that a solve makes.
Reporter = Callable[[str, int, int], None]


class Sink(Protocol):
    """Takes a run's saved states as they come, from any thread."""

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        """Takes some fields' states (fields, times, modes), from the saved time `index` on."""

    def holds(self, part: slice, index: int) -> bool:
        """Whether it still has these fields' states up to `index`, from before a kill."""


class Plan(NamedTuple):
    """How to make one run.

    Attributes:
      dt: The longest step, in the caller's time; or the first, if steps vary.
      local: The error allowed in each step, if steps are to vary.
      spill: The share of the norm that may reach the outermost modes before the run moves to a
        wider grid. With 0 it stays on the whole grid.
      padding: The most points for products, over the field's own. None allows no aliasing.
    """

    scheme: Scheme
    dt: float
    local: float = 0.0
    spill: float = 0.0
    padding: float | None = None


class Failure(NamedTuple):
    """Where a run stopped: the caller's time, the field, and by what factor its norm had grown."""

    time: float
    field: int
    growth: float


@dataclasses.dataclass
class Run:
    """A pass from the first saved time to the last, or as far as it got."""

    scheme: Scheme
    states: np.ndarray  # (batch, times, modes), canonical.
    grid: Modes  # The widest that was used.
    steps: int = 0  # Of the field that took most.
    dt: float = 0.0  # The longest step, or if they vary the shortest, in the caller's time.
    next_dt: float = 0.0  # The step that would come next.
    varying: bool = False
    edge: float = 0.0  # The largest share of the norm in the whole grid's outermost modes.
    failure: Failure | None = None
    parts: tuple[tuple[np.ndarray, Plan], ...] = ()  # The times and plans that make it again.


@dataclasses.dataclass(frozen=True)
class Problem:
    """Canonical initial coefficients (batch, modes), and the caller's times to save them at.

    Attributes:
      pace: Canonical time per unit of the caller's. It is negative if the steps are.
      budget: The most counted work that one run of a search may take.
      origin: The coefficients at time zero, if this is a later part of a run.
      ends_only: Whether runs keep only their first and last states. A sink gets the others.
      journal: Where runs keep their place.
    """

    equation: Equation
    grid: Modes
    initial: np.ndarray
    times: np.ndarray
    pace: float = 1.0
    batched: bool = False
    conserve: bool = False
    report: Reporter | None = None
    workers: int | None = None
    budget: float = math.inf
    origin: np.ndarray | None = None
    ends_only: bool = False
    sink: Sink | None = None
    journal: Journal | None = None

    @property
    def span(self) -> float:
        """The length of the run in the caller's time."""
        return abs(float(self.times[-1] - self.times[0]))

    @property
    def duration(self) -> float:
        """The length of the run in canonical time."""
        return self.span * abs(self.pace)

    @property
    def on_gpu(self) -> bool:
        """Whether the whole batch goes to TensorFlow at once."""
        return engines.wants_gpu(self.initial.size)

    @functools.cached_property
    def even_intervals(self) -> int:
        """The number of intervals between saved times if they are equal, and otherwise 1."""
        spans = self.times[1:] - self.times[:-1]
        return spans.size if spans.max() - spans.min() <= 1e-9 * abs(spans[0]) else 1

    def grids(self, plan: Plan) -> list[Modes]:
        """The grids that a run may pass through, narrowest first."""
        if not plan.spill or self.conserve or self.on_gpu:
            return [self.grid]
        widest = self.grid if plan.padding is None else self.grid.padded_by(plan.padding)
        # Fewer points could miss a feature of a coefficient.
        narrow = self.grid.narrower if self.equation.uniform else []
        return [*(grid for grid in narrow if grid != widest), widest]

    def narrowest(self, plan: Plan) -> Modes:
        """The first of them whose outermost modes hold no more of the norm than may spill."""
        *narrow, widest = self.grids(plan)
        needed = max(self.reach(plan.spill) / engines.EDGE, self._spectrum[2]) if narrow else 1.0
        return next((grid for grid in narrow if grid.share(self.grid) >= needed), widest)

    @property
    def sparse(self) -> bool:
        """Whether harmonics could leave the grid without passing through its outermost modes."""
        return self._spectrum[2] >= 1

    def reach(self, share: float) -> float:
        """The reach past which each field has at most this share of its norm."""
        levels, tails, _ = self._spectrum
        return float(levels[tails.size - tails[::-1].searchsorted(share**2, "right")])

    @functools.cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each reach, the most mass that a field has past it, and the least useful width."""
        order, levels = self.grid.outwards
        power = (self.initial.real**2 + self.initial.imag**2) * self.grid.multiplicity
        power = power[:, order] / (power.sum(-1, keepdims=True) + 1e-300)
        tails = np.append(np.cumsum(power[:, :0:-1], -1).max(0)[::-1], 0.0)
        # The harmonics of a sparse spectrum must not be able to leap the outermost modes.
        strong = (power > 1e-4 * power.max(-1, keepdims=True)).any(0)
        gap = np.diff(levels[strong], prepend=0.0).max(initial=0.0)
        return levels, tails, float(gap) / (1 - engines.EDGE)

    def error(self, cause: str, remedy: str, time: float, field: int) -> SolverError:
        """The error for a solve that ends at `time`."""
        which = f" in field {field}" if self.batched else ""
        message = f"{cause}{which} at t = {time:.6g}: {remedy}"
        return SolverError(message, time, field if self.batched else None)
