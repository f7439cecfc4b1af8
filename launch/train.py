"""Generates data if it is missing, then trains, validates and exports. Resumes when run again.

  hinlri train --equation=qnls [--workdir=DIR] [--preset=smoke] [-- BEAM_OPTIONS]
  hinlri train --equation='u_t + u*u_x + u_xxx/6 + u_xxxxx/3000 = 0' [--input=fields.npy]

A flag that is left out takes its value from the preset.
"""

import os

from absl import flags

from launch import common, data_flags

flags.adopt_module_key_flags(data_flags)
_WORKDIR = flags.DEFINE_string("workdir", None, "The run's folder; runs/EQUATION by default.")
_DATA = flags.DEFINE_string("data", None, "The dataset's folder or URL; WORKDIR/data by default.")
_HEADS = flags.DEFINE_list("heads", None, "The corrector's heads: latent, grid, dense, phase.")
_MODEL = [
    flags.DEFINE_enum("base", None, ["midpoint", "res1"], "The analytic step under the corrector."),
    flags.DEFINE_integer("iterations", None, "M, the Picard iterations of a step."),
    flags.DEFINE_integer("period", None, "kappa: the corrector acts on every kappa-th iteration."),
    flags.DEFINE_bool("shift", None, "Whether to apply the analytic resonant phase."),
    flags.DEFINE_integer("latent_modes", None, "K: fixes the latent band at |k| <= K / 2."),
    flags.DEFINE_integer("nodes", None, "The times within a step that the latent head visits."),
    flags.DEFINE_integer("sweeps", None, "The latent head's product layers."),
    flags.DEFINE_integer("width", None, "The width of the trunk networks."),
    flags.DEFINE_float("norm_bound", None, "The largest spectral norm of any matrix."),
    flags.DEFINE_bool("scale_net", None, "Whether to learn the scale lambda."),
    flags.DEFINE_enum("basis", None, ["fourier", "learned"], "The dense head's latent basis."),
]
_TRAINING = [
    flags.DEFINE_integer("steps", None, "The number of updates."),
    flags.DEFINE_integer("batch_size", None, "Windows per update."),
    flags.DEFINE_integer("unroll", None, "Solver steps per window."),
    flags.DEFINE_float("learning_rate", None, "AdamW's first learning rate."),
    flags.DEFINE_float("weight_decay", None, "AdamW's weight decay."),
    flags.DEFINE_enum("loss", None, ["bourgain", "l2"], "The norm of a window's error."),
    flags.DEFINE_float("sobolev", None, "The exponent s of the loss."),
    flags.DEFINE_integer("checkpoint_every", None, "Updates between checkpoints."),
]


def _scale_free() -> bool:
    """Whether neither a flag nor a stored dataset asks for the fixed-scale corrector."""
    from hinlri_tf.datasets.dataset import stored_version

    given = flags.FLAGS
    return not (
        (_DATA.value and stored_version(_DATA.value) == 1)
        or set(_HEADS.value or ()) & {"dense", "phase"}
        or given.base == "res1"
        or given.shift is False
        or given.iterations == 0
        or any(given[name].present for name in ("latent_modes", "scale_net", "basis"))
    )


def main(beam_arguments: list[str], scale_free: bool = True) -> None:
    from beam_pipelines import runners
    from beam_pipelines.generate import generate
    from hinlri_tf.support import files
    from hinlri_tf.support.settings import override
    from hinlri_tf.training import run
    from hinlri_tf.training.config import learning_rate_for

    (config, own), seed = data_flags.run_config(scale_free and _scale_free()), data_flags.SEED.value
    heads = None if _HEADS.value is None else tuple(_HEADS.value)
    model_config = override(
        config.model, heads=heads, seed=seed, **{f.name: f.value for f in _MODEL}
    )
    rate = learning_rate_for(model_config, config.training.learning_rate)
    training = override(config.training, seed=seed, learning_rate=rate)
    training = override(training, **{f.name: f.value for f in _TRAINING})
    config = override(config, model=model_config, training=training)
    workdir = files.local(_WORKDIR.value or f"runs/{config.data.equation}", "--workdir")
    if (
        (stored := run.read_config(workdir))
        and not stored.model.scale_free
        and config.model.scale_free
    ):
        return main(beam_arguments, scale_free=False)  # A run of format version 1 resumes.
    runners.configured(beam_arguments)  # A misspelt option is refused before anything is written.
    run.claim(config, workdir)
    print(
        f"Training {config.data.equation} in {workdir} on device {run.device_names()}.", flush=True
    )
    print("Generating or checking the data.", flush=True)
    data = generate(
        config.data, _DATA.value or workdir / "data", beam_arguments, data_flags.BLOCKS.value, own
    )
    data_flags.print_counts(data)
    print("Training. The first update on each grid compiles the solver.", flush=True)
    with common.progress_bar() as progress:
        model = run.train_model(config, workdir, data, progress)
    print(f"\n{run.finish(model, workdir, data).markdown()}")
    print(f"Wrote model.keras, saved_model/ and report/ in {workdir}.")


if __name__ == "__main__":
    # This allocator keeps the unroll's large buffers. The default one maps them anew each update.
    os.environ.setdefault("TF_CPU_ALLOCATOR_USE_BFC", "true")
    common.run(main, takes_beam_options=True)
