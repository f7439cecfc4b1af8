"""The ensemble pipeline: ranges of members, then draw, solve and measure, then blocks of sums."""

import math
import pathlib
from collections.abc import Iterator, Sequence

import apache_beam as beam

from beam_pipelines import runners
from hinlri_tf.ensembles import blocks, folder
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.support import cores, files


class WriteBlock(beam.DoFn):
    """Makes one block, on all of its worker's cores. Making it twice does no harm."""

    def __init__(self, ensemble: Ensemble, target: pathlib.Path) -> None:
        super().__init__()
        self.ensemble, self.target = ensemble, target

    def process(self, ends: tuple[int, int]) -> Iterator[int]:
        blocks.write(self.ensemble, range(*ends), self.target)
        yield ends[0]


def run(
    ensemble: Ensemble,
    members: int,
    output: files.PathLike,
    beam_arguments: Sequence[str] = (),
    block_size: int | None = None,
) -> folder.Outcome:
    """Solves the members that a folder lacks, and writes the statistics of them all."""
    runners.configured(beam_arguments)

    def execute(missing: list[range], target: pathlib.Path) -> None:
        ends = [(block.start, block.stop) for block in missing]
        runners.map_over(ends, WriteBlock(ensemble, target.absolute()), beam_arguments)

    # Enough to keep the cores busy, and for a large ensemble not too many files.
    size = block_size or max(16, 4 * cores.available(), 16 * math.isqrt(max(members, 0) // 1024))
    return folder.ensure(ensemble, members, output, execute, size)
