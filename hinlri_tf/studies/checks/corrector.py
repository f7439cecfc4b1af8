"""What the shipped correctors add to `midpoint` on the benchmark, per step and per second."""

import numpy as np

from hinlri_tf.datasets import fields
from hinlri_tf.equations import CANONICAL
from hinlri_tf.schemes.lawson import LAWSON4
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.studies.base import (
    Context,
    Result,
    mean_and_spread,
)
from hinlri_tf.studies.paper import printed
from hinlri_tf.support import figures, tables
from hinlri_tf.support.tables import Table

# The number of fields, the reference's scheme and octave, and the steps measured. The paper has no
# table for the focusing equation.
_SET_UPS = {
    "kdv": (32, MIDPOINT, 16, printed.OCTAVES),
    "cnls": (32, LAWSON4, 16, printed.OCTAVES),
    "cnls_focusing": (8, MIDPOINT, 13, printed.OCTAVES[:3]),
    "qnls": (32, MIDPOINT, 16, printed.OCTAVES),
}


def run(context: Context) -> Result:
    num_points = context.pick(1024, 16)
    table = Table(
        f"Relative L2 error at T = 1, N = {num_points}: "
        "mean ± standard deviation of 32 test fields (8 focusing)",
        [
            "equation",
            "step",
            "the paper's",
            "midpoint",
            "hinlri",
            "ratio",
        ],
    )
    figure, axes = figures.panels(2, 2)
    for (key, set_up), plot in zip(_SET_UPS.items(), axes, strict=True):
        count, scheme, finest, octaves = context.pick(set_up, (2, MIDPOINT, 5, (3,)))
        equation = CANONICAL[key]
        grid = equation.grid(num_points)
        c = fields.sample(grid, count)
        truth = context.runs.final(equation, grid, scheme, c, 2**finest)
        errors = {
            method: np.array(
                [context.errors(equation, grid, method, c, truth, 2**p) for p in octaves]
            )
            for method in ("midpoint", "hinlri")
        }
        plain, learned = (errors[method].mean(axis=1) for method in errors)
        for i, octave in enumerate(octaves):
            theirs = printed.HINLRI_ERRORS[key][i] if key in printed.HINLRI_ERRORS else ""
            spreads = (mean_and_spread(errors[method][i]) for method in errors)
            table.add(
                key,
                tables.step_text(octave),
                theirs,
                *spreads,
                plain[i] / learned[i],
            )
        steps = 2.0 ** -np.array(octaves)
        plot.loglog(steps, plain, "o-", label="midpoint")
        plot.loglog(steps, learned, "o-", label="hinlri")
        if key in printed.HINLRI_ERRORS:
            plot.loglog(
                steps,
                printed.HINLRI_ERRORS[key][: steps.size],
                "k:",
                label="the paper's, on its fields",
            )
        figures.label(plot, key, "step", "relative L2 error at T = 1")
    return Result([table], figure)
