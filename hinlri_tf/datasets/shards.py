"""Plans a dataset's shards, and makes each one.

Fields are solved in fixed blocks, and shards hold whole blocks. So no record depends, even in
its last bit, on how the dataset is sharded.
"""

import dataclasses
import io
import math
import os

import numpy as np

from hinlri_tf.datasets import records, references
from hinlri_tf.datasets.config import SPLITS, DataConfig
from hinlri_tf.equations import Equation
from hinlri_tf.fields import gaussian
from hinlri_tf.io import tfrecords
from hinlri_tf.running.rollout import rollout
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.spectral import Box
from hinlri_tf.support.cores import parallel_map
from hinlri_tf.support.lazy import tf

BLOCK = 8  # The number of fields that are solved together.
OWN_FIELDS = "fields.npy"  # The file that holds a user's own fields, as coefficients.
_LEAD_IN_STEPS = 32  # The number of steps from time 0 to the start of a training window.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples, modulo 1, spread the blocks over the octaves.


@dataclasses.dataclass(frozen=True)
class Shard:
    """One file: some blocks of one split, all on one grid."""

    name: str
    split: str
    num_points: int
    blocks: tuple[int, ...]
    size: int  # The number of records.
    grid_index: int  # The index of the shard's grid in the split's `grids`.


def plan(config: DataConfig, blocks_per_shard: int) -> list[Shard]:
    """Every shard of a dataset."""
    shards = []
    for name in SPLITS:
        split = config.split(name)
        for grid_index, num_points in enumerate(split.grids):
            blocks = range(grid_index, math.ceil(split.fields / BLOCK), len(split.grids))
            for start in range(0, len(blocks), blocks_per_shard):
                chosen = tuple(blocks[start : start + blocks_per_shard])
                size = sum(min(BLOCK, split.fields - BLOCK * block) for block in chosen)
                file_name = f"{name}-n{num_points}-{chosen[0]:06d}.tfrecord"
                shards.append(Shard(file_name, name, num_points, chosen, size, grid_index))
    return shards


def write(config: DataConfig, folder: str, shard: Shard) -> None:
    """Draws and solves a shard's fields, and writes its file."""
    blocks = parallel_map(lambda block: _block(config, shard, block, folder), shard.blocks)
    serialized = (record.serialize() for block in blocks for record in block)
    tfrecords.write(os.path.join(folder, shard.name), serialized)


def windows(
    equation: Equation,
    grid: Box,
    c: np.ndarray,
    tau: np.ndarray,
    start: np.ndarray,
    length: int,
    refinement: int = DataConfig.refinement,
) -> references.Reference:
    """Training windows of `length` steps of `tau`, from the times `start` of the fields `c`.

    The run up to `start` need not be accurate: it only has to lead to the kind of field that a
    rollout meets.
    """
    c = rollout(equation, grid, MIDPOINT, c, start / _LEAD_IN_STEPS, _LEAD_IN_STEPS)
    return references.solve(equation, grid, c, tau, stride=1, saves=length, refinement=refinement)


def finals(
    equation: Equation,
    grid: Box,
    c: np.ndarray,
    octave: int,
    duration: float = 1.0,
    refinement: int = DataConfig.refinement,
) -> references.Reference:
    """References for the fields `c` at `duration`, fit to measure the error of 2^octave steps."""
    tau = np.full(len(c), duration * 2.0**-octave)
    # A corrector gains most at long steps, so their references need the wider margin.
    refinement //= 2 if octave <= 8 else 4
    return references.solve(
        equation, grid, c, tau, stride=2**octave, saves=1, refinement=refinement
    )


def own_rows(count: int, split: str) -> range:
    """The indices that `split` takes of a user's `count` fields; all, if there are under three."""
    held_out = min(BLOCK, max(1, count // 5)) if count >= 3 else 0
    ends = 0, count - 2 * held_out, count - held_out, count
    return range(*ends[SPLITS.index(split) :][:2]) if held_out else range(count)


def _draws(config: DataConfig, shard: Shard, indices: range, folder: str) -> list[gaussian.Draw]:
    distribution = config.split(shard.split).distribution
    equation, grid = config.canonical, config.canonical.grid(shard.num_points)
    draws = [
        gaussian.state(equation, grid, distribution, shard.split, i, config.seed) for i in indices
    ]
    if not distribution.own:
        return draws
    with tf.io.gfile.GFile(os.path.join(folder, OWN_FIELDS), "rb") as file:
        c = np.load(io.BytesIO(file.read()), allow_pickle=False)
    c = c[np.take(own_rows(len(c), shard.split), indices, mode="wrap")]
    norms = np.sqrt(2 * np.pi * grid.mass(c)[:, 0])
    return [gaussian.Draw(c[i], math.nan, norms[i], draw.spare) for i, draw in enumerate(draws)]


def _block(config: DataConfig, shard: Shard, block: int, folder: str) -> list[records.Record]:
    """Draws and solves the fields of block number `block`, and returns their records."""
    equation, split = config.canonical, config.split(shard.split)
    grid = equation.grid(shard.num_points)
    indices = range(BLOCK * block, min(BLOCK * (block + 1), split.fields))
    draws = _draws(config, shard, indices, folder)
    c, spare = np.stack([d.coefficients for d in draws]), np.stack([d.spare for d in draws])
    low, high = split.octaves
    if shard.split == "train":
        # A block keeps to one octave, so that one reference step suits all its fields.
        centre = low + (high - low) * (block * _GOLDEN % 1)
        centre = split.first_octave(shard.grid_index) + 0.5 if split.paired else centre
        tau = 2.0 ** -np.clip(centre + spare[:, 0] - 0.5, low, high)
        latest = np.maximum(0, 1 - config.window * tau)
        # These fields may be strong, and longer steps in the lead-in would blow up.
        start = spare[:, 1] * (_LEAD_IN_STEPS * tau if split.paired else latest)
        tau, start = config.duration * tau, config.duration * start
        reference = windows(equation, grid, c, tau, start, config.window, config.refinement)
    else:
        tau = np.full(len(c), config.duration * 2.0**-high)
        reference = finals(equation, grid, c, high, config.duration, config.refinement)
    statuses = np.select(
        [reference.blown_up, reference.usable], ["blown_up", "usable"], "inaccurate"
    )
    return [
        records.Record(
            index=index,
            status=str(statuses[i]),
            tau=tau[i],
            gamma=draws[i].gamma,
            norm=draws[i].norm,
            error=reference.error[i],
            baseline=reference.baseline[i],
            states=reference.states[i, : None if statuses[i] == "usable" else 0],
        )
        for i, index in enumerate(indices)
    ]
