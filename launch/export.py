"""Writes a model's rollouts as a SavedModel, which needs only TensorFlow to run.

hinlri export --model=DIR [--num_points=256] [--output=DIR]
"""

from absl import flags

from launch import common, model_flags

flags.adopt_module_key_flags(model_flags)
_POINTS = flags.DEFINE_integer("num_points", 1024, "N, the number of samples of a field.")
_OUTPUT = flags.DEFINE_string("output", None, "Where to write; MODEL/saved_model by default.")


def main(_: list[str]) -> None:
    from hinlri_tf.model import store
    from hinlri_tf.training.export import export

    model, folder = model_flags.load(), model_flags.MODEL.value
    if not (_OUTPUT.value or folder):
        raise ValueError("give --output=DIR to export the shipped weights")
    output = _OUTPUT.value or store.locate(folder or "").parent / "saved_model"
    export(model, output, _POINTS.value)
    print(f"Wrote {output}: {model.equation.key} on {_POINTS.value} points.")


if __name__ == "__main__":
    common.run(main)
