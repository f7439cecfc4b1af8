"""Time to accuracy on people's problems: the default call, the best script, and rkstiff."""

import functools
import heapq
import math
import warnings
from typing import NamedTuple

import numpy as np

from hinlri_tf.api.arguments import problem_in
from hinlri_tf.api.solve import solve
from hinlri_tf.engines.rollout import rollout
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.studies.base import Context, Result, ratio_cell, relative, seconds, timed
from hinlri_tf.studies.benchmark import scripts
from hinlri_tf.studies.benchmark.problems import Example, easy_problems, problems
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table

_TWINS = {"Lawson": "lawson4", "ETDRK4": "etdrk4", "Strang": "strang"}
_LONGEST_SCRIPT, _LONGEST_ADAPTIVE = 20.0, 5.0  # Seconds.


class Rival(NamedTuple):
    """Another solver's best. If it did not meet the target, the time is a lower bound."""

    name: str
    seconds: float
    met: bool


def fewest_steps(p: Example, truth: np.ndarray, longest: float) -> tuple[str, bool, int] | None:
    """The script, padded or not, that meets the target soonest, and its steps to within a tenth.

    The search runs each script's native twin, in order of the time that the script itself would
    take, so a step count that is lucky on rough data is found too. A twin has the same errors, but
    that it carries a KdV mean exactly.
    """
    problem = problem_in(p.call)
    frame, passive = problem.frame, problem.frame.encode(problem.samples)[1]
    queue: list[tuple[float, int, str, bool]] = []
    for name, twin in _TWINS.items():
        for padded in (False, True) if SCHEMES[twin].supports(frame.equation) else ():
            short = functools.partial(
                scripts.SCRIPTS[name], p._replace(t_final=p.t_final * 1e-6), padded
            )
            each = (
                seconds(functools.partial(short, 110)) - seconds(functools.partial(short, 10))
            ) / 100
            heapq.heappush(queue, (8 * each, 8, name, padded))
    while queue[0][0] < longest:
        spent, steps, name, padded = heapq.heappop(queue)
        grid = frame.grid if padded else frame.grid.on(problem.shape)
        end = rollout(frame.equation, grid, SCHEMES[_TWINS[name]])(
            problem.state, problem.duration / steps, steps
        )
        error = relative(frame.decode(end, passive, p.t_final)[0], truth)
        if error <= p.target:
            return name, padded, steps
        # The further from the target, the larger the rise.
        more = math.ceil(steps * (1.1, 1.25, 1.6)[np.searchsorted([8, 100], error / p.target)])
        heapq.heappush(queue, (spent * more / steps, more, name, padded))
    return None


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
    longest = context.pick(_LONGEST_SCRIPT, 1.0)
    script = Rival("none in time", longest, False)
    if best := fewest_steps(p, truth, longest):
        name, padded, steps = best
        job = functools.partial(scripts.SCRIPTS[name], p, padded, steps)
        spent = timed(job)[0]
        spent = min(spent, seconds(job, 3)) if spent < 0.3 else spent
        script = Rival(f"{name}{', padded' * padded}, {steps:,} steps", spent, True)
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
    tables, bars = [], {}
    for title, source in (("From the literature", problems), ("Easy", easy_problems)):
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
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(8, 4.4)
    plot.bar_label(
        plot.barh(list(bars)[::-1], list(bars.values())[::-1], log=True),
        fmt=lambda x: f"{float(f'{x:.2g}'):g}",
        padding=3,
    )
    plot.axvline(1, color="k", linewidth=0.8)
    plot.set(
        xlim=(0.5, 3 * max(bars.values())),
        xlabel="The best hand-tuned script's time over that of solve(..., tolerance=...)",
    )
    return Result(tables, figure)
