"""The plan of a dataset's shards, and the making of one.

Fields are solved in fixed blocks, and shards hold whole blocks. So no record depends, even in
its last bit, on how the dataset is sharded.
"""

import dataclasses
import math
import os

import numpy as np

from hinlri_tf import equations
from hinlri_tf.datasets import fields, records, references
from hinlri_tf.datasets.config import SPLITS, DataConfig
from hinlri_tf.engines.cores import side_by_side
from hinlri_tf.engines.rollout import rollout
from hinlri_tf.equations import Builtin
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.spectral import Grid

BLOCK = 8
_WINDOW_REFINEMENT = 64
_LEAD_IN_STEPS = 32
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclasses.dataclass(frozen=True)
class Shard:
    """One file: some blocks of one split, all on one grid."""

    name: str
    split: str
    num_points: int
    blocks: tuple[int, ...]
    size: int  # The number of records.


def plan(config: DataConfig, blocks_per_shard: int) -> list[Shard]:
    """Every shard of a dataset."""
    shards = []
    for name in SPLITS:
        split = config.split(name)
        for turn, num_points in enumerate(split.grids):
            blocks = range(turn, math.ceil(split.fields / BLOCK), len(split.grids))
            for start in range(0, len(blocks), blocks_per_shard):
                chosen = tuple(blocks[start : start + blocks_per_shard])
                size = sum(min(BLOCK, split.fields - BLOCK * block) for block in chosen)
                file_name = f"{name}-n{num_points}-{chosen[0]:06d}.tfrecord"
                shards.append(Shard(file_name, name, num_points, chosen, size))
    return shards


def write(config: DataConfig, shard: Shard, folder: str) -> None:
    """Draws and solves a shard's fields, and writes its file."""
    blocks = side_by_side(lambda block: _block(config, shard, block), shard.blocks)
    serialized = (record.serialize() for block in blocks for record in block)
    records.write(os.path.join(folder, shard.name), serialized)


def windows(
    equation: Builtin, grid: Grid, c: np.ndarray, tau: np.ndarray, start: np.ndarray, length: int
) -> references.Reference:
    """Training windows of `length` steps that begin at the times `start` of each trajectory.

    The way there need not be accurate: it only has to lead to the kind of field that a rollout
    meets.
    """
    c = rollout(equation, grid, MIDPOINT)(c, start / _LEAD_IN_STEPS, _LEAD_IN_STEPS)
    return references.solve(
        equation, grid, c, tau, stride=1, saves=length, refinement=_WINDOW_REFINEMENT
    )


def finals(equation: Builtin, grid: Grid, c: np.ndarray, octave: int) -> references.Reference:
    """Solutions at t = 1, good enough to measure the error of steps down to 2^-octave."""
    tau = np.full(len(c), 2.0**-octave)
    # A corrector gains most at long steps, so their references need the wider margin.
    refinement = 32 if octave <= 8 else 16
    return references.solve(
        equation, grid, c, tau, stride=2**octave, saves=1, refinement=refinement
    )


def _block(config: DataConfig, shard: Shard, block: int) -> list[records.Record]:
    equation, split = equations.CANONICAL[config.equation], config.split(shard.split)
    grid = equation.grid(shard.num_points)
    indices = range(BLOCK * block, min(BLOCK * (block + 1), split.fields))
    draws = [fields.draw(grid, split.distribution, shard.split, i, config.seed) for i in indices]
    c, spare = np.stack([d.coefficients for d in draws]), np.stack([d.spare for d in draws])
    low, high = split.octaves
    if shard.split == "train":
        # A block keeps to one octave, so that one reference step suits all its fields.
        centre = low + (high - low) * (block * _GOLDEN % 1)
        tau = 2.0 ** -np.clip(centre + spare[:, 0] - 0.5, low, high)
        start = spare[:, 1] * np.maximum(0, 1 - config.window * tau)
        reference = windows(equation, grid, c, tau, start, config.window)
    else:
        tau = np.full(len(c), 2.0**-high)
        reference = finals(equation, grid, c, high)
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
