"""The error of time stepping as the grid is refined at a fixed step, and the grid's own error."""

import numpy as np

from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.running.rollout import distance
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table

_METHODS = ("res1", "ulri", "midpoint", "hinlri")


def run(context: Context) -> Report:
    sizes = context.pick((128, 256, 512, 1024, 2048, 4096), (8, 16))
    octave, finest = context.pick((6, 15), (2, 4))
    table = Table(
        f"Relative L2 error at T = 1 and step 2^-{octave}, for one field cut off at each N. "
        f"The grid's errors are distances from the solution at N = {sizes[-1]}: "
        "over all its modes, and over those kept",
        ["Equation", "N", *_METHODS, "Grid, all modes", "Grid, kept modes"],
    )
    figure, axes = figures.panels(1, len(EQUATIONS))
    for (name, equation), plot in zip(EQUATIONS.items(), axes, strict=True):
        fine = equation.grid(sizes[-1])
        field = gaussian.sample(fine, 1)
        limit = context.solved(equation, fine, field, finest).truth
        methods = [m for m in _METHODS if m != "ulri" or name == "kdv"]
        curves: dict[str, list[float]] = {}
        for num_points in sizes:
            grid = equation.grid(num_points)
            c = np.asarray(fine.resize(field, grid))
            solved = context.solved(equation, grid, c, finest)
            row = {m: solved.errors(m, 2**octave)[0] for m in methods}
            if grid != fine:
                row["Grid, all modes"] = distance(fine, grid.resize(solved.truth, fine), limit)[0]
                row["Grid, kept modes"] = distance(grid, solved.truth, fine.resize(limit, grid))[0]
            table.add(name, num_points, *(row.get(column, "") for column in table.columns[2:]))
            for key, value in row.items():
                curves.setdefault(key, []).append(value)
        for key, values in curves.items():
            plot.loglog(sizes[: len(values)], values, "--" if "Grid" in key else "o-", label=key)
        plot.set_xscale("log", base=2)
        figures.label(plot, name, "N", "relative L2 error")
    return Report([table], figure)
