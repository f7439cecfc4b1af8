"""A dataset on disk: its settings, written first, its shards, and its manifest, written last."""

import collections
import dataclasses
import functools
import hashlib
import io
import os
from typing import Any

import numpy as np
import tensorflow as tf

from hinlri_tf.datasets import records, shards
from hinlri_tf.datasets.config import DataConfig
from hinlri_tf.datasets.shards import Shard
from hinlri_tf.io import tfrecords
from hinlri_tf.support import cores, files, locks, settings
from hinlri_tf.support.errors import StorageError

FORMAT_VERSION = 3
MANIFEST = "manifest.json"


@dataclasses.dataclass(frozen=True)
class Dataset:
    """A finished dataset whose shards have been checked against its manifest."""

    folder: str
    config: DataConfig
    plan: tuple[Shard, ...]
    shards: tuple[dict[str, Any], ...]  # The manifest's entry for each shard of `plan`.

    def counts(self, split: str) -> dict[str, int]:
        """How many of a split's fields have each status."""
        mine = [shard for shard in self.shards if shard["split"] == split]
        return {status: sum(shard[status] for shard in mine) for status in records.STATUSES}

    def grid_indices(self, split: str) -> list[int]:
        """The indices in the split's `grids` of the grids with usable records, coarsest first."""
        found = {(shard.num_points, shard.grid_index) for shard in self._usable(split)}
        if not found:
            raise ValueError(
                f"no {split} field of {self.folder} is usable: "
                "take smaller fields, or shorter steps (--octaves)"
            )
        return [grid_index for _, grid_index in sorted(found)]

    def _usable(self, split: str) -> list[Shard]:
        pairs = zip(self.plan, self.shards, strict=True)
        return [shard for shard, entry in pairs if shard.split == split and entry["usable"]]

    def stream(self, split: str, grid_index: int = 0) -> tf.data.Dataset:
        """The usable records of a split on its grid number `grid_index`, in order."""
        grid = self.config.canonical.grid(self.config.split(split).grids[grid_index])
        names = [shard.name for shard in self._usable(split) if shard.grid_index == grid_index]
        stream = tf.data.TFRecordDataset([os.path.join(self.folder, name) for name in names])
        stream = stream.map(_traced(lambda serialized: records.parse(serialized, grid)))
        return stream.filter(_traced(lambda record: tf.equal(record["status"], "usable")))

    def arrays(self, split: str) -> dict[str, np.ndarray]:
        """All usable records of the validation or the test split, as arrays in memory."""
        (index,) = self.grid_indices(split)
        return dict(
            next(self.stream(split, index).batch(self.counts(split)["usable"]).as_numpy_iterator())
        )


_traced = tf.autograph.experimental.do_not_convert


def ensure(
    config: DataConfig,
    location: files.PathLike,
    execute: cores.Executor = cores.in_turn,
    blocks_per_shard: int = 4,
    own: np.ndarray | None = None,
    units: dict[str, Any] | None = None,
) -> Dataset:
    """Makes whatever is missing of a dataset. A dataset that was begun keeps its sharding.

    `own` holds the coefficients of a user's fields, if the settings name their digest. `units`
    goes into the manifest, and says how records are turned into the user's variables.
    """
    folder = files.expanded(location)
    if blocks_per_shard < 1:
        raise ValueError("blocks_per_shard must be at least 1")
    # Any number of runs may read a finished dataset.
    finished = files.exists(os.path.join(folder, MANIFEST))
    with locks.writing(None if finished else folder, is_folder=True):
        header = _claim(config, folder, blocks_per_shard) | ({"units": units} if units else {})
        return _completed(config, folder, execute, header, own)


def _completed(
    config: DataConfig,
    folder: str,
    execute: cores.Executor,
    header: dict[str, Any],
    own: np.ndarray | None,
) -> Dataset:
    """Checks the shards that exist, makes the missing ones, and brings the manifest up to date."""
    if own is not None:
        np.save(content := io.BytesIO(), own)
        files.write_bytes(os.path.join(folder, shards.OWN_FIELDS), content.getvalue())
    planned = shards.plan(config, header["blocks_per_shard"])
    missing = [
        shard for shard in planned if not tf.io.gfile.exists(os.path.join(folder, shard.name))
    ]
    manifest = os.path.join(folder, MANIFEST)
    before = _read(manifest) if tf.io.gfile.exists(manifest) else {}
    expected = before.pop("shards", [])
    absent = set(missing)
    entries = {shard.name: _inspect(folder, shard) for shard in planned if shard not in absent}
    for entry in expected:
        if entries.get(entry["name"], entry) != entry:
            raise tfrecords.damaged(
                os.path.join(folder, entry["name"]), "it differs from the manifest"
            )
    if missing or not expected or before | header != before:
        with locks.writing(folder, is_folder=True):
            files.remove(manifest)
            if missing:
                execute(functools.partial(shards.write, config, files.absolute(folder)), missing)
            entries.update({shard.name: _inspect(folder, shard) for shard in missing})
            for name in tf.io.gfile.listdir(folder):
                if name.startswith(files.PARTIAL) and name != files.LOCK:
                    files.remove(os.path.join(folder, name))
            listed = [entries[shard.name] for shard in planned]
            files.write_json(manifest, {**before, **header, "shards": listed})
    return Dataset(folder, config, tuple(planned), tuple(entries[shard.name] for shard in planned))


def load(location: files.PathLike) -> Dataset:
    """Opens a finished dataset, and checks every shard."""
    location = files.expanded(location)
    manifest = _read(os.path.join(location, MANIFEST))
    config = settings.from_dict(DataConfig, manifest["config"])
    # `ensure` withdraws the manifest of a dataset with a gap, and reading must change nothing.
    for shard in shards.plan(config, manifest["blocks_per_shard"]):
        if not tf.io.gfile.exists(path := os.path.join(location, shard.name)):
            raise StorageError(f"shard {path} is missing: generate the data again")
    return ensure(config, location)


def stored_config(location: files.PathLike) -> DataConfig | None:
    """The settings of the dataset in a folder; None if none was begun."""
    path = os.path.join(files.expanded(location), files.SETTINGS)
    return settings.from_dict(DataConfig, _read(path)["config"]) if files.exists(path) else None


def _claim(config: DataConfig, folder: str, blocks_per_shard: int) -> dict[str, Any]:
    """Writes the settings into an empty folder, or checks those that are there."""
    header = {"format_version": FORMAT_VERSION, "blocks_per_shard": blocks_per_shard}
    files.claim(folder, {**header, "config": dataclasses.asdict(config)})
    stored = _read(os.path.join(folder, files.SETTINGS))
    if changes := settings.differences(settings.from_dict(DataConfig, stored["config"]), config):
        raise StorageError(
            f"the dataset in {folder} was made with other settings ({'; '.join(changes[:3])}): "
            "choose another folder, or delete this one"
        )
    return stored


def _read(path: str) -> dict[str, Any]:
    content = files.read_json(path)
    version = content.get("format_version") if isinstance(content, dict) else None
    settings.check_version(path, version, FORMAT_VERSION)
    return dict(content)


def _inspect(folder: str, shard: shards.Shard) -> dict[str, Any]:
    """Reads a whole shard, and returns its entry in the manifest."""
    path = os.path.join(folder, shard.name)
    digest, statuses = hashlib.sha256(), collections.Counter[str]()
    for serialized in tfrecords.read(path):
        digest.update(serialized)
        statuses[records.status(serialized)] += 1
    if statuses.total() != shard.size:
        raise tfrecords.damaged(path, f"it holds {statuses.total()} of {shard.size} records")
    counts = {status: statuses[status] for status in records.STATUSES}
    place = {"name": shard.name, "split": shard.split, "num_points": shard.num_points}
    return {**place, **counts, "sha256": digest.hexdigest()}
