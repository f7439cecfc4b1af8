"""`grid_error` and the warning about the grid, against runs on four times the points."""

import math
from typing import Any

import numpy as np

from hinlri_tf.api.solution import Solution
from hinlri_tf.api.solve import solve
from hinlri_tf.spectral import resample
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.catalogue import drawn
from hinlri_tf.studies.checks import trust
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table

_TOLERANCE, _THRESHOLD = 1e-4, 1e-3  # A grid with an error over the threshold should warn.
_MOST_POINTS = 128  # The largest grid for rough fields and wave packets.


def verified(seed: int) -> trust.Verified:
    """Checks `grid_error` on a case of the tolerance study, on a grid from too coarse to ample."""
    kind, case = drawn.case(seed)
    u0, factor = case.call["u0"], 2 ** np.random.default_rng(seed).uniform(-4, -0.5)
    most_points = _MOST_POINTS if "rough" in kind or kind == "wave packets" else u0.size
    size = max(16, min(most_points, 2 * int(u0.size * factor)))
    call: dict[str, Any] = {**case.call, "u0": resample(u0, (size,))}
    call |= {"periodic": True, "workers": 1}

    def errors(found: Solution) -> tuple[float, float]:
        for tolerance in (1e-2, 1e-3, _TOLERANCE):
            truth = solve(**call, num_points=4 * size, tolerance=tolerance).u[-1]
            if (error := relative(resample(found.u[-1], truth.shape), truth)) > 8 * tolerance:
                break
        return error, found.grid_error

    found = trust.verified(kind, lambda: solve(**call, tolerance=_TOLERANCE), errors)
    return found._replace(warned=found.warned if "too coarse" in found.warned else "")


def run(context: Context) -> Report:
    outcomes = trust.for_seeds(verified, context.pick(range(120), (1, 4, 9, 12)), context)
    large = [o for o in outcomes if o.error >= 10 * _TOLERANCE]
    factors = [math.exp(abs(math.log(o.stated / o.error))) for o in large]
    table = Table(
        f"{len(outcomes)} cases at a tolerance of {_TOLERANCE:g}", ["Count", "Cases", "Out of"]
    )
    table.add(
        "`grid_error` within a factor of 5, where the error is over 1e-3",
        sum(f <= 5 for f in factors),
        len(large),
    )
    table.add("The same, within a factor of 2", sum(f <= 2 for f in factors), len(large))
    for factor in (1, 3):
        above = [o for o in outcomes if o.error > factor * _THRESHOLD]
        below = [o for o in outcomes if o.error <= _THRESHOLD / factor]
        table.add(
            f"No warning, with an error over {factor * _THRESHOLD:.0e}",
            sum(not o.warned for o in above),
            len(above),
        )
        table.add(
            f"A warning, with an error under {_THRESHOLD / factor:.0e}",
            sum(bool(o.warned) for o in below),
            len(below),
        )
    figure, (plot,) = figures.panels(1, 1)
    for warned in (True, False):
        group = [o for o in outcomes if bool(o.warned) == warned]
        plot.loglog(
            [o.error for o in group],
            [o.stated for o in group],
            ".",
            label="warned" if warned else "not warned",
        )
    plot.loglog([1e-6, 1], [1e-6, 1], "k", linewidth=0.8)
    figures.label(plot, "The grid's error", "true error", "grid_error")
    return Report([table], figure)
