"""The paper's three error tables, at three roughnesses, with one field from each test seed."""

import numpy as np

from hinlri_tf import figures, tables
from hinlri_tf.data import fields
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.studies import paper
from hinlri_tf.studies.base import Context, Result, fitted_order, mean_and_spread
from hinlri_tf.tables import Table

_METHODS = {
    "kdv": ("res1", "elri1", "elri2", "ulri", "midpoint", "hinlri"),
    "cnls": ("res1", "lie", "strang", "bs22", "midpoint", "hinlri"),
    "qnls": ("filtered", "ulri", "strang", "midpoint", "hinlri"),
}
# For each gamma: N, the octaves of the steps, and the octave of the reference.
_SET_UPS: dict[float, tuple[int, tuple[int, ...], int]] = {
    -0.5: (256, paper.OCTAVES[:4], 17),
    0.5: (1024, paper.OCTAVES, 16),
    1.5: (256, paper.OCTAVES[:4], 14),
}


def run(context: Context) -> Result:
    set_ups = {0.5: (16, (2, 3), 5)} if context.quick else _SET_UPS
    figure, axes = figures.panels(len(_METHODS), len(set_ups))
    panel, results = iter(axes), []
    columns = [tables.step_text(p) for p in set_ups[0.5][1]]
    for name, methods in _METHODS.items():
        equation = EQUATIONS[name]
        title = f"{name}: relative L2 error at T = 1, mean ± standard deviation over five seeds"
        results.append(table := Table(title, ["gamma", "N", "method", *columns, "order"]))
        for gamma, (num_points, octaves, finest) in set_ups.items():
            grid, plot = equation.grid(num_points), next(panel)
            c = fields.sample(grid, fields.SEEDS_PER_SPLIT, gamma=gamma)
            truth = context.reference(equation, grid, c, finest)
            for method in methods:
                errors = [context.errors(equation, grid, method, c, truth, 2**p) for p in octaves]
                means = [float(e.mean()) for e in errors]
                cells = [*map(mean_and_spread, errors), *[""] * (len(columns) - len(octaves))]
                table.add(gamma, num_points, method, *cells, fitted_order(octaves, means))
                plot.loglog(2.0 ** -np.array(octaves), means, "o-", label=method, markersize=3)
            figures.label(
                plot, f"{name}, gamma = {gamma}, N = {num_points}", "step", "relative L2 error"
            )
    return Result(results, figure)
