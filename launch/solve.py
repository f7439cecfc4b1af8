"""Solves an equation from a file, a formula or a built-in field.

hinlri solve --equation=kdv --initial=rough --output=out.npz --plot=out.png
hinlri solve --equation=cnls --input=field.csv --tolerance=1e-6 --output=out.npz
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

from launch import common, problem_flags

flags.adopt_module_key_flags(problem_flags)
_DT = flags.DEFINE_float("dt", None, "The longest step. Give this or --tolerance.")
_SNAPSHOTS = flags.DEFINE_integer("snapshots", None, "Saved times, ends included; 2 by default.")
_PASSED_ON: list[flags.FlagHolder[Any]] = [
    flags.DEFINE_float("tolerance", None, "The relative L2 error to reach; 1e-4 without --dt."),
    flags.DEFINE_string("method", None, "hinlri, midpoint, krogstad or another scheme."),
    flags.DEFINE_string("model", None, "A training run's folder; the shipped weights by default."),
    flags.DEFINE_bool("conserve", None, "Whether to restore mass and Hamiltonian every step."),
    flags.DEFINE_bool("periodic", None, "Whether the period is meant: no warnings about the box."),
    flags.DEFINE_integer("workers", None, "The most cores to use; all by default."),
]
_GRID_ERROR = flags.DEFINE_bool(
    "grid_error", None, "Whether to estimate the grid's error; by default if that is quick."
)
_OUTPUT = flags.DEFINE_string("output", None, "The .npz file to write u, t and x to.")
_PLOT = flags.DEFINE_string("plot", None, "A .png, .pdf or .svg page to draw, or a .gif.")
_ANIMATION = flags.DEFINE_string("animation", None, "A .gif animation to draw.")

_PICTURE_INTERVALS = 128
_QUICK = 2e5  # The counted work of a run for the grid's error, which takes a few: about a second.


def _check_outputs() -> None:
    """Refuses a path that cannot be written before the solve, not after it."""
    from hinlri_tf.support import files

    outputs = [
        (_OUTPUT, [".npz"]),
        (_PLOT, [".png", ".pdf", ".svg", ".gif"]),
        (_ANIMATION, [".gif"]),
    ]
    if not any(flag.value for flag, _ in outputs):
        raise ValueError("give --output=FILE.npz, --plot=FILE.png or both")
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

    if _SNAPSHOTS.value is not None or not (_PLOT.value or _ANIMATION.value):
        return 2 if _SNAPSHOTS.value is None else _SNAPSHOTS.value
    fields = list(call["u0"].values()) if isinstance(call["u0"], dict) else [call["u0"]]
    dimension, points = np.size(call.get("length", 0)), call.get("num_points", "auto")
    points = (4096, 512, 128)[dimension - 1] if points == "auto" else points
    formulas = any(isinstance(u, str) for u in fields) or "num_points" in call
    samples = max(
        *map(np.size, fields), math.prod(np.broadcast_to(points, dimension).tolist()) * formulas
    )
    most = max(1, min(_PICTURE_INTERVALS, 2**24 // (samples * len(fields))))
    ratio = abs(call["t_final"] / _DT.value) if _DT.value else 0.0
    if not 0 < ratio < math.inf:
        return most + 1
    steps = math.ceil(ratio * (1 - 1e-12))
    divisor = max(n for n in range(1, most + 1) if steps % n == 0)
    return (divisor if divisor >= min(steps, most // 4) else most) + 1


def main(_: list[str]) -> None:
    import hinlri_tf
    from hinlri_tf.io import output
    from hinlri_tf.solver.solution import affordable_grid_error

    call = problem_flags.arguments()
    _check_outputs()
    call |= {} if _DT.value is None else {"tolerance": None}  # A demo has one.
    call |= {flag.name: flag.value for flag in _PASSED_ON if flag.value is not None}
    with common.progress_bar() as progress:
        solution = hinlri_tf.solve(
            **call,
            dt=_DT.value,
            snapshots=_snapshots(call),
            progress=lambda method, done, total: progress(done, total, f"steps of {method}"),
        )
    grid_error = affordable_grid_error(solution, _QUICK if _GRID_ERROR.value is None else 0)
    kept = slice(None, None, 1 if _SNAPSHOTS.value else solution.t.size - 1)
    if _OUTPUT.value:
        output.write(solution, _OUTPUT.value, kept, grid_error)
    for path in filter(None, (_PLOT.value, _ANIMATION.value)):
        from hinlri_tf.io import pictures

        (pictures.animation if path.lower().endswith(".gif") else pictures.page)(solution, path)
    if (
        grid_error is None and _GRID_ERROR.value
    ):  # It may be long or fail, so the rest is saved first.
        grid_error = solution.grid_error
        if _OUTPUT.value:
            output.write(solution, _OUTPUT.value, kept, grid_error)
    print(solution.summary())
    if grid_error is None and _GRID_ERROR.value is None:
        print("The grid's own error is not included: --grid_error estimates it.")


if __name__ == "__main__":
    common.run(main, uses_keras=False)
