"""Whether a shipped corrector ever costs accuracy, on fields unlike those that it was trained on.

The corrector's fades were set on seeds from 1000 up. The study takes those below.
"""

from typing import NamedTuple

import numpy as np

from hinlri_tf.equations import CANONICAL, Equation
from hinlri_tf.fields import gaussian, unseen
from hinlri_tf.spectral import Box
from hinlri_tf.studies.base import Context, Result
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table

_ROUND_OFF = 1e-10  # An error of `midpoint` under this cannot be told from the reference's.


class Case(NamedTuple):
    """A field on its grid, and three step counts from 16 to 1024."""

    name: str
    grid: Box
    c: np.ndarray
    counts: list[int]


def case(equation: Equation, seed: int) -> Case:
    """One kind of field, or a mixture of two, of any size on any grid."""
    rng = np.random.default_rng(seed)
    grid = equation.grid(int(rng.choice([32, 48, 64, 96, 128, 200, 255, 320])))
    kinds = rng.choice(unseen.VARIED, 1 + (rng.uniform() < 0.4))
    c = sum(
        0.05 ** (i * rng.uniform()) * unseen.varied(kind, grid, rng) for i, kind in enumerate(kinds)
    )
    norm = 0.3 * ((8 if equation.conservative else 2) / 0.3) ** rng.uniform()
    counts = [int(16 * 4 ** (i + rng.uniform())) for i in range(3)]
    return Case(" + ".join(kinds), grid, gaussian.normalized(grid, np.array([c]), norm), counts)


def ratios(context: Context, equation: Equation, seed: int) -> list[tuple[float, float, str]]:
    """hinlri's error over midpoint's, that of midpoint, and where, for each run it survives."""
    name, grid, c, counts = case(equation, seed)
    solved, found = context.solved(equation, grid, c, context.pick(16, 10)), []
    for count in context.pick(counts, counts[:1]):
        plain, learned = (solved.mean(method, count) for method in ("midpoint", "hinlri"))
        if plain > _ROUND_OFF:
            where = f"{name}, {count} steps"
            found.append((float(np.nan_to_num(learned, nan=np.inf)) / plain, plain, where))
    return found


def run(context: Context) -> Result:
    seeds = range(context.pick(100, 2))
    table = Table(
        f"hinlri's error over midpoint's at T = 1, on {len(seeds)} random fields "
        "at 16 to 1024 steps",
        ["Equation", "Error of midpoint", "Runs", "Median", "Over 1.25", "Worst", "Where"],
    )
    figure, (plot,) = figures.panels(1, 1)
    for key, equation in context.pick(CANONICAL, {"kdv": CANONICAL["kdv"]}).items():
        found = sorted(row for seed in seeds for row in ratios(context, equation, seed))
        for label, solved in (("under 0.1", True), ("larger", False)):
            if part := [row for row in found if (row[1] < 0.1) == solved]:
                values, (worst, _, where) = np.array([row[0] for row in part]), part[-1]
                harmed = int(np.sum(values > 1.25))
                table.add(key, label, values.size, np.median(values), harmed, worst, where)
        plot.semilogy(np.linspace(0, 100, len(found)), [row[0] for row in found], label=key)
    figures.label(plot, "Unseen fields", "percentile of runs", "hinlri's error / midpoint's")
    return Result([table], figure)
