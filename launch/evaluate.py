"""Reports a model's errors on benchmark test fields, and the paper's diagnostics.

hinlri evaluate --model=DIR
hinlri evaluate --equation=kdv      # the shipped weights
"""

from absl import flags

from launch import common, model_flags

flags.adopt_module_key_flags(model_flags)
_POINTS = flags.DEFINE_integer("num_points", 256, "N.", lower_bound=8, upper_bound=2**16)
_FIELDS = flags.DEFINE_integer("fields", 8, "Test fields.", lower_bound=2, upper_bound=1024)
_GAMMA = flags.DEFINE_float("gamma", 0.5, "Their roughness.", lower_bound=-2, upper_bound=10)
_OCTAVES = flags.DEFINE_list("octaves", "4,6,8", "The steps, each as p in 2^-p.")
_OUTPUT = flags.DEFINE_string("output", None, "A folder to write the tables and the figure to.")
flags.register_validator(
    "octaves",
    lambda values: bool(values) and all(p.isdigit() and 1 <= int(p) <= 15 for p in values),
    "must be whole numbers from 1 to 15",
)


def main(_: list[str]) -> None:
    import numpy as np

    from hinlri_tf.fields import gaussian
    from hinlri_tf.support import files, tables
    from hinlri_tf.training import diagnostics, report
    from hinlri_tf.training.validation import HeldOut

    model, octaves = model_flags.load(), sorted(map(int, _OCTAVES.value))
    grid = model.equation.grid(_POINTS.value)
    kind = gaussian.Distribution(gamma=(_GAMMA.value, _GAMMA.value))
    draws = (gaussian.state(model.equation, grid, kind, "test", i) for i in range(_FIELDS.value))
    c = np.stack([draw.coefficients for draw in draws])
    held_out = HeldOut.solved(model.equation, grid, c, octaves)
    errors = report.error_table(model, held_out, _POINTS.value)
    checks = diagnostics.report(model, _POINTS.value, c, octaves)
    print(f"Trained on {model.trained_on}.\n\n{tables.markdown([errors, *checks])}")
    if _OUTPUT.value:
        report.write(errors, held_out, files.local(_OUTPUT.value, "--output"))
        tables.save(checks, files.local(_OUTPUT.value, "--output") / "diagnostics")


if __name__ == "__main__":
    common.run(main)
