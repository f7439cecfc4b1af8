"""The shipped KdV model on fields and on an equation that it never saw, before and after tuning."""

import numpy as np

from hinlri_tf.engines.rollout import distance, rollout
from hinlri_tf.equations import EQUATIONS, Equation
from hinlri_tf.fields import gaussian
from hinlri_tf.model import store
from hinlri_tf.schemes import SCHEMES, Scheme
from hinlri_tf.spectral import Box, Operator, Tensor
from hinlri_tf.studies.base import Context, Result
from hinlri_tf.studies.paper import variable_dispersion
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Cell, Table
from hinlri_tf.training import finetune
from hinlri_tf.training.config import TrainConfig
from hinlri_tf.training.trainer import Trainer

_KDV = EQUATIONS["kdv"]


def _family(context: Context, kind: str, config: finetune.FinetuneConfig) -> list[Cell]:
    num_points, octave = context.pick(512, 16), config.octaves[1]
    grid, model = _KDV.grid(num_points), store.load(store.shipped(_KDV))
    c = finetune.family(kind, _KDV, num_points, config)
    test = c[-4:]  # Among those that `finetune` holds out.
    solved = context.solved(_KDV, grid, test, context.pick(17, 4))
    before = [solved.mean(method, 2**octave) for method in ("ulri", "midpoint", model.scheme)]
    finetune.finetune(model, grid, c, config)
    return [kind, num_points, *before, solved.mean(model.scheme, 2**octave)]


def _variable_dispersion(
    context: Context, config: finetune.FinetuneConfig
) -> tuple[list[Cell], float]:
    """The table's row, and the reference's distance from one with twice the step."""
    num_points, refinement = context.pick((128, 128), (16, 4))
    grid, steps = _KDV.grid(num_points), 2 ** config.octaves[1]
    tau, test = 1 / steps, gaussian.sample(grid, 4)
    coarse, fine = (
        rollout(_KDV, grid, variable_dispersion.reference_scheme(grid, tau / r))
        for r in (refinement // 2, refinement)
    )
    truth = fine(test, tau / refinement, steps * refinement)
    uncertainty = distance(
        grid, coarse(test, 2 * tau / refinement, steps * refinement // 2), truth
    ).max()
    model = variable_dispersion.AdaptedModel(store.load(store.shipped(_KDV)), grid, tau)

    def error(scheme: Scheme) -> float:
        return float(distance(grid, rollout(_KDV, grid, scheme)(test, tau, steps), truth).mean())

    def adapted(name: str) -> Scheme:
        def build(equation: Equation, grid: Box, tau: Tensor) -> Operator:
            step = SCHEMES[name].build(equation, grid, tau)
            return variable_dispersion.adapt(step, equation, grid, tau, model.half)

        return Scheme(f"adapted_{name}", build, order=1)

    before = [error(adapted("ulri")), error(adapted("midpoint")), error(model.scheme)]
    states = [gaussian.sample(grid, config.fields, "train")]
    for _ in range(config.unroll):
        states.append(fine(states[-1], tau / refinement, refinement))
    trainer = Trainer(
        model, TrainConfig(config.steps, unroll=config.unroll, learning_rate=config.learning_rate)
    )
    for batch in np.resize(np.arange(config.fields), (config.steps, 8)):
        trainer.update(np.stack(states, axis=1)[batch], np.full(8, tau))
    return ["variable dispersion", num_points, *before, error(model.scheme)], float(uncertainty)


def run(context: Context) -> Result:
    config = context.pick(
        finetune.FinetuneConfig(octaves=(7, 8)),
        finetune.FinetuneConfig(steps=1, fields=4, octaves=(2, 2), unroll=1),
    )
    rows = [_family(context, kind, config) for kind in ("step", "pulse")]
    variable, uncertainty = _variable_dispersion(context, config)
    table = Table(
        f"KdV: mean relative L2 error of 4 fields at T = 1, step 2^-{config.octaves[1]}, "
        f"tuned by {config.steps} "
        f"updates on {config.fields} fields. The last row's reference is good to {uncertainty:.0e}",
        ["case", "N", "ulri", "midpoint", "zero-shot", "fine-tuned"],
        [*rows, variable],
    )
    figure, (plot,) = figures.panels(1, 1)
    for column, name in enumerate(table.columns[2:]):
        plot.bar(
            np.arange(3) + 0.2 * column - 0.3,
            [row[column + 2] for row in table.rows],
            0.2,
            label=name,
            log=True,
        )
    plot.set_xticks(range(3), [row[0] for row in table.rows])
    figures.label(plot, "Transfer on KdV", "", "relative L2 error at T = 1")
    return Result([table], figure)
