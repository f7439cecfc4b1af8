"""Equations as formulas: the low-regularity step, and what a step costs."""

import functools
import math
import warnings
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.api.solve import solve
from hinlri_tf.engines.rollout import rollout
from hinlri_tf.equations import Frame, system_of
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.planning import shapes
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.spectral import Shape
from hinlri_tf.studies.base import Context, Result, in_turns, ratio_cell, relative
from hinlri_tf.studies.benchmark import direct_sums
from hinlri_tf.studies.benchmark.work_precision import ours, sweep
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table


def _field(real: bool, points: int) -> np.ndarray:
    return initial_field("rough", "kdv" if real else "cnls", points, seed=1)


def _against_direct_sums(context: Context) -> Table:
    counts = context.pick((16, 64, 250, 1000), (4,))
    table = Table(
        "The error of `midpoint` over that of the direct sums",
        ["Equation", "N", *(f"{n} steps" for n in counts)],
    )
    for name, equation in direct_sums.EQUATIONS.items():
        u0 = _field(equation.real, context.pick(equation.points, 16))
        truth = solve(u0, equation.formula, tolerance=1e-6, method="lawson5").u[-1]
        banded = [relative(ours(equation.formula, "midpoint", u0, n), truth) for n in counts]
        direct = [relative(direct_sums.solve(name, u0, 1.0, n), truth) for n in counts]
        table.add(name, u0.size, *np.divide(banded, direct))
    return table


def _time_to_accuracy(context: Context, budget: float) -> Table:
    points = context.pick(1024, 16)
    table = Table(
        f"Time to accuracy on a rough field, N = {points}",
        [
            "Equation",
            "Target",
            "`midpoint` steps",
            "Seconds",
            "Best classical method",
            "Its error",
            "Its time / ours",
        ],
    )
    for name, equation in direct_sums.EQUATIONS.items():
        u0, target = _field(equation.real, points), 1e-3 if equation.degree == 2 else 3e-3
        solver = functools.partial(ours, equation.formula)
        truth = solver("midpoint", u0, context.pick(12007, 101))
        found = {}
        for method in ("midpoint", "lawson4", "krogstad", *([] if equation.real else ["strang"])):
            solver(method, u0, 1)
            runs = sweep(functools.partial(solver, method), u0, truth, target, budget)
            found[method] = min(
                runs,
                key=lambda run: (
                    not run.error <= target,
                    run.seconds if run.error <= target else -run.steps,
                ),
            )
        lri = found.pop("midpoint")
        method, best = min(
            found.items(),
            key=lambda item: (max(np.nan_to_num(item[1].error, nan=9), target), item[1].seconds),
        )
        ratio = ratio_cell(best.seconds / lri.seconds, best.error <= target)
        table.add(name, target, lri.steps, lri.seconds, method, best.error, ratio)
    return table


def _step(formula: str, method: str, shape: tuple[int, ...], real: bool, steps: int) -> Any:
    """A job of so many steps."""
    frame = Frame.of(system_of(formula, (2 * np.pi,) * len(shape)), shape, ["u"] if real else [])
    c = np.full((1, frame.grid.size), 1e-5 + 0j)
    return functools.partial(rollout(frame.equation, frame.grid, SCHEMES[method]), c, 1e-9, steps)


def _there_and_back(u: np.ndarray, times: int) -> None:
    for _ in range(times):
        scipy.fft.ifftn(scipy.fft.fftn(u, workers=-1), workers=-1, overwrite_x=True)


def _costs(context: Context) -> Table:
    table, size = Table("What a step costs", ["Step", "Against", "Ratio"]), context.pick(1024, 16)
    runs: dict[Shape, int] = context.pick({(512, 512): 200, (128, 128, 128): 40}, {(16, 16): 2000})
    for shape, steps in runs.items():
        u0 = np.exp(1j * sum(np.ix_(*(np.arange(n) * math.tau / n for n in shape))))
        call: dict[str, Any] = {
            "dt": 1e-3,
            "length": (math.tau,) * len(shape),
            "method": "strang",
            "padding": 1,
        }
        nls = functools.partial(solve, u0, "i*u_t + laplacian(u) = abs(u)^2*u", **call)
        jobs = [functools.partial(nls, 1e-3 * n) for n in (1, 1 + steps)]
        short, long, bare = in_turns([*jobs, functools.partial(_there_and_back, u0, 10)], 4)
        step = f"`strang` with no padding, on {shapes.text(shape)} points"
        table.add(step, "its 2 transforms in `scipy.fft`", (long - short) / steps / (bare / 10))
    for name in ("Kawahara", "Third-order NLS"):
        formula, real, *_ = direct_sums.EQUATIONS[name]
        jobs = [
            _step(formula, "midpoint", (n,), real, steps)
            for n in (size, 16 * size)
            for steps in (2, 18)
        ]
        times = in_turns(jobs, 6)
        growth = (
            (times[3] - times[2]) / (times[1] - times[0]) / (16 * np.log(16 * size) / np.log(size))
        )
        table.add(f"`midpoint`, {name}, N = {16 * size}", f"N = {size}, scaled by N log N", growth)
    return table


def run(context: Context, budget: float) -> Result:
    """The tables, and a chart of the costs."""
    with warnings.catch_warnings(action="ignore"):
        tables = [
            _against_direct_sums(context),
            _time_to_accuracy(context, budget),
            _costs(context),
        ]
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(9, 3)
    plot.barh([row[0] for row in tables[-1].rows], [row[2] for row in tables[-1].rows])
    plot.axvline(1, color="k", linewidth=0.8)
    return Result(tables, figure)
