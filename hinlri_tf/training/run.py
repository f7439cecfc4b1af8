"""A training run's folder, from nothing to an exported model and a report."""

import dataclasses
import pathlib

import tensorflow as tf

from hinlri_tf.api import saved_model
from hinlri_tf.datasets import dataset
from hinlri_tf.model import store
from hinlri_tf.model.network import HinLri
from hinlri_tf.support import files, settings
from hinlri_tf.support.errors import StorageError
from hinlri_tf.support.tables import Table
from hinlri_tf.training import loop, report
from hinlri_tf.training.config import RunConfig
from hinlri_tf.training.trainer import Trainer, choose_strategy
from hinlri_tf.training.validation import HeldOut

FORMAT_VERSION = 4  # The version of config.json and of the checkpoints beside it.
CONFIG = "config.json"


def read_config(workdir: pathlib.Path) -> RunConfig | None:
    """The settings of the run in a folder, or None if it holds none."""
    if not (workdir / CONFIG).is_file():
        return None
    stored = files.read_json(workdir / CONFIG)
    version = stored.pop("format_version", None) if isinstance(stored, dict) else None
    settings.check_version(workdir / CONFIG, version, FORMAT_VERSION)
    return settings.from_dict(RunConfig, stored)


def claim(config: RunConfig, workdir: pathlib.Path) -> None:
    """Records the settings of a new run, or checks that a resumed one has the same."""
    stored = read_config(workdir)
    if stored is None:
        if (workdir / store.FILE_NAME).exists() or (workdir / "checkpoints").exists():
            raise StorageError(f"{workdir} already holds a model: choose another workdir")
        files.write_json(
            workdir / CONFIG, {"format_version": FORMAT_VERSION, **dataclasses.asdict(config)}
        )
    elif changes := settings.differences(stored, config):
        raise StorageError(
            f"the run in {workdir} has other settings ({'; '.join(changes[:3])}): "
            "choose another workdir, or delete this one"
        )


def device_names() -> str:
    """The devices that training will use."""
    gpus = tf.config.list_logical_devices("GPU")
    return ", ".join(gpu.name.removeprefix("/device:") for gpu in gpus) or "CPU"


def train_model(
    config: RunConfig,
    workdir: pathlib.Path,
    data: dataset.Dataset,
    progress: loop.Reporter | None = None,
) -> HinLri:
    """The run's model, trained and saved unless that is done already."""
    claim(config, workdir)
    if not (workdir / store.FILE_NAME).exists():
        if tf.config.list_logical_devices("GPU"):
            tf.config.experimental.enable_op_determinism()
        split, strategy = config.data.train, choose_strategy()
        trained_on = (
            f"N = {split.grids}, steps 2^-{split.octaves[0]} to 2^-{split.octaves[1]}, "
            f"{split.distribution}"
        )
        with strategy.scope():
            model = HinLri(config.model, trained_on)
        trainer = Trainer(model, config.training, strategy)
        with files.plain_name(workdir) as plain:
            loop.fit(trainer, data, HeldOut.of(data, "validation"), pathlib.Path(plain), progress)
        store.save(model, workdir)
        if trainer.replicas == 1:
            return model  # Its steps are recorded already, and a loaded copy's would not be.
    return store.load(workdir)


def finish(model: HinLri, workdir: pathlib.Path, data: dataset.Dataset) -> Table:
    """Exports the model, writes its report, and returns the held-out errors."""
    # A user's own formula or fields are exported on the grid that they were tested on.
    is_own = model.architecture.source or data.config.test.distribution.own
    num_points = data.config.test.grids[0] if is_own else saved_model.DEFAULT_POINTS
    saved_model.export(model, workdir / "saved_model", num_points)
    held_out = HeldOut.of(data, "test")
    table = report.error_table(model, held_out, data.config.test.grids[0])
    report.write(table, held_out, workdir / "report")
    return table
