"""The low-regularity steps on typed equations: their errors, and their time to accuracy."""

import functools
import warnings

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.studies.base import Context, Result, in_turns, ratio_cell, relative, timed
from hinlri_tf.studies.benchmark import coupled_sums, direct_sums, people
from hinlri_tf.studies.benchmark.rough_problems import PROBLEMS, Rough
from hinlri_tf.studies.benchmark.work_precision import Point, sweep
from hinlri_tf.support.tables import Table

_OURS, _CLASSICAL = ("midpoint", "hinlri"), ("lawson4", "krogstad", "strang")
_SEEDS = (11, 12, 13)  # Nothing was tuned on these.
_SOLVED = 0.1  # With a larger error of `midpoint`, neither run is a solution.


def _names(context: Context) -> list[str]:
    return context.pick(list(PROBLEMS), ["mKdV", "Zakharov"])


def _direct(name: str, points: int, steps: int) -> np.ndarray:
    problem = PROBLEMS[name]
    u0 = problem.solved(points, _SEEDS[0], t_final=0.0, dt=1.0)
    if name in direct_sums.EQUATIONS:
        return direct_sums.solve(name, u0[0], 1.0, steps)
    return coupled_sums.solve(name, list(u0), 1.0, steps)


def _errors(context: Context) -> list[Table]:
    counts, seeds = context.pick(((16, 64, 250), _SEEDS), ((16,), _SEEDS[:1]))
    columns = ["Equation", "N", *(f"{n} steps" for n in counts)]
    sums = Table("The error of `midpoint` over that of the direct sums", columns)
    gains = Table("The error of `midpoint` over that of `hinlri`, untrained", [*columns, "Least"])
    means = []
    for name in _names(context):
        problem, points = PROBLEMS[name], context.pick(PROBLEMS[name].points, 16)
        errors = np.zeros((len(_OURS), len(counts), len(seeds)))
        for place, seed in reversed(list(enumerate(seeds))):
            solved = functools.partial(problem.solved, points, seed)
            truth = solved(method="lawson5", tolerance=problem.target / 1000)
            runs = [[solved(method=method, dt=1 / n) for n in counts] for method in _OURS]
            errors[..., place] = [[relative(u, truth) for u in row] for row in runs]
        if name in direct_sums.EQUATIONS or name in coupled_sums.SYSTEMS:
            direct = [relative(_direct(name, points, n), truth) for n in counts]
            sums.add(name, points, *errors[0, :, 0] / direct)
        ratios = errors[0] / errors[1]
        means.append(np.log(ratios).mean(1))
        gains.add(name, points, *np.exp(means[-1]), ratios[errors[0] < _SOLVED].min())
    gains.add("Median", "", *np.exp(np.median(means, 0)), "")
    gains.add("Geometric mean", "", *np.exp(np.mean(means, 0)), "")
    return [sums, gains]


def _best(
    problem: Rough, methods: tuple[str, ...], truth: np.ndarray, budget: float
) -> tuple[str, Point]:
    """The soonest of some methods to meet the target, or the one that came nearest."""
    found, points = [], truth.shape[-1]
    for method in methods:

        def solver(_: np.ndarray, steps: int, method: str = method) -> np.ndarray:
            return problem.solved(points, _SEEDS[0], method=method, dt=1 / steps)

        try:
            problem.solved(points, method=method, dt=1 / 8, t_final=1 / 8)
        except ValueError:  # It does not split.
            continue
        found += [(method, run) for run in sweep(solver, truth, truth, problem.target, budget)]
    return min(
        found, key=lambda x: (max(np.nan_to_num(x[1].error, nan=9), problem.target), x[1][2])
    )


def _time_to_accuracy(context: Context, budget: float) -> tuple[Table, dict[str, float]]:
    points, bars = context.pick(1024, 16), {}
    columns = ["Equation", "Target", "Low-regularity", "Seconds", "Best classical method"]
    columns += ["Its error", "Its time / ours", "The default call, s", "Its error / target"]
    table = Table(f"Time to accuracy on rough fields, N = {points}", columns)
    for name in _names(context)[: context.pick(None, 1)]:
        problem = PROBLEMS[name]
        solved = functools.partial(problem.solved, points, _SEEDS[0])
        # Where the dispersion is of second order, a classical run can follow every phase.
        method, steps = ("midpoint", 12007) if name in direct_sums.EQUATIONS else ("lawson4", 2**18)
        truth = solved(method=method, dt=1 / context.pick(steps, 101))
        (lri, ours), (classical, theirs) = (
            _best(problem, methods, truth, budget) for methods in (_OURS, _CLASSICAL)
        )
        ratio, is_met = theirs.seconds / ours.seconds, theirs.error <= problem.target
        verdict = "ours missed the target"
        if ours.error <= problem.target:
            verdict = ratio_cell(ratio, is_met)
            bars[name if is_met else f"{name} (at least)"] = ratio
        problem.solved(points, _SEEDS[1], tolerance=problem.target)
        spent, found = timed(functools.partial(solved, tolerance=problem.target))
        cells = [f"{lri}, {ours.steps:,} steps", ours.seconds, classical, theirs.error]
        cells += [verdict, spent]
        table.add(name, problem.target, *cells, relative(found, truth) / problem.target)  # type: ignore[arg-type]
    return table, bars


def _growth(context: Context) -> Table:
    sizes = context.pick((1024, 16384), (16, 32))
    table = Table(
        f"A `midpoint` step at N = {sizes[1]}, over one at N = {sizes[0]} scaled by N log N",
        ["Equation", "Ratio"],
    )
    for name in context.pick(("Kawahara", "Third-order NLS", "Boussinesq", "Zakharov"), ()):
        problem, jobs = PROBLEMS[name], []
        for points in sizes:
            call = functools.partial(solve, problem.fields(points), problem.equation)
            jobs += [functools.partial(call, n / 256, 1 / 256, method="midpoint") for n in (1, 33)]
        short, long = np.diff(in_turns(jobs, 3))[::2] / (sizes * np.log(sizes))
        table.add(name, long / short)
    return table


def run(context: Context, budget: float) -> Result:
    """No run of the race is begun that would take over `budget` seconds."""
    with warnings.catch_warnings(action="ignore"):
        errors, (race, bars) = _errors(context), _time_to_accuracy(context, budget)
        figure = people.bar_chart(bars, "Time of the best classical step over a low-regularity one")
        return Result([*errors, race, _growth(context)], figure)
