"""Time to accuracy on one benchmark field: our methods through `solve`, and the peers."""

import functools
import math

import numpy as np

from hinlri_tf import schemes
from hinlri_tf.api.solve import solve
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.benchmark import peers
from hinlri_tf.studies.benchmark.race import Point, ratio_cell, sweep
from hinlri_tf.studies.catalogue import Case
from hinlri_tf.studies.timing import timed
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table

TARGETS = {"kdv": 1e-4, "cnls": 5e-4, "qnls": 1e-6}
_DEFAULT = "the default call"
_OURS = ("hinlri", "midpoint", "strang", "lawson4", "elri2")


def _default_call(name: str, u0: np.ndarray, truth: np.ndarray, target: float) -> Point:
    """Times `solve` with a tolerance, its search included, after a call on another field."""
    solve(initial_field("rough", name, u0.size), name, tolerance=target)
    spent, found = timed(lambda: solve(u0, name, tolerance=target))
    return Point(found.steps, relative(found.u[-1], truth), spent)


def run(context: Context) -> Report:
    """The work-precision diagram. No run is begun that would take over the budget."""
    num_points, names, budget = context.pick(1024, 32), context.equations, context.budget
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
        case, best, measured = Case({"u0": u0, "equation": name}, target), math.inf, {}
        solvers = {m: functools.partial(case.after, method=m) for m in methods}
        others = {x: functools.partial(peer, u0) for x, peer in peers.available(name).items()}
        for label, solver in (solvers | others).items():
            solver(1)
            # Our classical schemes only show what the engine gains, so they run less.
            points = sweep(solver, truth, target, budget / 8 if label in _OURS[2:] else budget)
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
    return Report([summary], figure)
