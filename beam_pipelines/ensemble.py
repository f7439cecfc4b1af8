"""The ensemble pipeline: it draws, solves and measures ranges of members, and stores their sums.

It can also store the members whole, as a dataset.
"""

import functools
import math
from collections.abc import Sequence

from beam_pipelines import runners
from hinlri_tf.ensembles import dataset, folder
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.support import files, resources


def run(
    ensemble: Ensemble,
    members: int,
    output: files.PathLike,
    beam_arguments: Sequence[str] = (),
    block_size: int | None = None,
) -> folder.Gathered:
    """Solves the members that a folder lacks, and writes the statistics of them all."""
    runners.configured(beam_arguments)
    execute = functools.partial(runners.map_over, beam_arguments)
    # A block is large enough to keep the cores busy, and to keep a large ensemble to few files.
    size = block_size or max(16, 4 * resources.cores(), 16 * math.isqrt(max(members, 0) // 1024))
    return folder.ensure(ensemble, members, output, size, execute)


def write(
    ensemble: Ensemble,
    members: int,
    output: files.PathLike,
    beam_arguments: Sequence[str] = (),
    shard_size: int | None = None,
) -> dataset.Written:
    """Solves the members that a dataset of trajectories lacks, and writes its manifest."""
    runners.configured(beam_arguments)
    execute = functools.partial(runners.map_over, beam_arguments)
    return dataset.ensure(ensemble, members, output, shard_size, execute)
