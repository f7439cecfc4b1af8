"""What each part of the method contributes, in the paper's configuration and in ours."""

from typing import Any

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme, forms
from hinlri_tf.schemes.midpoint import MIDPOINT, RES1, Iteration
from hinlri_tf.spectral import Box, Operator, Tensor
from hinlri_tf.studies.base import Context, Report, fitted_order
from hinlri_tf.studies.paper.variants import Workbench
from hinlri_tf.support import figures, tables
from hinlri_tf.support.tables import Table
from hinlri_tf.training.config import PAPER_MODEL


def _as_printed(equation: Equation, grid: Box, tau: Tensor) -> Operator:
    """The paper's Algorithm 1 with M = 2 and no corrector. It propagates each iterate twice."""
    forward = equation.flow(grid, tau).forward
    increment = forms.of(equation).explicit_increment(grid, tau)

    def step(c: Tensor) -> Tensor:
        iterate = c
        for _ in range(3):
            iterate = forward * (c + increment(iterate))
        return iterate

    return step


AS_PRINTED = Scheme("as_printed", _as_printed, order=1)
NO_SHIFT = Scheme("no_shift", Iteration(shift=False).build, order=2)

# Each variant is a scheme, or a pair of changes: to the default model and to its training.
_VARIANTS: dict[str, Scheme | tuple[dict[str, Any], dict[str, Any]]] = {
    "res1": RES1,
    "res1 + dense": (PAPER_MODEL, {}),
    "Algorithm 1 as printed": AS_PRINTED,
    "midpoint without theta": NO_SHIFT,
    "midpoint without theta + phase": ({"shift": False, "heads": ("phase",)}, {}),
    "midpoint": MIDPOINT,
    "midpoint + dense": ({"heads": ("dense",), "latent_modes": 32}, {}),
    "midpoint + latent": ({"heads": ("latent",)}, {}),
    "midpoint + grid": ({"heads": ("grid",)}, {}),
    "midpoint + latent + grid": ({}, {}),
    "the same, L2 loss": ({}, {"loss": "l2"}),
    "the same, one-step training": ({}, {"unroll": 1}),
}


def run(context: Context) -> Report:
    bench = Workbench.open(context)
    octaves = context.pick((4, 6, 8), (2, 3))
    table = Table(
        f"Mean relative L2 error at T = 1: {bench.description}",
        ["Variant", "Updates", *map(tables.step_text, octaves), "Order"],
    )
    for name, variant in _VARIANTS.items():
        if isinstance(variant, Scheme):
            scheme, updates = variant, 0
        else:
            model = bench.train(variant[0], **variant[1])[0]
            scheme, updates = model.scheme, bench.updates(model.architecture)
        errors = bench.test.mean_errors(scheme, octaves)
        table.add(name, updates, *errors, fitted_order(octaves, errors))
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(8, 5)
    for column, octave in enumerate(octaves, 2):
        plot.semilogx(
            [row[column] for row in table.rows], list(_VARIANTS), "o", label=f"step 2^-{octave}"
        )
    plot.set_ylim(len(_VARIANTS) - 0.5, -0.5)
    figures.label(plot, "Ablation on KdV", "relative L2 error at T = 1", "")
    return Report([table], figure)
