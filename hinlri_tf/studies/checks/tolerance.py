"""Whether `tolerance` is met, and whether the step that it finds can be passed back as `dt`."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.studies.base import Context, Result, relative
from hinlri_tf.studies.benchmark.problems import Example
from hinlri_tf.studies.checks import cases
from hinlri_tf.support import figures
from hinlri_tf.support.cores import side_by_side
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.tables import Table


class Outcome(NamedTuple):
    """One case. Its errors are over the tolerance, and infinite if the solver gave up."""

    kind: str
    method: str
    tolerance: float
    error: float
    passed_back: float


def reference(p: Example) -> np.ndarray:
    """The solution to a thirtieth of the target, by fixed steps on the whole grid."""
    fastest = abs(p.dispersion) * (np.pi * p.u0.size / p.length) ** (
        3 if p.equation == "kdv" else 2
    )
    # Steps that do not resolve every mode can agree on a rough field, and yet be wrong.
    smooth = np.abs(np.fft.fft(p.u0))[p.u0.size // 4 : -p.u0.size // 4].max() < 1e-9
    steps = max(500, round(fastest * p.t_final / (16 if smooth else 2)))
    before = np.zeros_like(p.u0)
    for _ in range(12):
        try:
            u = solve(**p.call, dt=p.t_final / steps, method="lawson4").u[-1]
        except SolverError:
            u = np.full_like(p.u0, np.nan)
        if relative(before, u) < p.target / 4:  # The finer run's error is an eighth of that.
            return u
        steps, before = round(1.73 * steps), u
    raise SolverError("the reference does not converge")


def outcome(seed: int) -> Outcome:
    """Solves one case. Every fourth of the rough ones is made to take `hinlri`."""
    kind, p = cases.case(seed)
    truth, errors = reference(p), [math.inf, math.inf]
    method = "hinlri" if kind == "rough" and seed % 4 == 0 else None
    try:
        found = solve(**p.call, tolerance=p.target, method=method)
        method, errors[0] = found.method, relative(found.u[-1], truth) / p.target
        errors[1] = relative(solve(**p.call, dt=found.dt, method=method).u[-1], truth) / p.target
    except SolverError:
        pass
    return Outcome(kind, method or "gave up", p.target, *errors)


def run(context: Context) -> Result:
    with warnings.catch_warnings(action="ignore"):
        outcomes = side_by_side(outcome, context.pick(range(450), (4, 5)), context.threads)
    table = Table(
        "The true error over the tolerance, for tolerances from 1e-8 to 0.01",
        ["Kind of problem", "Cases", "Within it", "Median", "Worst", "Worst with its `dt`"],
    )
    for kind in (*cases.KINDS, "all"):
        if mine := [o for o in outcomes if kind in (o.kind, "all")]:
            errors, again = np.array([o.error for o in mine]), max(o.passed_back for o in mine)
            table.add(
                kind, len(mine), int(np.sum(errors <= 1)), np.median(errors), errors.max(), again
            )
    figure, (plot,) = figures.panels(1, 1)
    for method in sorted({o.method for o in outcomes}):
        mine = [o for o in outcomes if o.method == method]
        plot.loglog([o.tolerance for o in mine], [o.error for o in mine], ".", label=method)
    plot.axhline(1, color="k", linewidth=0.8)
    figures.label(plot, "True error over tolerance", "tolerance", "ratio")
    return Result([table], figure)
