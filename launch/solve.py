"""Solves an equation from a file, a formula or a built-in field.

hinlri solve --equation=kdv --initial=rough --output=out.npz --plot=out.png
hinlri solve --equation=cnls --input=field.csv --tolerance=1e-6 --output=out.nc
hinlri solve --equation='u_t + u_xxx + 6*u^2*u_x = 0' --initial='sech(x)' --length=50 --origin=-25
hinlri solve --equation=kawahara --plot=demo.png

kdv:   u_t + a u_xxx + b u u_x = 0
cnls:  i u_t + a u_xx + b |u|^2 u = 0
qnls:  i u_t + a u_xx + b u^2 = 0
"""

import math
from typing import Any

from absl import flags

from hinlri_tf.running import keywords
from launch import common, keyword_flags, output_flags, problem_flags
from launch.output_flags import GRID_ERROR, OUTPUT, PLOT

flags.adopt_module_key_flags(problem_flags)
keyword_flags.define(keywords.names_for("solve"))
flags.adopt_module_key_flags(output_flags)
_ANIMATION = flags.DEFINE_string("animation", None, "A .gif animation to draw.")

_PICTURE_INTERVALS = 128  # The most intervals between the snapshots that are saved for a picture.
# The counted work allowed to each of the few runs that estimate the grid's error: about a second.
_GRID_ERROR_BUDGET = 2e5


def _snapshots(call: dict[str, Any]) -> int:
    """The user's number of snapshots, or enough for a picture, keeping their `dt` if possible."""
    import numpy as np

    if "snapshots" in call or not (PLOT.value or _ANIMATION.value):
        return int(call.get("snapshots", 2))
    fields = list(call["u0"].values()) if isinstance(call["u0"], dict) else [call["u0"]]
    dimension, points = np.size(call.get("length", 0)), call.get("num_points", "auto")
    points = (4096, 512, 128)[dimension - 1] if points == "auto" else points
    formulas = any(isinstance(u, str) for u in fields) or "num_points" in call
    samples = max(map(np.size, fields))
    if formulas:
        samples = max(samples, math.prod(np.broadcast_to(points, dimension).tolist()))
    samples *= call.get("members") or max(map(len, call.get("sweep", {}).values()), default=1)
    most = max(1, min(_PICTURE_INTERVALS, 2**24 // (samples * len(fields))))
    span = call.get("t_final", 1.0) - call.get("t_start", 0.0)
    ratio = abs(span / call["dt"]) if call.get("dt") else 0.0
    if not 0 < ratio < math.inf:
        return most + 1
    steps = math.ceil(ratio * (1 - 1e-12))
    divisor = max(n for n in range(1, most + 1) if steps % n == 0)
    return (divisor if divisor >= min(steps, most // 4) else most) + 1


def main(_: list[str]) -> None:
    from hinlri_tf.api import members
    from hinlri_tf.support import locks

    call = problem_flags.arguments()
    if "sweep" in call:
        call["sweep"] = members.drawn(call["sweep"], problem_flags.SEED.value, call.get("members"))
    if not (OUTPUT.value or PLOT.value or _ANIMATION.value or "observe" in call):
        raise ValueError("give --output=FILE.npz (or .nc), --plot=FILE.png or both")
    output_flags.check((PLOT, [*output_flags.PAGES, ".gif"]), (_ANIMATION, [".gif"]))
    with locks.writing(OUTPUT.value), locks.writing(PLOT.value), locks.writing(_ANIMATION.value):
        _solve(call)


def _solve(call: dict[str, Any]) -> None:
    import hinlri_tf
    from hinlri_tf.api.solution import add_grid_error
    from hinlri_tf.io import solutions

    path, asked, kept = OUTPUT.value, GRID_ERROR.value, call.get("snapshots", 2)
    call["snapshots"] = _snapshots(call)
    streamed = path if path and solutions.is_netcdf(path) else None
    with common.progress_bar() as progress:
        solution = hinlri_tf.solve(
            **call,
            output=streamed,
            progress=lambda method, done, total: progress(
                done, total, method if method == "members" else f"steps of {method}"
            ),
        )

    def save() -> None:
        if path and not streamed:  # Snapshots that are only for a picture are left out.
            solutions.write(solution._stored.thinned(kept), path)

    if asked is None:
        add_grid_error(solution, streamed, _GRID_ERROR_BUDGET)
    save()
    for picture in filter(None, (PLOT.value, _ANIMATION.value)):
        (solution.animate if picture.lower().endswith(".gif") else solution.plot)(picture)
    if asked:  # This may be long or fail, so the solution is saved first.
        add_grid_error(solution, streamed)
        save()
    print(solution.summary())
    for name, values in solution.observed.items():
        error = solution.observed_error.get(name)
        error_text = "" if error is None else f", estimated error {error:.1e}"
        print(f"{name} at t = {solution.observed_t[-1]:g}: {values.T[-1].flat[0]:.10g}{error_text}")
    has_grid_error = set(call.get("noise", {}).values()) <= {"uniform"}
    if asked is None and has_grid_error and solution._kept.metadata["grid_error"] is None:
        print("The grid's own error is not included: --grid_error estimates it.")


if __name__ == "__main__":
    common.run(main, uses_keras=False)
