"""What the search costs: the default call beside the fewest steps, and beside a named method."""

import contextlib
import functools
import math
from typing import Any

import numpy as np

from hinlri_tf.api.arguments import problem_in
from hinlri_tf.api.solve import solve
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.planning.schedules import TRIAL_WORK
from hinlri_tf.planning.search import trials_for
from hinlri_tf.planning.trial import Outcome, Trial
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.benchmark import race
from hinlri_tf.studies.catalogue import built_in, typed
from hinlri_tf.studies.timing import shortest_times
from hinlri_tf.support.tables import Table

METHODS = ("hinlri", "midpoint", "strang", "split4", "krogstad", "lawson4")
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)


def work_of(trials: list[Trial]) -> float:
    """The counted work of the finer runs of a search's `trials`; infinite if none has passed."""
    if not trials or trials[-1].outcome != Outcome.PASSED:
        return math.inf
    return sum(TRIAL_WORK + trial.work * trial.time_fraction for trial in trials)


def search_work(call: dict[str, Any], budget: float = math.inf) -> float:
    """The counted work of a call's search; it may be infinite if that is over `budget`."""
    with contextlib.suppress(ValueError):  # The method does not suit the equation.
        problem = problem_in(call)
        padding = problem.equation.full_padding ** len(problem.shape)  # A budget includes padding.
        return work_of(trials_for(problem.but(budget=budget * padding), 0))
    return math.inf


def fewest_steps(call: dict[str, Any], truth: np.ndarray, tolerance: float) -> int:
    """The fewest steps with which `hinlri` meets `tolerance` at t = 1, to within a tenth."""

    def error(method: str, steps: int) -> float:
        return relative(solve(**call, dt=1 / steps, method=method).u[-1], truth) / tolerance

    found = race.fewest_steps({"hinlri": 1.0}, error, math.inf)
    assert found
    return found[1]


def _beside_the_fewest_steps(context: Context) -> tuple[Table, dict[str, float]]:
    num_points, count = context.pick((1024, 3), (32, 1))
    table = Table(
        f"The paper's benchmark, N = {num_points}, T = 1: geometric means of {count} fields, warm",
        ["Equation", "Tolerance", "Fewest steps", "Our steps", "Seconds", "Over the fewest's time"],
    )
    ratios = {}
    for name in context.pick(list(EQUATIONS), ["qnls"]):
        grid = EQUATIONS[name].grid(num_points)
        c = gaussian.sample(grid, count)
        solved = context.solved(EQUATIONS[name], grid, c, context.pick(18, 8))
        starts, ends = (np.asarray(grid.to_physical(x, (num_points,))) for x in (c, solved.truth))
        for tolerance in context.pick(TOLERANCES, TOLERANCES[:1]):
            rows = []
            for u0, truth in zip(starts, ends, strict=True):
                steps = fewest_steps({"u0": u0, "equation": name}, truth, tolerance)
                ours = functools.partial(solve, u0, name, tolerance=tolerance)
                fewest = functools.partial(solve, u0, name, dt=1 / steps)
                found, spent = ours(), shortest_times([ours, fewest], 3)
                rows.append([steps, found.steps, spent[0], spent[0] / spent[1]])
            steps, taken, seconds, ratio = np.exp(np.mean(np.log(rows), 0))
            table.add(name, tolerance, round(steps), round(taken), seconds, ratio)
            ratios[f"{name}, {tolerance:g}"] = ratio
    table.add("Geometric mean", *[""] * 4, race.geometric_mean(ratios.values()))
    return table, ratios


def calls() -> dict[str, dict[str, Any]]:
    """The arguments of `solve` for the benchmark's problems, and for rough ones from physics."""
    cases = built_in.problems(1) | built_in.easy_problems(1) | typed.ten(0.97)
    cases |= built_in.rough_physics()
    return {name: case.call | {"tolerance": case.target} for name, case in cases.items()}


def _beside_the_best_method(context: Context) -> Table:
    table = Table(
        "The default call beside the same call with the best method named, warm",
        ["Problem", "We chose", "Seconds", "Best method", "Our time / its time"],
    )
    for name, call in calls().items():
        if context.quick and name != "dark_solitons":
            continue
        # Only the methods that come near the default in counted work are timed.
        budget = 1.5 * search_work(call)
        rivals = [x for x in METHODS if search_work(call | {"method": x}, budget) < budget]
        jobs = [functools.partial(solve, **call, method=x) for x in (None, *rivals)]
        found, (ours, *theirs) = jobs[0](), shortest_times(jobs, 2)
        best, spent = min(zip(rivals, theirs, strict=True), key=lambda x: x[1], default=("", ours))
        table.add(name, found.method, ours, best or "none", ours / spent)
    return table


def run(context: Context) -> Report:
    """The tables of the default call's cost. Each time is the shortest of a few calls."""
    table, ratios = _beside_the_fewest_steps(context)
    figure = race.bar_chart(ratios, "The default call's time over the fewest steps'")
    return Report([table, _beside_the_best_method(context)], figure)
