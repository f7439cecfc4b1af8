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
import os
import pathlib
from typing import Any

from absl import flags

from launch import common, problem_flags, run_flags

flags.adopt_module_key_flags(problem_flags)
flags.adopt_module_key_flags(run_flags)
_GRID_ERROR = flags.DEFINE_bool(
    "grid_error", None, "Whether to estimate the grid's error; by default if that is quick."
)
_OUTPUT = flags.DEFINE_string(
    "output", None, "A .npz file, or a .nc file, which is written as the run goes and resumed."
)
_PLOT = flags.DEFINE_string("plot", None, "A .png, .pdf or .svg page to draw, or a .gif.")
_ANIMATION = flags.DEFINE_string("animation", None, "A .gif animation to draw.")

_PICTURE_INTERVALS = 128
_QUICK = 2e5  # The counted work of a run for the grid's error, which takes a few: about a second.


def _check_outputs() -> None:
    """Refuses a path that cannot be written before the solve, not after it."""
    from hinlri_tf.support import files

    outputs = [
        (_OUTPUT, [".npz", ".nc"]),
        (_PLOT, [".png", ".pdf", ".svg", ".gif"]),
        (_ANIMATION, [".gif"]),
    ]
    if not any(flag.value for flag, _ in outputs):
        raise ValueError("give --output=FILE.npz (or .nc), --plot=FILE.png or both")
    for flag, allowed in outputs:
        if not flag.value:
            continue
        path = files.local(flag.value, f"--{flag.name}").resolve()
        if path.suffix.lower() not in allowed or path.is_dir():
            raise ValueError(f"--{flag.name} must be a file that ends in {' or '.join(allowed)}")
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ValueError(
                f"cannot write --{flag.name}={flag.value}: {folder} is not a writable folder"
            )
        if any(path == pathlib.Path(source).resolve() for source in problem_flags.inputs()):
            raise ValueError(f"--{flag.name} would overwrite the input: choose another name")


def _snapshots(call: dict[str, Any]) -> int:
    """The user's count, or enough for a picture, if possible without changing the user's step."""
    import numpy as np

    if run_flags.SNAPSHOTS.value is not None or not (_PLOT.value or _ANIMATION.value):
        return 2 if run_flags.SNAPSHOTS.value is None else run_flags.SNAPSHOTS.value
    fields = list(call["u0"].values()) if isinstance(call["u0"], dict) else [call["u0"]]
    dimension, points = np.size(call.get("length", 0)), call.get("num_points", "auto")
    points = (4096, 512, 128)[dimension - 1] if points == "auto" else points
    formulas = any(isinstance(u, str) for u in fields) or "num_points" in call
    samples = max(map(np.size, fields))
    if formulas:
        samples = max(samples, math.prod(np.broadcast_to(points, dimension).tolist()))
    most = max(1, min(_PICTURE_INTERVALS, 2**24 // (samples * len(fields))))
    span = call.get("t_final", 1.0) - call.get("t_start", 0.0)
    ratio = abs(span / run_flags.DT.value) if run_flags.DT.value else 0.0
    if not 0 < ratio < math.inf:
        return most + 1
    steps = math.ceil(ratio * (1 - 1e-12))
    divisor = max(n for n in range(1, most + 1) if steps % n == 0)
    return (divisor if divisor >= min(steps, most // 4) else most) + 1


def main(_: list[str]) -> None:
    from hinlri_tf.support import locks

    call = run_flags.amended(problem_flags.arguments())
    _check_outputs()
    with locks.writing(_OUTPUT.value), locks.writing(_PLOT.value), locks.writing(_ANIMATION.value):
        _solve(call)


def _solve(call: dict[str, Any]) -> None:
    import hinlri_tf
    from hinlri_tf.api.solution import add_grid_error
    from hinlri_tf.io import solutions

    path, asked = _OUTPUT.value, _GRID_ERROR.value
    streamed = path if path and solutions.is_netcdf(path) else None
    with common.progress_bar() as progress:
        solution = hinlri_tf.solve(
            **call,
            snapshots=_snapshots(call),
            output=streamed,
            progress=lambda method, done, total: progress(done, total, f"steps of {method}"),
        )

    def save() -> None:
        if path and not streamed:  # Snapshots that are only for a picture are left out.
            solutions.write(solution._stored.thinned(run_flags.SNAPSHOTS.value or 2), path)

    if asked is None:
        add_grid_error(solution, streamed, _QUICK)
    save()
    for picture in filter(None, (_PLOT.value, _ANIMATION.value)):
        from hinlri_tf.io import pictures

        pictures.draw(solution._stored, picture)
    if asked:  # This may be long or fail, so the rest is saved first.
        add_grid_error(solution, streamed)
        save()
    print(solution.summary())
    if asked is None and solution._kept.facts["grid_error"] is None:
        print("The grid's own error is not included: --grid_error estimates it.")


if __name__ == "__main__":
    common.run(main, uses_keras=False)
