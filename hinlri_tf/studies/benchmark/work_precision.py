"""Time to accuracy on one benchmark field: our methods through `solve`, and the peers."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from hinlri_tf import schemes
from hinlri_tf.api.solve import solve
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.studies.base import Context, Result, ratio_cell, relative, seconds, timed
from hinlri_tf.studies.benchmark import peers
from hinlri_tf.support import figures
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.tables import Table

TARGETS = {"kdv": 1e-4, "cnls": 5e-4, "qnls": 1e-6}
_DEFAULT = "the default call"
_OURS = ("hinlri", "midpoint", "strang", "lawson4", "elri2")


class Point(NamedTuple):
    """One run."""

    steps: int
    error: float
    seconds: float


def ours(name: str, method: str, u0: np.ndarray, steps: int) -> np.ndarray:
    """The samples at t = 1, or NaN."""
    try:
        return solve(u0, name, 1.0, 1 / steps, method=method).u[-1]
    except SolverError:
        return np.full_like(u0, np.nan)


def _default_call(name: str, u0: np.ndarray, truth: np.ndarray, target: float) -> Point:
    """`solve` with a tolerance, its search included, after a call on another field."""
    with warnings.catch_warnings(action="ignore"):
        solve(initial_field("rough", name, u0.size), name, tolerance=target)
        spent, found = timed(lambda: solve(u0, name, tolerance=target))
    return Point(found.steps, relative(found.u[-1], truth), spent)


def sweep(
    solver: peers.Solver, u0: np.ndarray, truth: np.ndarray, target: float, budget: float
) -> list[Point]:
    """Warm runs with ever more steps, until they meet the target, level off or overrun the budget.

    Counts double. Far above the target they grow fourfold, and once it is met a run halfway
    back is tried, so that no method pays for a coarse sweep.
    """

    def measure(steps: int) -> Point:
        spent, error = timed(lambda: relative(solver(u0, steps), truth))
        if spent < 0.5:  # The first run may have had to prepare its step.
            repeats = 5 if error < 30 * target else 1
            spent = min(spent, seconds(functools.partial(solver, u0, steps), repeats))
        return Point(steps, error, spent)

    points = [measure(8)]
    while not points[-1].error <= target:
        last = points[-1]
        growth = 2 if last.error < 16 * target or 4 * last.seconds > budget else 4
        level = len(points) > 1 and 0.9 * points[-2].error < last.error < 1e-3
        if growth * last.seconds > budget or (level and last.seconds > budget / 50):
            return points
        points.append(measure(growth * last.steps))
    if len(points) > 1 and points[-1].seconds < budget / 8:
        points.append(measure(round(points[-1].steps / math.sqrt(2))))
    return sorted(points)


def run(context: Context, names: list[str], budget: float) -> Result:
    """The work-precision diagram. No run is begun that would take over `budget` seconds."""
    num_points = context.pick(1024, 32)
    summary = Table(
        f"Time to accuracy, N = {num_points}, T = 1, one field, warm. "
        f"Where the target was not met within {budget:g} s a run, the last run is shown",
        ["Equation", "Target", "Method", "Steps", "Error", "Seconds", "Time / our best"],
    )
    figure, axes = figures.panels(1, len(names))
    for name, plot in zip(names, axes, strict=True):
        equation, target = EQUATIONS[name], context.pick(TARGETS[name], 5e-2)
        grid = equation.grid(num_points)
        c = gaussian.sample(grid, 1)
        u0, truth = (
            np.asarray(grid.to_physical(x[0], (num_points,)))
            for x in (c, context.solved(equation, grid, c, context.pick(14, 8)).truth)
        )
        methods = [
            m
            for m in context.pick(_OURS, _OURS[1:2])
            if m == schemes.LEARNED or schemes.SCHEMES[m].supports(equation)
        ]
        solvers: dict[str, peers.Solver] = {m: functools.partial(ours, name, m) for m in methods}
        best = math.inf
        measured = {}
        for label, solver in (solvers | peers.available(name)).items():
            with warnings.catch_warnings(action="ignore"):
                solver(u0, 1)
                # Our classical schemes only show the compiler's share, so they run less.
                points = sweep(
                    solver, u0, truth, target, budget / 8 if label in _OURS[2:] else budget
                )
            met = [point for point in points if point.error <= target]
            shown = min(met, key=lambda point: point.seconds) if met else points[-1]
            best = min(best, shown.seconds) if met and label in _OURS[:2] else best
            measured[label] = shown
            finite = [point for point in points if point.error < 1]
            plot.loglog(
                [p.seconds for p in finite],
                [p.error for p in finite],
                "o-" if label in solvers else "s--",
                label=label,
                markersize=3,
            )
        measured = {_DEFAULT: _default_call(name, u0, truth, target), **measured}
        for label, shown in measured.items():
            ratio = ratio_cell(shown.seconds / best, shown.error <= target)
            summary.add(name, target, label, *shown, ratio)
        plot.axhline(target, color="k", linewidth=0.8)
        figures.label(plot, name, "seconds", "relative L2 error at T = 1")
    return Result([summary], figure)
