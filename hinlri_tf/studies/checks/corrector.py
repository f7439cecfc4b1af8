"""What the shipped correctors add to `midpoint`, and how much of that is learned."""

import numpy as np

from hinlri_tf.equations import CANONICAL, Equation
from hinlri_tf.fields import gaussian, unseen
from hinlri_tf.model import untrained
from hinlri_tf.spectral import Box
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.paper import printed
from hinlri_tf.studies.solved import Solved
from hinlri_tf.support import figures, tables
from hinlri_tf.support.tables import Table


def _solved(context: Context, equation: Equation, grid: Box, c: np.ndarray) -> Solved:
    return context.solved(equation, grid, c, context.pick(18 if equation.real else 17, 8))


def _errors(solved: Solved, counts: list[int]) -> np.ndarray:
    """The errors of midpoint, of the untrained corrector, and of hinlri: (3, counts, fields)."""
    methods = "midpoint", untrained(solved.equation).scheme, "hinlri"
    return np.array([[solved.errors(method, count) for count in counts] for method in methods])


def _learned(solved: Solved, counts: np.ndarray) -> list[float]:
    """The trained error over the untrained: its geometric mean, least and largest over `counts`."""
    before = untrained(solved.equation).scheme
    ratios = np.array([solved.mean("hinlri", n) / solved.mean(before, n) for n in counts.tolist()])
    return [np.exp(np.log(ratios).mean()), ratios.min(), ratios.max()]


def _gain(plain: np.ndarray, corrected: np.ndarray) -> float:
    """The geometric mean of the errors `plain` / `corrected`, where `plain` is finite.

    A corrected run that diverged counts as an error of 1e3.
    """
    alive = np.isfinite(plain)
    logs = np.log(plain[alive] / np.nan_to_num(corrected[alive], nan=1e3))
    return float(np.exp(logs.mean())) if alive.any() else np.nan


def _kinds(context: Context) -> Table:
    num_points, counts, count = context.pick((384, [16, 64, 250, 1000], 3), (32, [16], 1))
    table = Table(
        f"midpoint's error over hinlri's at T = 1, N = {num_points}: "
        f"geometric means of {count} fields",
        [
            "Equation",
            "Field",
            *(f"{n} steps" for n in counts),
            "All",
            "Least",
            "All, untrained",
        ],
    )
    for key in context.pick(["kdv", "cnls", "cnls_focusing"], ["kdv"]):
        equation = CANONICAL[key]
        grid = equation.grid(num_points)
        for kind in unseen.FAMILIAR:
            c = np.stack([unseen.familiar(kind, grid, seed) for seed in range(count)])
            plain, unlearned, learned = _errors(_solved(context, equation, grid, c), counts)
            gains = [x if np.isfinite(x) else "midpoint fails" for x in map(_gain, plain, learned)]
            least = np.nanmin(plain / np.nan_to_num(learned, nan=1e3))
            table.add(key, kind, *gains, _gain(plain, learned), least, _gain(plain, unlearned))
    return table


def run(context: Context) -> Report:
    num_points, octaves, count = context.pick((1024, printed.OCTAVES[:4], 8), (16, (3,), 2))
    table = Table(
        f"Mean relative L2 error of {count} test fields at T = 1, N = {num_points}",
        ["Equation", "Step", "midpoint", "Untrained", "hinlri", "Gain", "Of which learned"],
    )
    counts = [2**p for p in octaves]
    # Errors scatter from one step to the next, so runs with different steps are compared at many.
    many = np.geomspace(counts[0], counts[-1], context.pick(25, 1)).round().astype(int)
    training = Table(
        f"The trained error over the untrained, for those fields at {many.size} step counts "
        f"from {counts[0]} to {counts[-1]}",
        ["Equation", "Geometric mean", "Least", "Largest"],
    )
    figure, axes = figures.panels(2, 2)
    for (key, equation), plot in zip(CANONICAL.items(), axes, strict=True):
        grid = equation.grid(num_points)
        solved = _solved(context, equation, grid, gaussian.sample(grid, count))
        means = _errors(solved, counts).mean(-1)
        for octave, (plain, unlearned, learned) in zip(octaves, means.T, strict=True):
            gains = plain / learned, unlearned / learned
            table.add(key, tables.step_text(octave), plain, unlearned, learned, *gains)
        training.add(key, *_learned(solved, many))
        for name, errors in zip(table.columns[2:], means, strict=False):
            plot.loglog(1 / np.array(counts), errors, "o-", label=name)
        figures.label(plot, key, "step", "relative L2 error at T = 1")
    return Report([table, training, _kinds(context)], figure)
