"""Whether `tolerance` is met, and whether the step that it finds can be passed back as `dt`."""

import functools

import numpy as np

from hinlri_tf.api.solution import Solution
from hinlri_tf.api.solve import solve
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.catalogue import Case, drawn
from hinlri_tf.studies.checks import trust
from hinlri_tf.support.errors import SolverError


def reference(case: Case) -> np.ndarray:
    """The final samples of `case` to a thirtieth of its target, by fixed steps of `lawson4`."""
    call, u0 = case.call, case.call["u0"]
    order = 3 if call["equation"] == "kdv" else 2
    fastest = abs(call["dispersion"]) * (np.pi * u0.size / call["length"]) ** order
    # Steps that do not resolve every mode can agree on a rough field, and yet be wrong.
    smooth = np.abs(np.fft.fft(u0))[u0.size // 4 : -u0.size // 4].max() < 1e-9
    steps = max(500, round(fastest * call["t_final"] / (16 if smooth else 2)))
    before = np.zeros_like(u0)
    for _ in range(12):
        u = case.after(steps, "lawson4")
        if relative(before, u) < case.target / 4:  # The finer run's error is an eighth of that.
            return u
        steps, before = round(1.73 * steps), u
    raise SolverError("the reference does not converge")


def _case(seed: int) -> tuple[trust.Verified, float]:
    """The verified case of `seed`, and its error over the tolerance when rerun with its `dt`.

    Every fourth of the rough cases is made to take `hinlri`.
    """
    (kind, case), passed_back = drawn.case(seed), np.inf
    method = "hinlri" if kind == "rough" and seed % 4 == 0 else None

    def errors(found: Solution) -> tuple[float, float]:
        nonlocal passed_back
        truth, again = reference(case), case.solved(dt=found.dt, method=found.method)
        passed_back = np.nan_to_num(relative(again, truth) / case.target, nan=np.inf)
        return relative(found.u[-1], truth), case.target

    job = functools.partial(solve, **case.call, tolerance=case.target, method=method, workers=1)
    return trust.verified(kind, job, errors), passed_back


def run(context: Context) -> Report:
    found = trust.for_seeds(_case, context.pick(range(450), (4, 5)), context)
    title = "The true error over the tolerance, for tolerances from 1e-8 to 0.01"
    report = trust.summary(title, [case for case, _ in found])
    (table,) = report.tables
    table.columns = [*table.columns, "Worst with its `dt`"]
    table.rows = [
        [*row, max(again for case, again in found if row[0] in (case.kind, "all"))]
        for row in table.rows
    ]
    return report
