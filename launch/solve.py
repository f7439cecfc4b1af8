"""Solves an equation from a file or from a built-in field.

hinlri solve --equation=kdv --initial=rough --output=out.npz --plot=out.png
hinlri solve --equation=cnls --input=field.csv --tolerance=1e-6 --output=out.npz

kdv:   u_t + a u_xxx + b u u_x = 0
cnls:  i u_t + a u_xx + b |u|^2 u = 0
qnls:  i u_t + a u_xx + b u^2 = 0
"""

import dataclasses
import math
import os
import pathlib
from typing import TYPE_CHECKING, Any

from absl import flags

from launch import common, field_flags

if TYPE_CHECKING:
    from hinlri_tf import Solution

flags.adopt_module_key_flags(field_flags)
_EQUATION = flags.DEFINE_enum("equation", None, common.EQUATIONS, "The equation.", required=True)
_NONLINEARITY = flags.DEFINE_float("nonlinearity", None, "The coefficient b; -1 for cnls, else 1.")
_INITIAL = flags.DEFINE_enum(
    "initial", None, ["rough", "step", "pulse", "soliton"], "A built-in field, in place of --input."
)
_POINTS = flags.DEFINE_integer("num_points", 1024, "The number of samples of a built-in field.")
_SEED = flags.DEFINE_integer("seed", 0, "Picks the built-in field.")
_GAMMA = flags.DEFINE_float("gamma", 0.5, "The roughness of --initial=rough.")
_T_FINAL = flags.DEFINE_float("t_final", 1.0, "The last time; negative runs backwards.")
_DT = flags.DEFINE_float("dt", None, "The longest step. Give this or --tolerance.")
_SNAPSHOTS = flags.DEFINE_integer("snapshots", None, "Saved times, ends included; 2 by default.")
_PASSED_ON: list[flags.FlagHolder[Any]] = [
    flags.DEFINE_float("tolerance", None, "The relative L2 error to reach; 1e-4 without --dt."),
    flags.DEFINE_string("method", None, "hinlri, midpoint, lawson4 or another scheme."),
    flags.DEFINE_string("model", None, "A training run's folder; the shipped weights by default."),
    flags.DEFINE_bool("conserve", False, "Whether to restore mass and Hamiltonian every step."),
]
_OUTPUT = flags.DEFINE_string("output", None, "The .npz file to write u, t and x to.")
_PLOT = flags.DEFINE_string("plot", None, "A .png, .pdf or .svg page to draw, or a .gif.")
_ANIMATION = flags.DEFINE_string("animation", None, "A .gif animation to draw.")

flags.register_multi_flags_validator(
    ["input", "initial"],
    lambda given: (given["input"] is None) != (given["initial"] is None),
    "give either --input=FILE or --initial=KIND",
)

_PICTURE_INTERVALS = 128


def _check_outputs() -> None:
    """Refuses a path that cannot be written before the solve, not after it."""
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
        path = pathlib.Path(flag.value).resolve()
        if path.suffix.lower() not in allowed or path.is_dir():
            raise ValueError(f"--{flag.name} must be a file that ends in {' or '.join(allowed)}")
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ValueError(
                f"cannot write --{flag.name}={flag.value}: {folder} is not a writable folder"
            )
        if field_flags.INPUT.value and path == pathlib.Path(field_flags.INPUT.value).resolve():
            raise ValueError(f"--{flag.name} would overwrite the input: choose another name")


def _steps() -> int | None:
    """The number of steps that --dt asks for, if it is given and makes sense."""
    ratio = abs(_T_FINAL.value / _DT.value) if _DT.value else 0.0
    return math.ceil(ratio * (1 - 1e-12)) if 0 < ratio < math.inf else None


def _snapshots(samples: int) -> int:
    """The user's count, or enough for a picture, if possible without changing the user's step."""
    if _SNAPSHOTS.value is not None or not (_PLOT.value or _ANIMATION.value):
        return 2 if _SNAPSHOTS.value is None else _SNAPSHOTS.value
    most = max(1, min(_PICTURE_INTERVALS, 2**24 // samples))
    if (steps := _steps()) is None:
        return most + 1
    divisor = max(n for n in range(1, most + 1) if steps % n == 0)
    return (divisor if divisor >= min(steps, most // 4) else most) + 1


def _write(solution: "Solution") -> None:
    import numpy as np

    from hinlri_tf.support import files

    if _OUTPUT.value:
        kept = slice(None, None, 1 if _SNAPSHOTS.value else solution.t.size - 1)
        arrays = {"u": solution.u[..., kept, :], "t": solution.t[kept], "x": solution.x}
        for name in ("method", "dt", "steps", "error_estimate", "mass_drift", "hamiltonian_drift"):
            if (value := getattr(solution, name)) is not None:
                arrays[name] = value[..., kept] if name.endswith("drift") else value
        with files.replacing_local(_OUTPUT.value) as temporary, open(temporary, "wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
    for path in filter(None, (_PLOT.value, _ANIMATION.value)):
        from hinlri_tf.io import pictures

        (pictures.animation if path.lower().endswith(".gif") else pictures.page)(solution, path)


def main(_: list[str]) -> None:
    import hinlri_tf

    _check_outputs()
    a, b, length = field_flags.DISPERSION.value, _NONLINEARITY.value, field_flags.LENGTH.value
    if _INITIAL.value:
        u0 = hinlri_tf.initial_field(
            _INITIAL.value,
            _EQUATION.value,
            _POINTS.value,
            seed=_SEED.value,
            gamma=_GAMMA.value,
            length=length,
            dispersion=a,
            nonlinearity=b,
        )
        field = hinlri_tf.Field(u0, length)
    else:
        field = field_flags.read()
    with common.progress_bar() as progress:
        solution = hinlri_tf.solve(
            field.u,
            _EQUATION.value,
            _T_FINAL.value,
            _DT.value,
            length=field.length,
            dispersion=a,
            nonlinearity=b,
            snapshots=_snapshots(field.u.size),
            progress=lambda method, done, total: progress(done, total, f"steps of {method}"),
            one_off=True,
            **{flag.name: flag.value for flag in _PASSED_ON},
        )
    _write(dataclasses.replace(solution, x=solution.x + field.origin))
    print(solution.summary())


if __name__ == "__main__":
    common.run(main, uses_keras=False)
