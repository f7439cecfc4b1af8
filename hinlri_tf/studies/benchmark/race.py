"""Races to a target error: the steps that each rival needs, its time, and how that is shown."""

import functools
import heapq
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from hinlri_tf.studies import scripts, timing
from hinlri_tf.studies.base import relative
from hinlri_tf.studies.catalogue import Case
from hinlri_tf.support import figures, tables

T = TypeVar("T")


class Rival(NamedTuple):
    """Another solver's best run. Unless it `met` the target, `seconds` is only a lower bound."""

    name: str
    seconds: float
    met: bool


class Point(NamedTuple):
    """One run of a sweep."""

    steps: int
    error: float
    seconds: float


def fewest_steps(
    step_seconds: Mapping[T, float], error: Callable[[T, int], float], longest: float
) -> tuple[T, int] | None:
    """The rival that meets a target soonest, and its steps to within a tenth; None if none does.

    Runs are tried in order of their time, so a count that is lucky on rough data is found too.

    Args:
      step_seconds: The time of each rival's step.
      error: The error over the target, for a rival and a number of steps. NaN is a failure.
      longest: The time limit of a run, in seconds.
    """
    rivals = list(step_seconds)
    queue = sorted((8 * step_seconds[rival], 8, index) for index, rival in enumerate(rivals))
    while queue[0][0] < longest:
        spent, steps, index = heapq.heappop(queue)
        error_over_target = error(rivals[index], steps)
        if error_over_target <= 1:
            return rivals[index], steps
        # The further from the target, the more steps are added.
        next_steps = math.ceil(
            steps * (1.1, 1.25, 1.6)[np.searchsorted([8, 100], error_over_target)]
        )
        heapq.heappush(queue, (spent * next_steps / steps, next_steps, index))
    return None


def best_script(
    case: Case, truth: np.ndarray, longest: float
) -> tuple[str, Callable[[], np.ndarray]] | None:
    """The script that meets a case's target soonest, as its name and its run; None if none does.

    No run may take over `longest` seconds. A script's steps are found with our method of the same
    name, which is quicker and has the same errors, except that it carries KdV's mean exactly.
    """
    systems, step_seconds = case.systems(), dict[tuple[str, bool], float]()
    for padded, system in systems.items():
        short, steps = system._replace(t_final=system.t_final * 1e-6), 2**18 // system.c.size
        runs = {x: functools.partial(scripts.SCRIPTS[x], short) for x in scripts.names_for(system)}
        times = timing.per_step(list(runs.values()), 2 + min(100, steps), 3)
        step_seconds |= {(name, padded): spent for name, spent in zip(runs, times, strict=True)}

    def error(rival: tuple[str, bool], steps: int) -> float:
        u = case.after(steps, rival[0], padding=None if rival[1] else 1)
        return relative(u, truth) / case.target

    if not (best := fewest_steps(step_seconds, error, longest)):
        return None
    (name, padded), steps = best
    run = functools.partial(scripts.SCRIPTS[name], systems[padded], steps)
    return f"{name}{', padded' * padded}, {steps:,} steps", run


def sweep(
    solver: Callable[[int], np.ndarray], truth: np.ndarray, target: float, budget: float
) -> list[Point]:
    """Warm runs with ever more steps, until they meet the target, level off or overrun the budget.

    `solver` maps a step count to samples, and `budget` is the time limit of a run in seconds.
    Counts double, or grow fourfold far above the target. Once the target is met, the last count
    over sqrt(2) is tried too, so that no method pays for a coarse sweep.
    """

    def measure(steps: int) -> Point:
        spent, error = timing.timed(lambda: relative(solver(steps), truth))
        if spent < 0.5:  # The first run may have had to prepare its step.
            repeats = 5 if error < 30 * target else 1
            spent = min(spent, timing.seconds(functools.partial(solver, steps), repeats))
        return Point(steps, error, spent)

    points = [measure(8)]
    while not points[-1].error <= target:
        last = points[-1]
        growth = 2 if last.error < 16 * target or 4 * last.seconds > budget else 4
        has_stalled = len(points) > 1 and 0.9 * points[-2].error < last.error < 1e-3
        if growth * last.seconds > budget or (has_stalled and last.seconds > budget / 50):
            return points
        points.append(measure(growth * last.steps))
    if len(points) > 1 and points[-1].seconds < budget / 8:
        points.append(measure(round(points[-1].steps / math.sqrt(2))))
    return sorted(points)


def geometric_mean(values: Iterable[float]) -> float:
    """The geometric mean of `values`, which suits ratios of times."""
    return math.exp(np.mean(np.log(list(values))))


def ratio_cell(ratio: float, met: bool) -> str:
    """A rival's time over ours, as a table cell: a lower bound unless it `met` its target."""
    return tables.cell_text(ratio) if met else f"over {tables.cell_text(ratio)}"


def bar_chart(bars: Mapping[str, float], label: str = "The best script's time over ours") -> Figure:
    """A picture with one bar for each ratio, on a log scale."""
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(8, 4.4)
    plot.bar_label(
        plot.barh(list(bars)[::-1], list(bars.values())[::-1], log=True),
        fmt=lambda x: f"{float(f'{x:.2g}'):g}",
        padding=3,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
    )
    plot.axvline(1, color="k", linewidth=0.8)
    sizes = np.abs(list(bars.values()))
    plot.set(xlim=(min(0.5, 0.8 * sizes.min()), 3 * sizes.max()), xlabel=label)
    return figure
