"""The table and the picture of true errors beside stated ones."""

from typing import NamedTuple

import numpy as np

from hinlri_tf.studies.base import Result
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table


class Outcome(NamedTuple):
    """One case. Its errors are NaN if it was refused."""

    kind: str
    error: float
    stated: float
    warned: bool
    seconds: float


def summary(title: str, outcomes: list[Outcome]) -> Result:
    """A row for each kind of case."""
    columns = ["Kind", "Cases", "Under 3", "Median", "Worst", "Warned", "Refused", "Longest, s"]
    table, (figure, (plot,)) = Table(title, columns), figures.panels(1, 1)
    for kind in (*dict.fromkeys(o.kind for o in outcomes), "all"):
        mine = [o for o in outcomes if kind in (o.kind, "all")]
        errors, stated = np.array([(o.error, o.stated) for o in mine]).T
        ratios = errors / (stated + 1e-300)
        counts = int(np.sum(ratios <= 3)), np.nanmedian(ratios), np.nanmax(ratios)
        doubts = sum(o.warned for o in mine), int(np.isnan(ratios).sum())
        table.add(kind, len(mine), *counts, *doubts, max(o.seconds for o in mine))
        if kind != "all":
            plot.loglog(stated, errors + 1e-17, ".", label=kind)
    plot.axline((1e-3, 1e-3), (1e-2, 1e-2), color="k", linewidth=0.8)
    figures.label(plot, "True and stated errors", "stated error", "true error")
    return Result([table], figure)
