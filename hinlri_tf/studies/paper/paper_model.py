"""The paper's own model, trained by its full protocol on the benchmark's fields."""

import dataclasses

import numpy as np

from hinlri_tf.datasets import dataset
from hinlri_tf.datasets.config import SPLITS, SplitConfig
from hinlri_tf.equations import EQUATIONS, Equation
from hinlri_tf.fields import gaussian
from hinlri_tf.fields.gaussian import Distribution
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.studies.base import Context, Result, fitted_order
from hinlri_tf.studies.paper import printed
from hinlri_tf.studies.paper.variants import PAPER_MODEL
from hinlri_tf.support import figures, tables
from hinlri_tf.support.settings import override
from hinlri_tf.support.tables import Table
from hinlri_tf.training import diagnostics
from hinlri_tf.training import run as training
from hinlri_tf.training.config import RunConfig, preset


def _config(context: Context, equation: Equation) -> RunConfig:
    config = preset("paper", equation)
    tiny = SplitConfig(8, (16,), (2, 3), Distribution())
    splits = {
        name: context.pick(override(config.data.split(name), distribution=Distribution()), tiny)
        for name in SPLITS
    }
    return RunConfig(
        dataclasses.replace(config.data, **splits),  # type: ignore[arg-type]
        ModelConfig(equation.key, **PAPER_MODEL),  # type: ignore[arg-type]
        context.pick(config.training, override(config.training, steps=1, unroll=1, validations=1)),
    )


def run(context: Context) -> Result:
    num_points, octaves, finest = context.pick((1024, printed.OCTAVES[:4], 14), (16, (2, 3), 5))
    errors = Table(
        f"Mean relative L2 error of 8 test fields at T = 1, N = {num_points}",
        ["equation", "method", *map(tables.step_text, octaves), "order"],
    )
    checks = Table(
        f"The trained models at step 2^-{octaves[-2]}",
        ["equation", "updates", "epsilon_learn", "defect outside latent band", "L"],
    )
    names = context.pick(["kdv", "qnls"], ["kdv"])
    figure, axes = figures.panels(1, len(names))
    for name, plot in zip(names, axes, strict=True):
        equation, folder = EQUATIONS[name], context.folder / "cache" / "paper_model" / name
        config, grid = _config(context, equation), equation.grid(num_points)
        model = training.train_model(config, folder, dataset.ensure(config.data, folder / "data"))
        c = gaussian.sample(grid, 8)
        solved = context.solved(equation, grid, c, finest)
        rows = {
            "as the paper prints": list(printed.HINLRI_ERRORS[name][: len(octaves)]),
            "res1": [solved.mean("res1", 2**p) for p in octaves],
            "its model": [solved.mean(model.scheme, 2**p) for p in octaves],
            "midpoint": [solved.mean("midpoint", 2**p) for p in octaves],
        }
        for label, row in rows.items():
            errors.add(name, label, *row, fitted_order(octaves, row))
            plot.loglog(2.0 ** -np.array(octaves), row, "o-", label=label)
        figures.label(plot, name, "step", "relative L2 error at T = 1")
        ratios = diagnostics.defect_ratio(model, grid, solved.truth, octaves[-2])
        checks.add(name, config.training.steps, *ratios, diagnostics.norm_product(model))
    return Result([errors, checks], figure)
