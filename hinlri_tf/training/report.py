"""The table and the figure of a model's errors on held-out fields."""

import pathlib

import numpy as np

from hinlri_tf.model.network import HinLri
from hinlri_tf.schemes.midpoint import MIDPOINT, RES1
from hinlri_tf.support import figures, tables
from hinlri_tf.support.tables import Table
from hinlri_tf.training.validation import HeldOut


def error_table(model: HinLri, held_out: HeldOut, num_points: int) -> Table:
    """The mean error of `res1`, `midpoint` and the model at each step."""
    table = Table(
        f"{model.equation.key}: relative L2 error at T = {held_out.duration:.3g}, "
        f"mean of {len(held_out.initial)} held-out fields, N = {num_points}",
        ["step", "res1", "midpoint", "hinlri", "midpoint / hinlri"],
    )
    for octave in held_out.octaves:
        ends = (held_out.solve(scheme, octave) for scheme in (RES1, MIDPOINT, model.scheme))
        errors = [float(held_out.errors(end).mean()) for end in ends]
        step = tables.step_text(octave)
        table.add(step if held_out.duration == 1 else f"T * {step}", *errors, errors[1] / errors[2])
    return table


def write(table: Table, held_out: HeldOut, folder: pathlib.Path) -> None:
    """Writes errors.png, errors.csv and errors.md."""
    figure, (axes,) = figures.panels(1, 1)
    steps = held_out.duration * 2.0 ** -np.array(held_out.octaves)
    for column in (1, 2, 3):
        axes.loglog(steps, [row[column] for row in table.rows], "o-", label=table.columns[column])
    axes.set_xscale("log", base=2)
    figures.label(
        axes, f"{held_out.equation.key}, held-out fields", "step", "relative L2 error at the end"
    )
    figures.save(figure, folder / "errors.png")
    tables.save([table], folder / "errors")
