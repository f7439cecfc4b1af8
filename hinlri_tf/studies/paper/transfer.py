"""The shipped KdV model on fields that it never saw, and KdV with dispersion that varies in x."""

import statistics
import warnings

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.model import store
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Cell, Table
from hinlri_tf.training import finetune

_KDV = EQUATIONS["kdv"]
_VARIABLE = "u_t + (1 + 0.1*sin(x))*u_xxx/6 + u*u_x = 0"


def _family(context: Context, kind: str, config: finetune.FinetuneConfig) -> list[Cell]:
    num_points, octave = context.pick(512, 48), config.octaves[1]
    grid, model = _KDV.grid(num_points), store.load(store.shipped(_KDV))
    c = finetune.family(kind, _KDV, num_points, config)
    test = c[-4:]  # These fields are among those that `finetune` holds out.
    solved = context.solved(_KDV, grid, test, context.pick(17, 10))
    before = [solved.mean(method, 2**octave) for method in ("ulri", "midpoint", model.scheme)]
    finetune.finetune(model, grid, c, config)
    return [kind, num_points, *before, solved.mean(model.scheme, 2**octave)]


def _variable_dispersion(context: Context, octave: int) -> Table:
    num_points, finest = context.pick((512, 2**20), (16, 2**8))
    grid = _KDV.grid(num_points)
    u0 = grid.to_physical(gaussian.sample(grid, 4), (num_points,))

    def solved(method: str, steps: int) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return solve(u0, _VARIABLE, dt=1 / steps, method=method).u[:, -1]

    truth = solved("lawson4", finest)  # No interaction's phase advances 2 pi in such a step.
    runs = {f"`{x}`": (x, 2**octave) for x in ("krogstad", "midpoint", "hinlri")}
    runs["The reference, with 0.6 of its steps"] = ("lawson4", round(0.6 * finest))
    errors = [statistics.fmean(map(relative, solved(*how), truth)) for how in runs.values()]
    return Table(f"The same error for `{_VARIABLE}`, N = {num_points}", list(runs), [errors])


def run(context: Context) -> Report:
    config = context.pick(
        finetune.FinetuneConfig(octaves=(7, 8)),
        finetune.FinetuneConfig(steps=3, fields=4, octaves=(2, 2), unroll=1),
    )
    table = Table(
        f"KdV: mean relative L2 error of 4 fields at T = 1, step 2^-{config.octaves[1]}, "
        f"tuned by {config.steps} updates on {config.fields} fields",
        ["Field", "N", "ulri", "midpoint", "hinlri", "Fine-tuned"],
        [_family(context, kind, config) for kind in ("step", "pulse")],
    )
    figure, (plot,) = figures.panels(1, 1)
    for column, name in enumerate(table.columns[2:]):
        plot.bar(
            np.arange(2) + 0.2 * column - 0.3,
            [row[column + 2] for row in table.rows],
            0.2,
            label=name,
            log=True,
        )
    plot.set_xticks(range(2), [row[0] for row in table.rows])
    figures.label(plot, "Transfer on KdV", "", "relative L2 error at T = 1")
    return Report([table, _variable_dispersion(context, config.octaves[1])], figure)
