"""The drift of mass and Hamiltonian to T = 100."""

import warnings

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.support import figures
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.tables import Table

_CLASSICAL = {"kdv": ("ulri", "lawson4"), "cnls": ("strang", "lawson4")}


def run(context: Context) -> Report:
    t_final, small, large = context.pick((100.0, 256, 1024), (2.0**-7, 16, 16))
    intervals = context.pick(100, 2)
    shown_indices = [max(1, intervals // 10), intervals // 2, intervals]
    table = Table(
        "The largest relative drift up to each time: one benchmark field, step 2^-8",
        [
            "Equation",
            "N",
            "Method",
            *(f"Hamiltonian, T = {t_final * m / intervals:g}" for m in shown_indices),
            f"Mass, T = {t_final:g}",
        ],
    )
    figure, axes = figures.panels(1, 2)
    for (name, classical), plot in zip(_CLASSICAL.items(), axes, strict=True):
        runs = [(small, method, False) for method in (*classical, "implicit", "midpoint", "hinlri")]
        for num_points, method, conserve in [*runs, (large, "hinlri", True)]:
            grid = EQUATIONS[name].grid(num_points)
            label = f"{method} + conserve" if conserve else method
            u0 = np.asarray(grid.to_physical(gaussian.sample(grid, 1)[0], (num_points,)))
            try:
                with warnings.catch_warnings(action="ignore"):
                    solution = solve(
                        u0,
                        name,
                        t_final,
                        2.0**-8,
                        method=method,
                        conserve=conserve,
                        snapshots=intervals + 1,
                    )
            except SolverError as error:
                table.add(name, num_points, label, f"diverges at t = {error.time:.3g}", "", "", "")
                continue
            assert solution.mass_drift is not None and solution.hamiltonian_drift is not None
            drift = np.maximum.accumulate(solution.hamiltonian_drift)
            table.add(name, num_points, label, *drift[shown_indices], solution.mass_drift.max())
            plot.semilogy(solution.t[1:], np.maximum(drift[1:], 1e-16), label=label)
        figures.label(plot, name, "t", "largest drift of the Hamiltonian so far")
    return Report([table], figure)
