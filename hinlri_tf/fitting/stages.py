"""The course of a fit: low modes before high ones, and short windows before long ones.

One long window from a poor guess has false minima, because its phases wrap. Each stage is a few
Gauss-Newton iterations that start from the weights of the one before. The last stage takes all the
data, and treats the fields at the start of each window as unknowns if they are noisy.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from hinlri_tf.fitting import resolution
from hinlri_tf.fitting.flows import Flow, Resolution
from hinlri_tf.fitting.gauss_newton import Linearized
from hinlri_tf.fitting.layout import Layout, Start
from hinlri_tf.fitting.snapshots import Snapshots
from hinlri_tf.fitting.unknowns import Unknowns
from hinlri_tf.fitting.windows import Misfit, Window
from hinlri_tf.language.networks import LearnedOperator
from hinlri_tf.running.journal import Journal
from hinlri_tf.support.errors import SolverError

# The counted work of one Jacobian in an early stage and in the last.
_EARLY_WORK, _LAST_WORK = 1e6, 6e6
_EARLY_ITERATIONS, _LAST_ITERATIONS = 12, 20
_LEAST_ERROR = 3e-11  # The least relative error that steps are asked for.
_STEP_ERROR = 0.1  # The error of the steps, over the misfit.
_JACOBIAN_ERROR = 1e-3  # The relative error of the runs that carry tangents.
_ENOUGH, _ENOUGH_ON_LOW_MODES = 1e-5, 1e-3  # The misfit that ends an early stage.
_LOST, _LOST_WITHOUT_RESTARTS = 0.1, 0.5  # The misfit of a window that is too long.
_UNEVEN = 1.2  # The first stages leave out windows that last longer than this times the median.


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
        self.unknowns, self.snapshots, self.layout = unknowns, snapshots, Layout(snapshots, start)
        self._workers, self._report, self._journal = workers, report, journal
        self.weights, self._stages, self._done = unknowns.first, itertools.count(), 0.0
        self.flow = self._flow()

    def _flow(self) -> Flow:
        return Flow(self.unknowns, self.snapshots, self.weights)

    def evaluated(self, stage: Stage, weights: np.ndarray, windows: list[Window]) -> Stage:
        """`stage` with other `weights` and `windows`."""
        solutions = stage.misfit.solved(stage.fine, weights, windows)
        squares = stage.misfit.squares(stage.fine, windows, solutions)
        size = math.sqrt(squares / stage.misfit.sizes(windows)[1])
        return Stage(stage.misfit, windows, stage.fine, size, squares, solutions)

    def stage(
        self,
        windows: list[Window],
        error: float,
        cutoff: float = math.inf,
        data: Snapshots | None = None,
    ) -> Stage:
        """The stage of `windows` at the present weights, solved to a relative `error`.

        The windows lie in `data`, if not in the data that are fitted.
        """
        misfit = Misfit(self.flow, data or self.snapshots, cutoff, self._workers)
        stage = Stage(misfit, windows, resolution.needed(misfit, self.weights, windows, error))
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
        first = self.layout.window(*spans[0], is_free)
        misfit = Misfit(self.flow, self.snapshots, math.inf, self._workers)
        at = resolution.needed(misfit, self.weights, [first], _JACOBIAN_ERROR)
        tangents = self.weights.size + len(first.directions)
        compared = 0.01 * first.start.size * first.times.size * tangents + 300  # Work in NumPy.
        count = np.clip(
            work / (self.flow.work(at, first.times, tangents) + compared), 1, len(spans)
        )
        chosen = np.unique(np.linspace(0, len(spans) - 1, int(count)).round())
        return [self.layout.window(*spans[int(i)], is_free) for i in chosen]

    def linearized(self, stage: Stage) -> Linearized:
        """The linear problem at the present weights."""
        fine, misfit = stage.fine, stage.misfit
        needed = functools.partial(resolution.needed, misfit, self.weights, stage.windows)
        coarse, is_free = needed(_JACOBIAN_ERROR), any(len(x.directions) for x in stage.windows)
        shape = fine.shape if is_free else min(coarse.shape, fine.shape)
        if shape != coarse.shape:
            coarse = needed(_JACOBIAN_ERROR, coarse._replace(shape=shape))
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
        enough = _ENOUGH if stage.misfit.cutoff == math.inf else _ENOUGH_ON_LOW_MODES
        # The steps' error must stay under the standard errors, which fall as 1 / sqrt(count).
        has_numbers = is_last and (self.unknowns.groups < 0).any()
        fraction = min(_STEP_ERROR, 0.2 / math.sqrt(count)) if has_numbers else _STEP_ERROR
        negligible = 1e-5 if has_numbers else 2e-3 if is_last else 2e-2
        for _ in range(_LAST_ITERATIONS if is_last else _EARLY_ITERATIONS):
            error = max(min(fraction * stage.size, _JACOBIAN_ERROR), _LEAST_ERROR)
            fine = resolution.needed(stage.misfit, self.weights, stage.windows, error, stage.fine)
            if fine != stage.fine:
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
            if stage.size < (10 * _LEAST_ERROR if is_last else enough):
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
            weights, shape = np.split(numbers, [self.weights.size])
            self.weights = weights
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
        self.layout.estimated |= {
            x.run: x.start for x in stage.windows if len(x.directions) and not x.compared[0]
        }
        if self.flow.equation.linear(self.flow.equation.grid(*stage.fine.shape)).basis:
            self.flow = self._flow()  # Its steps are exact for the linear part at its own weights.
        self._done += (1 - self._done) / 5
        return stage

    def _early(self, length: int, cutoff: float = math.inf, duration: float = math.inf) -> Stage:
        """A cheap stage of windows of `length` intervals, which last `duration` at most."""
        spans = [x for x in self.layout.spans(length) if self.layout.duration(*x) <= duration]
        return self.stage(self._affordable(spans, _EARLY_WORK), _JACOBIAN_ERROR, cutoff)

    def _on_short_windows(self, length: int) -> Stage:
        """Fits windows of `length` intervals: the low modes first, and the briefest windows."""
        durations = [self.layout.duration(*x) for x in self.layout.spans(length)]
        duration = _UNEVEN * float(np.median(durations))
        # A learned operator can be trusted only a little beyond the modes that it was fitted to.
        has_operator = bool(self.unknowns.of_kind(LearnedOperator, self.weights))
        cutoff = self.snapshots.k_typical * 1.01
        while cutoff < self.snapshots.k_above(1e-3):
            if (stage := self._early(length, cutoff, duration)).size > _ENOUGH_ON_LOW_MODES:
                self._fitted(stage)
            cutoff *= 1.4 if has_operator else 2
        while duration < max(durations):
            self._fitted(self._early(length, duration=duration))
            duration *= 2
        return self._fitted(self._early(length))

    def _lengthened(self, stage: Stage, length: int) -> tuple[Stage, int]:
        """Fits ever longer windows while they follow the data; returns the last, and its length."""
        runs = self.snapshots.runs
        longest = max(run.times.size for run in runs) - 1 + bool(self.layout.start)
        # Data that give no further starts can be reached only by longer windows.
        restarts = len(list(self.layout.spans(1))) > len(runs)
        factor, lost = (3, _LOST) if restarts else (2, _LOST_WITHOUT_RESTARTS)
        while length < longest:
            longer = self._early(min(factor * length, longest))
            work = self.flow.work(stage.fine, longer.windows[0].times, self.weights.size)
            if longer.size > max(lost, 1.5 * stage.size) or (restarts and work > 3 * _LAST_WORK):
                break
            length = min(factor * length, longest)
            stage = self._fitted(longer) if length < longest else stage
        return stage, length

    def run(self) -> Stage:
        """Makes every stage, and returns the last."""
        snapshots, length = self.snapshots, self.layout.first_length()
        stage = self._on_short_windows(length)
        if stage.size > snapshots.tail:  # The model predicts nothing of the outermost modes.
            snapshots.k_signal = snapshots.k_over_tail
            self.flow = self._flow() if self.flow.scheme.low_regularity else self.flow
        is_noisy = snapshots.tail > 0.1 * stage.size > 1e-6
        stage, length = self._lengthened(stage, length)
        is_incomplete = any(snapshots.at(x.run, x.compared[0]).waves for x in stage.windows)
        is_free = is_incomplete or is_noisy
        spans = list(self.layout.spans(length, is_free))
        windows = self._affordable(spans, _LAST_WORK, is_free)
        # A function gains more from all the runs than from a few whose starts are unknowns.
        if len(windows) < len(spans) and not is_incomplete and (self.unknowns.groups >= 0).all():
            windows = self._affordable(list(self.layout.spans(length)), _LAST_WORK)
        return self._fitted(self.stage(windows, _JACOBIAN_ERROR), is_last=True)
