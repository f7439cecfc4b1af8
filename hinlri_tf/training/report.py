"""The table and the figure of a model's errors on held-out fields."""

import pathlib

import numpy as np

from hinlri_tf.model import untrained
from hinlri_tf.model.network import HinLri
from hinlri_tf.schemes.midpoint import MIDPOINT, RES1
from hinlri_tf.support import figures, tables
from hinlri_tf.support.tables import Table
from hinlri_tf.training.validation import HeldOut

_NO_CHANGE = 1.05  # A smaller factor between two errors is within their scatter.


def error_table(model: HinLri, held_out: HeldOut, num_points: int) -> Table:
    """The mean error of `res1`, `midpoint`, the untrained corrector and the model at each step."""
    table = Table(
        f"{model.equation.key}: relative L2 error at T = {held_out.duration:.3g}, "
        f"mean of {len(held_out.initial)} held-out fields, N = {num_points}",
        ["step", "res1", "midpoint", "untrained", "hinlri", "untrained / hinlri"],
    )
    schemes = RES1, MIDPOINT, untrained(model.equation).scheme, model.scheme
    errors = np.array([held_out.mean_errors(scheme) for scheme in schemes])
    for octave, row in zip(held_out.octaves, errors.T.tolist(), strict=True):
        step = tables.step_text(octave)
        table.add(step if held_out.duration == 1 else f"T * {step}", *row, row[2] / row[3])
    table.finding = what_training_added(*errors[1:])
    return table


def what_training_added(plain: np.ndarray, before: np.ndarray, after: np.ndarray) -> str:
    """A sentence on what the corrector gains with no training, and what training adds.

    The arguments are the errors, by step, of `midpoint` and the untrained and trained correctors.
    """
    known = np.isfinite(plain + before + after)
    if not known.any():
        return "Runs diverged at every step, so they do not show what training added."
    derived, learned = (
        float(np.exp(np.log(a / b)[known].mean())) for a, b in ((plain, before), (before, after))
    )
    if learned > _NO_CHANGE:
        verdict = f"training divided it by a further {tables.cell_text(learned)}"
    elif learned > 1 / _NO_CHANGE:
        verdict = "training added nothing"
    else:
        verdict = f"this model's error is {tables.cell_text(1 / learned)} times as large as that"
    return (
        "With no training, the corrector divides midpoint's error by "
        f"{tables.cell_text(derived)} in the geometric mean over these steps, and {verdict}."
    )


def write(table: Table, held_out: HeldOut, folder: pathlib.Path) -> None:
    """Writes errors.png, errors.csv and errors.md."""
    figure, (axes,) = figures.panels(1, 1)
    steps = held_out.duration * 2.0 ** -np.array(held_out.octaves)
    for column in (1, 2, 3, 4):
        axes.loglog(steps, [row[column] for row in table.rows], "o-", label=table.columns[column])
    axes.set_xscale("log", base=2)
    figures.label(
        axes, f"{held_out.equation.key}, held-out fields", "step", "relative L2 error at the end"
    )
    figures.save(figure, folder / "errors.png")
    tables.save([table], folder / "errors")
