"""Generates data if it is missing, then trains, validates and exports. Resumes when run again.

  hinlri train --equation=qnls [--workdir=DIR] [--preset=smoke] [-- BEAM_OPTIONS]
  hinlri train --equation='u_t + u*u_x + u_xxx/6 + u_xxxxx/3000 = 0' [--input=fields.npy]

A flag that is left out takes its value from the preset.
"""

import os
import pathlib
import warnings
from typing import TYPE_CHECKING, Any

from absl import flags

from launch import common, data_flags

if TYPE_CHECKING:
    from hinlri_tf.datasets.config import DataConfig
    from hinlri_tf.training.config import RunConfig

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


def _wants_fixed_scale() -> bool:
    """Whether a flag asks for what only the fixed-scale corrector has."""
    given = flags.FLAGS
    return bool(
        set(_HEADS.value or ()) & {"dense", "phase"}
        or given.base == "res1"
        or given.shift is False
        or given.iterations == 0
        or any(given[name].present for name in ("latent_modes", "scale_net", "basis"))
    )


def _config(scale_free: bool, begun: "DataConfig | None" = None) -> tuple["RunConfig", Any]:
    """The run's settings, and the coefficients of the user's fields or None.

    `begun` has the data settings of a run that is resumed. A stored dataset keeps its own kind,
    whether or not its grids are `paired` with octaves of steps.
    """
    from hinlri_tf.datasets import dataset
    from hinlri_tf.support.settings import override
    from hinlri_tf.training.config import learning_rate_for

    stored = dataset.stored_config(_DATA.value) if _DATA.value else None
    paired = stored and stored.train.paired
    config, user_fields = data_flags.run_config(scale_free and paired is not False, stored or begun)
    data = data_flags.run_config(True, stored)[0].data if paired and not scale_free else config.data
    heads, seed = None if _HEADS.value is None else tuple(_HEADS.value), data_flags.SEED.value
    model = override(config.model, heads=heads, seed=seed, **{f.name: f.value for f in _MODEL})
    rate = learning_rate_for(model, config.training.learning_rate)
    training = override(config.training, seed=seed, learning_rate=rate)
    training = override(training, **{f.name: f.value for f in _TRAINING})
    return override(config, data=data, model=model, training=training), user_fields


def _give_notices(config: "RunConfig", user_fields: Any) -> None:
    """Warns where a flag does less than a user may expect."""
    from hinlri_tf.support.errors import Notice

    ignored = [f"--{name}" for name in ("iterations", "period") if flags.FLAGS[name].present]
    if ignored and config.model.base == "res1":
        message = f"res1 is explicit and does not iterate, so it ignores {' and '.join(ignored)}"
        warnings.warn(message, Notice, stacklevel=1)
    if user_fields is not None:
        message = (
            "each row of --input is taken as an initial field, and its target is solved from the "
            "equation. Training corrects the step's own error: it learns no physics from your data"
        )
        warnings.warn(message, Notice, stacklevel=1)


def main(beam_arguments: list[str]) -> None:
    from beam_pipelines import runners
    from hinlri_tf.support import files, locks
    from hinlri_tf.support.settings import override
    from hinlri_tf.training import run

    config, user_fields = _config(scale_free=not _wants_fixed_scale())
    workdir = files.local(_WORKDIR.value or f"runs/{config.data.equation}", "--workdir")
    if stored := run.read_config(workdir):  # A run of format version 1 is not scale-free.
        config, user_fields = _config(
            config.model.scale_free and stored.model.scale_free, stored.data
        )
    if stored and stored.model.scale_free > stored.model.learns_nodes:
        # A smoke run, or a run of format version 2, goes on with the fixed nodes that it has.
        sizes = {x: flags.FLAGS[x].value or getattr(stored.model, x) for x in ("nodes", "sweeps")}
        config = override(config, model=override(config.model, learns_nodes=False, **sizes))
    if stored and config.model.stabilized > stored.model.stabilized:  # Format version 3 or earlier.
        config = override(config, model=override(config.model, stabilized=False))
    _give_notices(config, user_fields)
    runners.configured(beam_arguments)  # A misspelt option is refused before anything is written.
    with locks.writing(workdir, is_folder=True):
        _train(config, user_fields, workdir, beam_arguments)


def _train(
    config: "RunConfig", user_fields: Any, workdir: pathlib.Path, beam_arguments: list[str]
) -> None:
    from beam_pipelines.generate import generate
    from hinlri_tf.training import run

    run.claim(config, workdir)
    print(
        f"Training {config.data.equation} in {workdir} on device {run.device_names()}.", flush=True
    )
    print("Generating or checking the data.", flush=True)
    folder, blocks = _DATA.value or workdir / "data", data_flags.BLOCKS.value
    data = generate(config.data, folder, beam_arguments, blocks, user_fields, data_flags.units())
    data_flags.print_counts(data)
    print("Training. The first update on each grid compiles the solver.", flush=True)
    with common.progress_bar() as progress:
        model = run.train_model(config, workdir, data, progress)
    print(f"\n{run.finish(model, workdir, data).markdown()}")
    print(f"Wrote model.keras, saved_model/ and report/ in {workdir}.")


if __name__ == "__main__":
    # This allocator keeps the unroll's large buffers. The default maps them anew each update.
    os.environ.setdefault("TF_CPU_ALLOCATOR_USE_BFC", "true")
    common.run(main, takes_beam_options=True)
