"""The data pipeline: it draws and solves fields, and writes TFRecord shards and a manifest."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from beam_pipelines import runners
from hinlri_tf.datasets import dataset
from hinlri_tf.datasets.config import DataConfig
from hinlri_tf.support import files


def generate(
    config: DataConfig,
    folder: files.PathLike,
    beam_arguments: Sequence[str] = (),
    blocks_per_shard: int = 4,
    own: np.ndarray | None = None,
    units: dict[str, Any] | None = None,
) -> dataset.Dataset:
    """Makes the shards that a dataset lacks, checks all of them, and writes the manifest."""
    runners.configured(beam_arguments)
    execute = functools.partial(runners.map_over, beam_arguments)
    return dataset.ensure(config, folder, execute, blocks_per_shard, own, units)
