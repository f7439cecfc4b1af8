"""The flags that pose a problem: the equation, the box and the initial fields."""

import os
from typing import Any

from absl import flags

from launch import field_flags, formula_flags

flags.adopt_module_key_flags(field_flags)
flags.adopt_module_key_flags(formula_flags)
_EQUATION = flags.DEFINE_multi_string(
    "equation",
    None,
    "kdv, cnls, qnls, a preset or a formula; repeat it for a system.",
    required=True,
)
_NONLINEARITY = flags.DEFINE_float("nonlinearity", None, "The coefficient b; -1 for cnls, else 1.")
_INITIAL = flags.DEFINE_multi_string(
    "initial",
    None,
    "rough, step, pulse, soliton or a formula in x; NAME=... for each of several fields.",
)
_POINTS = flags.DEFINE_list(
    "num_points", None, "The points on each axis, or auto; 1024 for a built-in field."
)
SEED = flags.DEFINE_integer("seed", 0, "Picks the built-in field, or an ensemble's members.")
_GAMMA = flags.DEFINE_float("gamma", 0.5, "The roughness of --initial=rough.")
_T_FINAL = flags.DEFINE_float("t_final", 1.0, "The last time; negative runs backwards.")


def inputs() -> list[str]:
    """Every path that may be read."""
    entries = [
        *(field_flags.INPUT.value or []),
        *formula_flags.PARAMETERS.value,
        *formula_flags.OPERATORS.value,
    ]
    return [
        os.path.expanduser(path)
        for entry in entries
        for path in (entry, entry.partition("=")[2])
        if path
    ]


def arguments(optional_fields: bool = False) -> dict[str, Any]:
    """The arguments of `solve` that these flags give. A preset with no field gives its demo."""
    from hinlri_tf.equations.presets import PRESETS
    from hinlri_tf.solver.api import demo_arguments
    from hinlri_tf.solver.statement import Physics

    equation = formula_flags.formulas(_EQUATION.value)
    is_demo = not (field_flags.INPUT.value or _INITIAL.value) and equation in list(PRESETS)
    call = formula_flags.keywords(
        demo_arguments(str(equation)) if is_demo else {"equation": equation}
    )
    call |= {"num_points": formula_flags.points(_POINTS.value)} if _POINTS.value else {}
    call["t_final"] = _T_FINAL.value if _T_FINAL.present else call.get("t_final", _T_FINAL.value)
    call |= {"dispersion": field_flags.DISPERSION.value, "nonlinearity": _NONLINEARITY.value}
    keys = ("length", "origin", "dispersion", "nonlinearity", "parameters", "operators")
    physics = Physics.of(equation, *map(call.get, keys))
    if optional_fields and not (field_flags.INPUT.value or _INITIAL.value):
        return {**call, "u0": {}}
    return call if "u0" in call else _with_fields(call, physics)


def _with_fields(call: dict[str, Any], physics: Any) -> dict[str, Any]:
    from hinlri_tf.io.initial import KINDS, initial_field

    names, dimension = physics.names, len(physics.lengths)
    paths, fields = (
        field_flags.by_name(flag.value, names) for flag in (field_flags.INPUT, _INITIAL)
    )
    if set(paths) & set(fields) or not (paths or fields):
        raise ValueError(
            "give either --input=FILE or --initial=KIND, or --initial=FORMULA, for each field"
        )
    u0: dict[str, Any] = dict(fields)
    for name, path in paths.items():
        shared = list(paths.values()).count(path) > 1
        field = field_flags.read(path, dimension, name if shared else None)
        if field.length is not None and dimension == 1:
            if abs(call.setdefault("length", field.length) / field.length - 1) > 1e-9:
                raise ValueError(f"{path} has the period {field.length:g}, not {call['length']:g}")
            call.setdefault("origin", field.origin)
        u0[name] = field.u
    for name, kind in fields.items():
        if kind in KINDS:
            if dimension > 1 or (kind == "soliton" and not physics.builtin):
                raise ValueError(f"there is no built-in {kind} for this equation: give a formula")
            real = physics.frame((32,), [True] * len(names)).equation.real
            like, a, b = physics.builtin or (None, None, None)
            points = call["num_points"] if isinstance(call.get("num_points"), int) else 1024
            u0[name] = initial_field(
                kind,
                like.name if like else "kdv" if real else "cnls",
                points,
                seed=SEED.value,
                gamma=_GAMMA.value,
                length=call.get("length"),
                dispersion=a,
                nonlinearity=b,
            )
    return {**call, "u0": u0}
