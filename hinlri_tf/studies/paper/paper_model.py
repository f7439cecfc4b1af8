"""The paper's own model and its three variants, each trained by the paper's full protocol."""

import dataclasses
from typing import Any

import numpy as np

from hinlri_tf.datasets import dataset
from hinlri_tf.datasets.config import SPLITS, SplitConfig
from hinlri_tf.equations import EQUATIONS, Equation
from hinlri_tf.fields import gaussian
from hinlri_tf.fields.gaussian import Distribution
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.network import HinLri
from hinlri_tf.studies.base import Context, Report, fitted_order
from hinlri_tf.studies.paper import printed
from hinlri_tf.support import figures, tables
from hinlri_tf.support.settings import override
from hinlri_tf.support.tables import Table
from hinlri_tf.training import diagnostics
from hinlri_tf.training import run as training
from hinlri_tf.training.config import PAPER_MODEL, RunConfig, preset

# Each variant's changes to the paper's model, and to its training.
_VARIANTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "full": ({}, {}),
    "fixed scale": ({"scale_net": False}, {}),
    "learned basis": ({"basis": "learned"}, {}),
    "one-step training": ({}, {"unroll": 1}),
}


def _config(context: Context, equation: Equation, variant: str) -> RunConfig:
    config, (model, training) = preset("paper", equation), _VARIANTS[variant]
    tiny = SplitConfig(8, (16,), (2, 3), Distribution())
    splits = {
        name: context.pick(override(config.data.split(name), distribution=Distribution()), tiny)
        for name in SPLITS
    }
    training = context.pick(training, {"steps": 1, "unroll": 1, "validations": 1})
    return RunConfig(
        dataclasses.replace(config.data, **splits),  # type: ignore[arg-type]
        ModelConfig(equation.key, **PAPER_MODEL | model),
        override(config.training, **training),
    )


def trained(context: Context, name: str, variant: str = "full") -> HinLri:
    """The paper's model for equation `name`, from the cache, or else by training it."""
    config = _config(context, EQUATIONS[name], variant)
    folder = context.folder / "cache" / "paper_model" / name
    data = dataset.ensure(config.data, folder / "data")
    return training.train_model(config, folder / variant.replace(" ", "_"), data)


def run(context: Context) -> Report:
    num_points, octaves, finest = context.pick((1024, printed.OCTAVES[:4], 16), (16, (2, 3), 5))
    steps = [*map(tables.step_text, octaves), "Order"]
    errors = Table(
        f"Mean relative L2 error of 8 test fields at T = 1, N = {num_points}",
        ["Equation", "Method", *steps],
    )
    checks = Table(
        f"The trained models at step 2^-{octaves[-2]}",
        ["Equation", "Model", "Defect left", "Defect outside the band", "Product of norms"],
    )
    names = context.pick(["kdv", "cnls", "qnls"], ["kdv"])
    figure, axes = figures.panels(1, len(names))
    for name, plot in zip(names, axes, strict=True):
        equation = EQUATIONS[name]
        grid = equation.grid(num_points)
        solved = context.solved(equation, grid, gaussian.sample(grid, 8), finest)
        rows = {"as the paper prints": list(printed.HINLRI_ERRORS[name][: len(octaves)])}
        rows |= {x: [solved.mean(x, 2**p) for p in octaves] for x in ("res1", "midpoint")}
        for variant in _VARIANTS if name == "kdv" else ["full"]:
            model = trained(context, name, variant)
            rows[f"its model, {variant}"] = [solved.mean(model.scheme, 2**p) for p in octaves]
            ratios = diagnostics.defect_ratio(model, grid, solved.truth, octaves[-2])
            checks.add(name, variant, *ratios, diagnostics.norm_product(model))
        for label, row in rows.items():
            errors.add(name, label, *row, fitted_order(octaves, row))
            plot.loglog(2.0 ** -np.array(octaves), row, "o-", label=label)
        figures.label(plot, name, "step", "relative L2 error at T = 1")
    return Report([errors, checks], figure)
