"""The low-regularity steps on typed equations: their errors, and their time to accuracy."""

import functools

import numpy as np

from hinlri_tf.studies import timing
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.benchmark import race
from hinlri_tf.studies.catalogue import Case
from hinlri_tf.studies.catalogue.rough import HIGH_ORDER, PROBLEMS
from hinlri_tf.support.tables import Cell, Table

_OURS, _CLASSICAL = ("midpoint", "hinlri"), ("lawson4", "krogstad", "strang")
_SEEDS = (11, 12, 13)  # Nothing was tuned on these.
_SOLVED = 0.1  # With a larger error of `midpoint`, neither run is a solution.


def _names(context: Context) -> list[str]:
    return context.pick(list(PROBLEMS), ["mKdV", "Zakharov"])


def _gains(context: Context) -> Table:
    counts, seeds = context.pick(((16, 64, 250), _SEEDS), ((16,), _SEEDS[:1]))
    columns = ["Equation", "N", *(f"{n} steps" for n in counts), "Least"]
    table, means = Table("The error of `midpoint` over that of `hinlri`, untrained", columns), []
    for name in _names(context):
        points = context.pick(PROBLEMS[name].points, 16)
        errors = np.zeros((len(_OURS), len(counts), len(seeds)))
        for index, case in enumerate(PROBLEMS[name].case(points, seed) for seed in seeds):
            truth = case.solved(method="lawson5", tolerance=case.target / 1000)
            errors[..., index] = [
                [relative(case.after(n, x), truth) for n in counts] for x in _OURS
            ]
        ratios = errors[0] / errors[1]
        means.append(np.log(ratios).mean(1))
        table.add(name, points, *np.exp(means[-1]), ratios[errors[0] < _SOLVED].min())
    table.add("Median", "", *np.exp(np.median(means, 0)), "")
    table.add("Geometric mean", "", *np.exp(np.mean(means, 0)), "")
    return table


def _best(
    case: Case, methods: tuple[str, ...], truth: np.ndarray, budget: float
) -> tuple[str, race.Point]:
    """The name and run of the method that meets the target soonest, or else comes nearest to it."""
    found = []
    for method in methods:
        try:
            case.after(1, method)
        except ValueError:  # The equation does not split.
            continue
        solver = functools.partial(case.after, method=method)
        found += [(method, run) for run in race.sweep(solver, truth, case.target, budget)]
    return min(
        found, key=lambda x: (max(np.nan_to_num(x[1].error, nan=9), case.target), x[1].seconds)
    )


def _time_to_accuracy(context: Context) -> tuple[Table, dict[str, float]]:
    points, bars = context.pick(1024, 16), {}
    columns = ["Equation", "Target", "Low-regularity", "Seconds", "Best classical method"]
    columns += ["Its error", "Its time / ours", "The default call, s", "Its error / target"]
    table = Table(f"Time to accuracy on rough fields, N = {points}", columns)
    for name in _names(context)[: context.pick(None, 1)]:
        case, other = (PROBLEMS[name].case(points, seed) for seed in _SEEDS[:2])
        method, steps = ("midpoint", 12007) if name in HIGH_ORDER else ("lawson4", 2**18)
        truth = case.after(context.pick(steps, 101), method)
        (lri, ours), (classical, theirs) = (
            _best(case, methods, truth, context.budget / 8) for methods in (_OURS, _CLASSICAL)
        )
        ratio, is_met = theirs.seconds / ours.seconds, theirs.error <= case.target
        verdict = "ours missed the target"
        if ours.error <= case.target:
            verdict = race.ratio_cell(ratio, is_met)
            bars[name if is_met else f"{name} (at least)"] = ratio
        other.solved(tolerance=case.target)
        spent, found = timing.timed(functools.partial(case.solved, tolerance=case.target))
        cells: list[Cell] = [f"{lri}, {ours.steps:,} steps", ours.seconds, classical, theirs.error]
        table.add(name, case.target, *cells, verdict, spent, relative(found, truth) / case.target)
    return table, bars


def _growth(context: Context) -> Table:
    sizes = context.pick((1024, 16384), (16, 32))
    table = Table(
        f"A `midpoint` step at N = {sizes[1]}, over one at N = {sizes[0]} scaled by N log N",
        ["Equation", "Ratio"],
    )

    def stepped(case: Case, steps: int) -> np.ndarray:
        return case.solved(t_final=steps / 256, dt=1 / 256, method="midpoint")

    for name in context.pick(("Kawahara", "Third-order NLS", "Boussinesq", "Zakharov"), ()):
        runs = [functools.partial(stepped, PROBLEMS[name].case(points)) for points in sizes]
        small, large = timing.per_step(runs, 32, 3) / (sizes * np.log(sizes))
        table.add(name, large / small)
    return table


def run(context: Context) -> Report:
    """The tables of errors and times. No raced run may take over an eighth of the budget."""
    gains, (times, bars) = _gains(context), _time_to_accuracy(context)
    figure = race.bar_chart(bars, "Time of the best classical step over a low-regularity one")
    return Report([gains, times, _growth(context)], figure)
