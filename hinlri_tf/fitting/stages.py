"""The course of a fit: low modes before high ones, and short windows before long ones.

One long window from a poor guess has false minima, because its phases wrap. Each stage is a few
Gauss-Newton iterations that start from the weights of the one before. The last stage takes all the
data, and treats the fields at the start of each window as unknowns if they are noisy.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hinlri_tf.fitting.flows import Classical, Flow, LowRegularity, Resolution
from hinlri_tf.fitting.gauss_newton import Linearized
from hinlri_tf.fitting.snapshots import Snapshots
from hinlri_tf.fitting.unknowns import Unknowns
from hinlri_tf.fitting.windows import Misfit, Window
from hinlri_tf.language.networks import LearnedOperator
from hinlri_tf.planning.methods import Survey
from hinlri_tf.running.journal import Journal
from hinlri_tf.schemes import forms
from hinlri_tf.spectral import Box, Shape, axis_tails, outermost_tails
from hinlri_tf.support.errors import SolverError

# The counted work of one Jacobian in an early stage and in the last, and of one pass without it.
_EARLY_WORK, _LAST_WORK, _PASS_WORK = 1e6, 6e6, 3e6
_EARLY_ITERATIONS, _LAST_ITERATIONS = 12, 20
_LEAST_ERROR = 3e-11  # The least relative error that steps are asked for.
_STEP_ERROR = 0.1  # The error of the steps, over the misfit.
_JACOBIAN_ERROR = 1e-3  # The relative error of the runs that carry tangents.
_ENOUGH = 1e-5, 1e-3  # The misfit that ends an early stage on all modes, and on the low ones.
_LOST = 0.5, 0.1  # The misfit of a window that is too long: with no other starts, and with them.
_MOST_DIRECTIONS, _MOST_ENTRIES = 600, 3e7  # Of a window's start, and of the Jacobian of a window.
_ROUGH = 1e-3  # The spectral tail from which data may need the low-regularity step.
_POINTS = sorted(factor * 2**power for factor in (2, 3) for power in range(3, 20))


class Start(NamedTuple):
    """Initial fields that the caller knows: their time, and their modes (runs, unknowns, modes)."""

    time: float
    modes: np.ndarray


@dataclasses.dataclass
class Stage:
    """Windows with their misfit, at the present weights.

    Attributes:
      size: The relative misfit.
      fine: The resolution of the residual.
      solutions: Each window's solution at that resolution.
    """

    misfit: Misfit
    windows: list[Window]
    fine: Resolution
    size: float = math.inf
    squares: float = math.inf
    solutions: list[np.ndarray] = dataclasses.field(default_factory=list)


class Fitting:
    """Finds the weights of `unknowns` that fit the data in `snapshots`.

    Args:
      report: Is told the relative misfit, and the fraction of the fit that is done.
      journal: Keeps the result of each stage, if the fit can be resumed.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        snapshots: Snapshots,
        start: Start | None,
        workers: int | None,
        report: Callable[[float, float], None],
        journal: Journal | None,
    ) -> None:
        self.unknowns, self.snapshots, self.start = unknowns, snapshots, start
        self._workers, self._report, self._journal = workers, report, journal
        self.weights, self._stages, self._done = unknowns.first, itertools.count(), 0.0
        self._estimated: dict[int, np.ndarray] = {}  # By run: its first fields, as fitted so far.
        self.flow = self._flow()

    def _flow(self) -> Flow:
        """The low-regularity flow if there is one and the data need it; else the classical."""
        snapshots, given = self.snapshots, (self.unknowns, self.snapshots, self.weights)
        flow = Classical(*given)
        if (
            snapshots.k_signal == math.inf
            and snapshots.tail > _ROUGH
            and forms.exists(flow.equation)
        ):
            rough = LowRegularity(*given)
            problem = rough.problem(
                self.weights, snapshots.at(0, 0).modes[None], snapshots.runs[0].times
            )
            return rough if Survey(problem).is_rough else flow
        return flow

    # Windows.

    def window(self, run: int, first: int, last: int, is_free: bool = False) -> Window:
        """The window of a run from its snapshot `first` to `last`. From -1, it starts at `u0`.

        Its start is an unknown if `is_free`, and always if the data do not give it.
        """
        snapshots, times = self.snapshots, self.snapshots.runs[run].times
        none = np.zeros((0, len(snapshots.system.unknowns), snapshots.grid.size), complex)
        if self.start and (first < 0 or times[first] == self.start.time):
            later = range(int(times.searchsorted(self.start.time, "right")), last + 1)
            modes = self.start.modes[run % len(self.start.modes)]
            return Window(run, np.append(self.start.time, times[later]), later, modes, none)
        estimate, modes = snapshots.at(run, first), snapshots.denoised(run, first)
        if estimate.is_reliable and not is_free:
            return Window(run, times[first : last + 1], range(first + 1, last + 1), modes, none)
        k = snapshots.wavenumbers(snapshots.grid)
        count = int(snapshots.grid.multiplicity @ (k <= snapshots.k_above(1e-12)))
        if estimate.waves:
            count = int(1.3 * estimate.waves) + 4 if estimate.is_reliable else max(count, 48)
            if snapshots.k_signal < math.inf:  # Noise that is not fitted would pass for fast waves.
                every = np.sort(snapshots.wavenumbers(Box.of(snapshots.shape, False)))
                modes = modes * (k <= every[min(count, every.size) - 2])
        rows = (last + 1 - first) * math.prod(snapshots.shape) * len(modes)
        most = min(_MOST_DIRECTIONS, _MOST_ENTRIES / rows)
        modes = modes if estimate.is_reliable else self._estimated.get(run, modes)
        return Window(
            run,
            times[first : last + 1],
            range(first, last + 1),
            modes,
            self._directions(count, most),
        )

    def _directions(self, count: int, most: float) -> np.ndarray:
        """The changes of a start by the `count` longest plane waves, up to `most` in all."""
        snapshots, names = self.snapshots, self.snapshots.system.names
        units = [
            (i, z) for i, name in enumerate(names) for z in (1, 1j)[: 2 - (name in snapshots.real)]
        ]
        waves = snapshots.modes_of(
            snapshots.plane_waves(max(1, min(count, int(most / len(units)))))
        )
        found = np.zeros((len(units), len(waves), len(names), waves.shape[1]), complex)
        for block, (row, unit) in zip(found, units, strict=True):
            block[:, row] = unit * waves
        return found.reshape(-1, *found.shape[2:])

    def _spans(self, length: int, are_apart: bool = False) -> Iterator[tuple[int, int, int]]:
        """The run and both ends of each window of `length` intervals. Ends are shared or apart."""
        for run, series in enumerate(self.snapshots.runs):
            first = -1 if self.start and self.start.time < series.times[0] else 0
            end = series.times.size - 1
            while first < end:
                last = min(first + length, end)
                last = end if are_apart and last == end - 1 else last
                yield run, first, last
                later = range(last + are_apart, end)
                first = next((i for i in later if self.snapshots.at(run, i).is_reliable), end)

    def _first_length(self) -> int:
        """The fewest intervals in which the fields change by a tenth, and so by more than noise."""
        series = self.snapshots.runs[0]
        name = next(iter(self.snapshots.measured))
        x, length = series.values[name].reshape(series.times.size, -1), 1
        spread = np.nanmean(np.abs(x - np.nanmean(x)) ** 2)
        while 4 * length < len(x):
            changes = np.abs(x[length:] - x[:-length]) ** 2
            if np.isnan(changes).all() or np.nanmean(changes) > 0.01 * spread:
                break
            length = math.ceil(1.4 * length)
        return length

    # Resolutions.

    def _largest_shape(self, cutoff: float) -> Shape:
        """The data's points, or fewer if they hold all modes that act on those under `cutoff`."""
        snapshots = self.snapshots
        if isinstance(self.flow, LowRegularity):
            return snapshots.shape
        k = max(2 * cutoff, snapshots.k_above(0.03))
        sides = zip(snapshots.system.lengths, snapshots.shape, strict=True)
        return tuple(min(_at_least(min(k * length / math.pi, n)), n) for length, n in sides)

    def resolution(
        self,
        windows: Sequence[Window],
        error: float,
        at: Resolution | None = None,
        cutoff: float = math.inf,
    ) -> Resolution:
        """A grid and a step that solve `windows` to a relative `error`, as far as work allows.

        They are no coarser than `at`, and judged on |k| <= `cutoff`. The windows with the
        largest start, the steepest start and the longest interval stand for all.
        """
        snapshots, flow = self.snapshots, self.flow
        k = snapshots.wavenumbers(snapshots.grid)
        sizes = [[np.linalg.norm(x.start * k**power) for x in windows] for power in (0, 1.5)]
        sizes.append([np.diff(x.times).max() for x in windows])
        probes = [windows[index] for index in np.unique(np.argmax(sizes, 1))]
        seen = snapshots.examined[0] * (k <= snapshots.k_signal)
        starts = np.concatenate([seen, *(x.start[None] for x in probes)]).reshape(
            -1, snapshots.grid.size
        )
        largest = shape = self._largest_shape(cutoff)
        if isinstance(flow, Classical):
            needed = (2 * np.sum(x > error) + 2 for x in axis_tails(snapshots.grid, starts))
            shape = tuple(map(min, map(_at_least, needed), largest))
        longest = float(max(np.diff(x.times).max() for x in windows))
        at = Resolution(tuple(map(max, shape, at.shape if at else shape)), at.dt if at else longest)
        ratio, misfit = 1.5 if flow.order > 1 else 2.3, Misfit(flow, math.inf, {}, self._workers)
        for attempt in itertools.count():
            finer = at._replace(dt=longest / math.ceil(ratio * math.ceil(longest / at.dt - 1e-9)))
            first, second = (
                np.concatenate(misfit.solved(x, self.weights, probes)) for x in (at, finer)
            )
            missed = (
                np.linalg.norm(
                    (first - second) * (snapshots.wavenumbers(flow.grid(at.shape)) <= cutoff)
                )
                / np.linalg.norm(second)
                / (1 - ratio**-flow.order)
            )
            is_affordable = sum(flow.work(finer, x.times, 0) for x in windows) < _PASS_WORK
            tails = outermost_tails(flow.grid(at.shape), second.reshape(-1, second.shape[-1]))
            wider = tuple(map(min, map(_at_least, at.shape + (tails > 3 * error)), largest))
            if missed < 1 and is_affordable and wider != at.shape:
                at = at._replace(shape=wider)
                continue
            if missed <= error or (not is_affordable and missed < 1):
                return at
            if not is_affordable or (attempt > 6 and not np.isfinite(missed)):
                break
            factor = np.clip(
                np.nan_to_num(1.1 * (missed / error) ** (1 / flow.order), nan=3), 1.3, 3
            )
            at = at._replace(dt=longest / math.ceil(factor * longest / at.dt))
        return finer

    def evaluated(self, stage: Stage, weights: np.ndarray, windows: list[Window]) -> Stage:
        """`stage` with other `weights` and `windows`."""
        solutions = stage.misfit.solved(stage.fine, weights, windows)
        squares = stage.misfit.squares(stage.fine, windows, solutions)
        size = math.sqrt(squares / stage.misfit.sizes(windows)[1])
        return Stage(stage.misfit, windows, stage.fine, size, squares, solutions)

    def stage(self, windows: list[Window], error: float, cutoff: float = math.inf) -> Stage:
        """The stage of `windows` at the present weights, solved to a relative `error`."""
        misfit = Misfit(self.flow, cutoff, self.snapshots.scales, self._workers)
        stage = Stage(misfit, windows, self.resolution(windows, error, None, cutoff))
        for _ in range(3):  # A window that was not probed may need shorter steps.
            stage = self.evaluated(stage, self.weights, windows)
            if stage.size < math.inf:
                break
            stage.fine = stage.fine._replace(dt=stage.fine.dt / 2)
        return stage

    def _affordable(
        self, spans: list[tuple[int, int, int]], work: float, is_free: bool = False
    ) -> list[Window]:
        """As many of the windows `spans` as a Jacobian of so much `work` allows, evenly spread."""
        first = self.window(*spans[0], is_free)
        at = self.resolution([first], _JACOBIAN_ERROR)
        each = self.flow.work(at, first.times, self.weights.size + len(first.directions))
        each += (
            0.01 * first.start.size * first.times.size * (self.weights.size + len(first.directions))
            + 300
        )
        chosen = np.unique(
            np.linspace(0, len(spans) - 1, int(np.clip(work / each, 1, len(spans)))).round()
        )
        return [self.window(*spans[int(i)], is_free) for i in chosen]

    # Iterations.

    def linearized(self, stage: Stage) -> Linearized:
        """The linear problem at the present weights."""
        coarse, fine, misfit = (
            self.resolution(stage.windows, _JACOBIAN_ERROR, None, stage.misfit.cutoff),
            stage.fine,
            stage.misfit,
        )
        shape = (
            fine.shape
            if any(len(x.directions) for x in stage.windows)
            else min(coarse.shape, fine.shape)
        )
        if shape != coarse.shape:
            coarse = self.resolution(stage.windows, _JACOBIAN_ERROR, coarse._replace(shape=shape))
        for at in (Resolution(shape, max(coarse.dt, fine.dt)), fine):
            products = misfit.products(fine, at, self.weights, stage.windows, stage.solutions)
            if all(np.isfinite(x).all() for x in products):
                k, grid = self.snapshots.wavenumbers(self.snapshots.grid), self.snapshots.grid
                counted = np.average(k <= misfit.cutoff, weights=grid.multiplicity)
                count = math.ceil(misfit.sizes(stage.windows)[0] * counted)
                sums = stage.squares, count, self.snapshots.noise**2
                return Linearized(products, self.weights, self.unknowns.groups, *sums)
        raise SolverError(
            "the fit failed, since the solution's derivatives overflow: try other guesses"
        )

    def _iterated(self, stage: Stage, is_last: bool) -> Stage:
        """The stage after Gauss-Newton iterations, which move `weights` and the windows' starts."""
        count, damping = stage.misfit.sizes(stage.windows)[0], 0.0
        cutoff = stage.misfit.cutoff
        # The steps' error must stay under the standard errors, which fall as 1 / sqrt(count).
        has_numbers = is_last and (self.unknowns.groups < 0).any()
        fraction = min(_STEP_ERROR, 0.2 / math.sqrt(count)) if has_numbers else _STEP_ERROR
        negligible = 1e-5 if has_numbers else 2e-3 if is_last else 2e-2
        for _ in range(_LAST_ITERATIONS if is_last else _EARLY_ITERATIONS):
            error = max(min(fraction * stage.size, _JACOBIAN_ERROR), _LEAST_ERROR)
            if (fine := self.resolution(stage.windows, error, stage.fine, cutoff)) != stage.fine:
                stage = self.evaluated(
                    dataclasses.replace(stage, fine=fine), self.weights, stage.windows
                )
            self._report(stage.size, self._done)
            problem = self.linearized(stage)
            while damping < 1e3:
                weights, moves, predicted = problem.step(damping)
                pairs = zip(stage.windows, moves, strict=True)
                windows = [
                    x._replace(start=x.start + np.tensordot(s, x.directions, 1)) for x, s in pairs
                ]
                trial = self.evaluated(stage, weights, windows)
                # A simpler function may fit a little worse.
                allowed = np.clip(predicted, stage.squares, 1.05 * stage.squares)
                if trial.squares <= allowed + 0.1 * problem.variance:
                    break
                if abs(stage.squares - predicted) < negligible * stage.squares:
                    return stage
                damping = max(30 * damping, 1e-7)
            else:
                return stage
            gain, stage, self.weights = stage.squares - trial.squares, trial, weights
            if gain < max(negligible * stage.squares, 0.1 * problem.variance) and damping < 1e-2:
                break
            if stage.size < (10 * _LEAST_ERROR if is_last else _ENOUGH[cutoff < math.inf]):
                break
            damping = damping / 30 if damping > 1e-6 else 0.0
        return stage

    def _fitted(self, stage: Stage, is_last: bool = False) -> Stage:
        """`_iterated`, or its result from the journal if this fit has been here before."""
        if stage.size == math.inf:
            raise SolverError(
                "the solution blows up, whatever its steps: take guesses nearer the truth"
            )
        name = self._journal and self._journal.name(next(self._stages))
        if self._journal and name and (kept := self._journal.recall(name)):
            starts, (dt, *numbers) = kept
            self.weights, shape = (
                np.array(numbers[: self.weights.size]),
                numbers[self.weights.size :],
            )
            stage.fine = Resolution(tuple(map(int, shape)), float(dt))
            windows = [
                x._replace(start=start) for x, start in zip(stage.windows, starts, strict=True)
            ]
            stage = self.evaluated(stage, self.weights, windows)
        else:
            stage = self._iterated(stage, is_last)
        if self._journal and name:
            starts = np.array([x.start for x in stage.windows])
            self._journal.keep(name, starts, [stage.fine.dt, *self.weights, *stage.fine.shape])
        self._estimated |= {
            x.run: x.start for x in stage.windows if len(x.directions) and not x.compared[0]
        }
        if self.flow.equation.linear(self.flow.equation.grid(*stage.fine.shape)).basis:
            self.flow = self._flow()  # Its steps are exact for the linear part at its own weights.
        self._done += (1 - self._done) / 5
        return stage

    def run(self) -> Stage:
        """Makes every stage, and returns the last."""
        snapshots, length = self.snapshots, self._first_length()
        longest = max(run.times.size for run in snapshots.runs) - 1 + bool(self.start)

        def early(length: int, cutoff: float = math.inf) -> Stage:
            return self.stage(
                self._affordable(list(self._spans(length)), _EARLY_WORK), _JACOBIAN_ERROR, cutoff
            )

        # A learned operator can be trusted only a little beyond the modes that it was fitted to.
        has_operator = bool(self.unknowns.of_kind(LearnedOperator, self.weights))
        cutoff = snapshots.k_typical * 1.01
        while cutoff < snapshots.k_above(1e-3):
            if (stage := early(length, cutoff)).size > _ENOUGH[True]:
                self._fitted(stage)
            cutoff *= 1.4 if has_operator else 2
        stage = self._fitted(early(length))
        if stage.size > snapshots.tail:  # The model predicts nothing of the outermost modes.
            snapshots.k_signal = snapshots.k_over_tail
            self.flow = self.flow if isinstance(self.flow, Classical) else self._flow()
        is_noisy = snapshots.tail > 0.1 * stage.size > 1e-6
        # Data that give no further starts can be reached only by longer windows.
        restarts = len(list(self._spans(1))) > len(snapshots.runs)
        while length < longest:
            longer = early(min(length * (3 if restarts else 2), longest))
            if longer.size > max(_LOST[restarts], 1.5 * stage.size):
                break
            if (
                restarts
                and self.flow.work(stage.fine, longer.windows[0].times, self.weights.size)
                > 3 * _LAST_WORK
            ):
                break
            length = min(length * (3 if restarts else 2), longest)
            stage = self._fitted(longer) if length < longest else stage
        is_incomplete = any(snapshots.at(x.run, x.compared[0]).waves for x in stage.windows)
        is_free = is_incomplete or is_noisy
        spans = list(self._spans(length, is_free))
        windows = self._affordable(spans, _LAST_WORK, is_free)
        # A function gains more from all the runs than from a few whose starts are unknowns.
        if len(windows) < len(spans) and not is_incomplete and (self.unknowns.groups >= 0).all():
            windows = self._affordable(list(self._spans(length)), _LAST_WORK)
        return self._fitted(self.stage(windows, _JACOBIAN_ERROR), is_last=True)


def _at_least(count: float) -> int:
    """The next of the few numbers of points that a fit records its steps for."""
    return next(n for n in _POINTS if n >= count)
