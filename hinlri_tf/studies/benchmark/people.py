"""Time to accuracy on people's problems: the default call, the best script, and rkstiff."""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hinlri_tf.api.solution import Solution
from hinlri_tf.api.solve import solve
from hinlri_tf.studies.base import Context, Result, ratio_cell, relative, seconds, timed
from hinlri_tf.studies.benchmark import scripts
from hinlri_tf.studies.benchmark.problems import Example, easy_problems, problems
from hinlri_tf.support import figures
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.tables import Table

_LONGEST_SCRIPT, _LONGEST_ADAPTIVE = 20.0, 5.0  # Seconds.


class Rival(NamedTuple):
    """Another solver's best. If it did not meet the target, the time is a lower bound."""

    name: str
    seconds: float
    met: bool


def _best_script(p: Example, truth: np.ndarray, longest: float) -> Rival:
    """Padded or not. Its steps are found with its native twin, which has the same errors, but that
    it carries a KdV mean exactly."""
    systems = {padded: scripts.system(p, padded) for padded in (False, True)}
    each = {
        (name, padded): spent
        for padded, system in systems.items()
        for name, spent in scripts.step_seconds(system).items()
    }

    def excess(rival: tuple[str, bool], steps: int) -> float:
        return twin_error(p.call, rival[0], steps, truth, None if rival[1] else 1) / p.target

    best = scripts.fewest_steps(each, excess, longest)
    if not best:
        return Rival("none in time", longest, False)
    (name, padded), steps = best
    job = functools.partial(scripts.SCRIPTS[name], systems[padded], steps)
    spent = timed(job)[0]
    spent = min(spent, seconds(job, 3)) if spent < 0.3 else spent
    return Rival(f"{name}{', padded' * padded}, {steps:,} steps", spent, True)


def last_fields(solution: Solution) -> np.ndarray:
    """A stack of each at the end."""
    return np.stack([u[-1] for u in solution.fields.values()])


def twin_error(
    call: dict[str, Any], method: str, steps: int, truth: np.ndarray, padding: float | None
) -> float:
    """That of so many steps."""
    try:
        found = solve(**call, dt=call["t_final"] / steps, method=method, padding=padding)
    except SolverError:
        return math.inf
    return relative(last_fields(found), truth)


def _adaptive(p: Example, truth: np.ndarray, longest: float) -> Rival:
    """rkstiff's fastest method, given the loosest of its tolerances that meets the target."""
    system, best = scripts.system(p, padded=True), Rival("", longest, False)
    each = seconds(lambda: system.nonlinear(system.c), 20)
    for method in scripts.ADAPTIVE:
        for epsilon in p.target * 10.0 ** -np.arange(-1, 6):
            try:
                spent, u = timed(
                    functools.partial(scripts.adaptive, p, method, epsilon, best.seconds / each)
                )
            except (scripts.OverBudget, RuntimeError):
                break
            if relative(u, truth) <= p.target and spent < best.seconds:
                best = Rival(method, spent, True)
            if best.name == method or spent > best.seconds / 1.5:
                break
    return best


def _row(
    p: Example, others: list[Example], context: Context
) -> tuple[list[str | float], float, Rival]:
    for other in others:
        solve(**other.call, tolerance=other.target)
    ours, found = timed(lambda: solve(**p.call, tolerance=p.target))
    # Of another family, so that it shares no error with ours, unless only an LRI is affordable.
    method = (
        "midpoint" if found.method in ("hinlri", "midpoint") and p.equation == "kdv" else "lawson5"
    )
    truth = solve(**p.call, tolerance=p.target / 10, method=method).u[-1]
    script = _best_script(p, truth, context.pick(_LONGEST_SCRIPT, 1.0))
    adaptive = _adaptive(p, truth, min(_LONGEST_ADAPTIVE, max(1.5 * script.seconds, 3 * ours)))
    cells: list[str | float] = [
        f"{found.method}, {found.steps:,} steps",
        relative(found.u[-1], truth) / p.target,
        ours,
    ]
    return (
        [
            *cells,
            script.name,
            ratio_cell(script.seconds / ours, script.met),
            ratio_cell(adaptive.seconds / ours, adaptive.met)
            if scripts.ADAPTIVE
            else "not installed",
        ],
        ours,
        script,
    )


def run(context: Context) -> Result:
    """One timed call for each problem, after two on perturbed fields."""
    columns = [
        "Problem",
        "We chose",
        "Error / target",
        "Seconds",
        "Best script",
        "Its time / ours",
        "`rkstiff` / ours",
    ]
    sets = {"From the literature": problems, "Solved by a script in a moment": easy_problems}
    tables, bars = [], {}
    for title, source in sets.items():
        table, ratios = Table(title, columns), []
        for name in (name for name in source() if name == "kdv_soliton" or not context.quick):
            with warnings.catch_warnings(action="ignore"):
                cells, ours, script = _row(
                    source()[name], [source(seed)[name] for seed in (1, 2)], context
                )
            table.add(name, *cells)
            if script.met:
                ratios.append(script.seconds / ours)
                bars[name] = script.seconds / ours
            else:  # Its time is only a bound, which has no place in a mean.
                bars[f"{name} (at least)"] = script.seconds / ours
        if ratios:
            table.add("Geometric mean", "", "", "", "", float(np.exp(np.mean(np.log(ratios)))), "")
            tables.append(table)
    return Result(tables, bar_chart(bars))


def bar_chart(bars: dict[str, float], label: str = "The best script's time over ours") -> Figure:
    """Of each problem's ratio of times."""
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(8, 4.4)
    plot.bar_label(
        plot.barh(list(bars)[::-1], list(bars.values())[::-1], log=True),
        fmt=lambda x: f"{float(f'{x:.2g}'):g}",
        padding=3,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
    )
    plot.axvline(1, color="k", linewidth=0.8)
    plot.set(
        xlim=(min(0.5, 0.8 * min(bars.values())), 3 * max(bars.values())),
        xlabel=label,
    )
    return figure
