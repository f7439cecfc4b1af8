"""Time to accuracy on people's problems: the default call, the best script, and rkstiff."""

import functools

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.studies import scripts, timing
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.benchmark import race
from hinlri_tf.studies.catalogue import Case, built_in
from hinlri_tf.support.tables import Cell, Table

_LONGEST_SCRIPT, _LONGEST_ADAPTIVE = 20.0, 5.0  # The time limits of a rival's run, in seconds.
_SETS = {
    "From the literature": built_in.problems,
    "Solved by a script in a moment": built_in.easy_problems,
}


def _script(case: Case, truth: np.ndarray, longest: float) -> race.Rival:
    """The best script with its time, which is the shortest of four runs if the first is brief."""
    if not (best := race.best_script(case, truth, longest)):
        return race.Rival("none in time", longest, False)
    spent = timing.seconds(best[1], 1)
    return race.Rival(best[0], min(spent, timing.seconds(best[1])) if spent < 0.3 else spent, True)


def _adaptive(case: Case, truth: np.ndarray, longest: float) -> race.Rival:
    """rkstiff's fastest method, given the loosest of its tolerances that meets the target."""
    system, best = case.systems()[True], race.Rival("", longest, False)
    evaluation_seconds = timing.seconds(lambda: system.nonlinear(system.c), 20)
    for method in scripts.ADAPTIVE:
        for epsilon in case.target * 10.0 ** -np.arange(-1, 6):
            job = functools.partial(
                scripts.adaptive, system, method, epsilon, best.seconds / evaluation_seconds
            )
            try:
                spent, u = timing.timed(job)
            except (scripts.OverBudget, RuntimeError):
                break
            if relative(u, truth) <= case.target and spent < best.seconds:
                best = race.Rival(method, spent, True)
            if best.name == method or spent > best.seconds / 1.5:
                break
    return best


def _row(case: Case, others: list[Case], context: Context) -> tuple[list[Cell], float, bool]:
    """A row's cells, the script's time over ours, and whether the script met the target."""
    for other in others:
        other.solved(tolerance=other.target)
    ours, found = timing.timed(lambda: solve(**case.call, tolerance=case.target))
    # The reference is of another family than our method, unless only `midpoint` is affordable.
    needs_lri = found.method in ("hinlri", "midpoint") and case.call["equation"] == "kdv"
    truth = case.solved(tolerance=case.target / 10, method="midpoint" if needs_lri else "lawson5")
    script = _script(case, truth, context.pick(_LONGEST_SCRIPT, 1.0))
    adaptive = _adaptive(case, truth, min(_LONGEST_ADAPTIVE, max(1.5 * script.seconds, 3 * ours)))
    ratios = [race.ratio_cell(rival.seconds / ours, rival.met) for rival in (script, adaptive)]
    chosen, error = f"{found.method}, {found.steps:,} steps", relative(found.u[-1], truth)
    cells: list[Cell] = [chosen, error / case.target, ours, script.name, ratios[0]]
    cells.append(ratios[1] if scripts.ADAPTIVE else "not installed")
    return cells, script.seconds / ours, script.met


def run(context: Context) -> Report:
    """The tables of time to accuracy. Each call is timed once, after two on perturbed fields."""
    columns = ["Problem", "We chose", "Error / target", "Seconds", "Best script"]
    columns += ["Its time / ours", "`rkstiff` / ours"]
    tables, bars = [], {}
    for title, cases in _SETS.items():
        table, ratios = Table(title, columns), []
        for name in (name for name in cases() if name == "kdv_soliton" or not context.quick):
            cells, ratio, met = _row(cases()[name], [cases(seed)[name] for seed in (1, 2)], context)
            table.add(name, *cells)
            bars[name if met else f"{name} (at least)"] = ratio
            ratios += [ratio] if met else []  # A mere bound has no place in a mean.
        if ratios:
            table.add("Geometric mean", "", "", "", "", race.geometric_mean(ratios), "")
            tables.append(table)
    return Report(tables, race.bar_chart(bars))
