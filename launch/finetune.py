"""Adapts a model to your own fields or to a built-in family, and writes a new model.

hinlri finetune --model=DIR --input=fields.npy --output=NEW_DIR
hinlri finetune --equation=kdv --family=pulse --output=NEW_DIR
"""

import math
from typing import Any

from absl import flags

from launch import common, field_flags, model_flags

flags.adopt_module_key_flags(model_flags)
flags.adopt_module_key_flags(field_flags)
_FAMILY = flags.DEFINE_enum(
    "family", None, ["step", "pulse"], "Built-in fields, in place of --input."
)
_POINTS = flags.DEFINE_integer("num_points", 256, "N of the built-in fields.")
_OUTPUT = flags.DEFINE_string("output", None, "The new model's folder.", required=True)
_DT = flags.DEFINE_float("dt", None, "The shortest step to tune for; canonical 2^-8 by default.")
_SETTINGS: list[flags.FlagHolder[Any]] = [
    flags.DEFINE_integer("steps", 10, "The number of updates.", lower_bound=1),
    flags.DEFINE_integer("fields", 50, "Training windows.", lower_bound=1, upper_bound=4096),
    flags.DEFINE_float("learning_rate", 1e-3, "AdamW's first learning rate."),
    flags.DEFINE_integer("seed", 0, "Seeds the fields and the windows.", lower_bound=0),
]
flags.register_multi_flags_validator(
    ["input", "family"],
    lambda given: (given["input"] is None) != (given["family"] is None),
    "give either --input=FILE or --family=KIND",
)


def main(_: list[str]) -> None:
    from hinlri_tf.api import arguments, saved_model
    from hinlri_tf.equations import Frame, system_of
    from hinlri_tf.model import store
    from hinlri_tf.support import checks, files, locks, tables
    from hinlri_tf.training import finetune

    output = str(files.local(_OUTPUT.value, "--output"))
    files.require_empty(output)
    a, b = flags.FLAGS.dispersion, flags.FLAGS.nonlinearity
    model = model_flags.load(a)
    if model.architecture.source:
        raise ValueError("for a formula, train on your fields instead: hinlri train --input=FILE")
    equation, frame = model.equation, Frame(model.equation, (_POINTS.value,))
    if not _FAMILY.value:
        field = field_flags.read((field_flags.INPUT.value or [""])[-1])
        b = equation.traits.nonlinearity if b is None else b
        problem = arguments.problem_of(field.u, system_of(equation.name, field.length, None, a, b))
        frame = problem.frame
        if frame.equation is not equation:
            raise ValueError(
                f"the model is for {equation.key}, which these coefficients do not give"
            )
    octave = 8
    if _DT.value is not None:
        tau = checks.number("dt", _DT.value, positive=True) * abs(frame.time)
        octave = min(12, max(3, math.ceil(-math.log2(tau))))
    config = finetune.FinetuneConfig(octaves=(3, octave), **{f.name: f.value for f in _SETTINGS})
    if _FAMILY.value:
        c = finetune.family(_FAMILY.value, equation, frame.shape[0], config)
    else:
        c = problem.state
    with locks.writing(output):  # The folder is replaced whole, so its lock lies beside it.
        files.require_empty(output)
        table = finetune.finetune(model, frame.grid, c, config)
        with files.replacing(output) as folder:
            store.save(model, folder)
            saved_model.export(model, f"{folder}/saved_model", frame.shape[0])
            tables.save([table], f"{folder}/report/errors")
    print(f"{table.markdown()}\nWrote the new model to {output}.")


if __name__ == "__main__":
    common.run(main)
