"""The data pipeline: shard plan, then sample and solve, then TFRecord shards and a manifest."""

from collections.abc import Iterator, Sequence

import apache_beam as beam
import numpy as np

from beam_pipelines import runners
from hinlri_tf.datasets import dataset, shards
from hinlri_tf.datasets.config import DataConfig
from hinlri_tf.support import files


class WriteShard(beam.DoFn):
    """Makes one shard, which appears only once it is whole. Making it twice does no harm."""

    def __init__(self, config: DataConfig, folder: str) -> None:
        super().__init__()
        self.config, self.folder = config, folder

    def process(self, shard: shards.Shard) -> Iterator[str]:
        shards.write(self.config, shard, self.folder)
        yield shard.name


def generate(
    config: DataConfig,
    folder: files.PathLike,
    beam_arguments: Sequence[str] = (),
    blocks_per_shard: int = 4,
    own: np.ndarray | None = None,
) -> dataset.Dataset:
    """Makes the shards that a dataset lacks, checks all of them, and writes the manifest."""

    runners.configured(beam_arguments)

    def execute(config: DataConfig, missing: list[shards.Shard], folder: str) -> None:
        runners.map_over(missing, WriteShard(config, files.absolute(folder)), beam_arguments)

    return dataset.ensure(config, folder, execute, blocks_per_shard, own)
