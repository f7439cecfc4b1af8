"""Whether `tolerance` is met, over seeded cases of mixed equation, roughness, amplitude and N."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from hinlri_tf import figures
from hinlri_tf.data.initial import initial_field
from hinlri_tf.equations import CANONICAL
from hinlri_tf.errors import SolverError
from hinlri_tf.solver.api import solve
from hinlri_tf.studies.base import Context, Result
from hinlri_tf.tables import Table

_MOST_LAWSON_STEPS = 40_000


class Outcome(NamedTuple):
    """One case. The error is NaN if the solver gave up."""

    description: str
    method: str
    tolerance: float
    error: float
    steps: int


def case(seed: int, sizes: tuple[int, ...], tightest: float) -> Outcome:
    """Solves one case, and measures its error against a far finer run, by Lawson RK4 if it can."""
    rng = np.random.default_rng(seed)
    equation = list(CANONICAL.values())[rng.integers(len(CANONICAL))]
    num_points, gamma = int(rng.choice(sizes)), float(rng.choice([-0.5, 0, 0.5, 0.5, 1, 1.5, 3]))
    kind = str(rng.choice(["rough", "step", "pulse"], p=[0.8, 0.1, 0.1]))
    norm, t_final = math.exp(rng.uniform(math.log(0.25), math.log(3))), rng.uniform(0.2, 1.0)
    tolerance = 10 ** rng.uniform(math.log10(tightest), -2)
    u0 = norm * initial_field(kind, equation.name, num_points, seed=seed, gamma=gamma)
    description = f"{equation.key}, {kind}, N = {num_points}, gamma = {gamma}, norm {norm:.2f}"
    method = "hinlri" if seed % 3 == 0 else None
    try:
        found = solve(
            u0,
            equation.name,
            t_final,
            nonlinearity=equation.nonlinearity,
            tolerance=tolerance,
            method=method,
        )
    except SolverError:
        return Outcome(description, "gave up", tolerance, math.nan, 0)
    resolved = t_final * float(np.abs(equation.frequency(np.asarray(num_points / 2))))
    method, steps = (
        "lawson4",
        max(resolved, 4 * found.steps if found.method == "lawson4" else 2000 * t_final),
    )
    if resolved > _MOST_LAWSON_STEPS and found.method != "lawson4":
        method, steps = "midpoint", max(8.3 * found.steps, 4000)
    truth = solve(
        u0,
        equation.name,
        t_final,
        t_final / steps,
        nonlinearity=equation.nonlinearity,
        method=method,
    )
    error = np.linalg.norm(found.u[-1] - truth.u[-1]) / np.linalg.norm(truth.u[-1])
    return Outcome(description, found.method, tolerance, float(error), found.steps)


def run(context: Context) -> Result:
    count, sizes, tightest = context.pick((200, (45, 160), 1e-7), (1, (8,), 1e-3))
    with warnings.catch_warnings(action="ignore"):
        outcomes = [case(seed, sizes, tightest) for seed in range(count)]
    table = Table(
        f"The true error over the tolerance in {count} cases, N in {sizes}, "
        f"tolerances {tightest:g} to 0.01",
        ["method taken", "cases", "within tolerance", "median", "worst", "worst case"],
    )
    figure, (plot,) = figures.panels(1, 1)
    for method in sorted({outcome.method for outcome in outcomes}):
        mine = [outcome for outcome in outcomes if outcome.method == method]
        ratios = np.array([outcome.error / outcome.tolerance for outcome in mine])
        if np.isnan(ratios).all():
            table.add(method, len(mine), "", "", "", mine[0].description)
            continue
        worst = mine[int(ratios.argmax())]
        table.add(
            method,
            len(mine),
            int(np.sum(ratios <= 1)),
            np.median(ratios),
            ratios.max(),
            worst.description,
        )
        plot.loglog([o.tolerance for o in mine], [o.error for o in mine], ".", label=method)
    plot.loglog([tightest, 1e-2], [tightest, 1e-2], "k", linewidth=0.8, label="tolerance")
    figures.label(plot, "True error against tolerance", "tolerance", "relative L2 error")
    return Result([table], figure)
