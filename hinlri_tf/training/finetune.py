"""The paper's mini-retraining: a few updates on fields of another kind."""

import dataclasses
import functools

import numpy as np

from hinlri_tf.datasets import shards
from hinlri_tf.datasets.config import SPLITS
from hinlri_tf.equations import Equation, Frame
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.model import untrained
from hinlri_tf.model.network import HinLri
from hinlri_tf.running.rollout import rollout
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.spectral import Box
from hinlri_tf.support import tables
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.tables import Table
from hinlri_tf.training import validation
from hinlri_tf.training.config import TrainConfig
from hinlri_tf.training.trainer import Trainer


@dataclasses.dataclass(frozen=True)
class FinetuneConfig:
    """The settings of a fine-tuning.

    Attributes:
      steps: The number of updates.
      fields: The number of training windows.
      octaves: The tuned steps run from 2^-octaves[0] to 2^-octaves[1].
      learning_rate: AdamW's initial rate.
      unroll: Solver steps per window.
      seed: Seeds the windows.
    """

    steps: int = 10
    fields: int = 50
    octaves: tuple[int, int] = (3, 8)
    learning_rate: float = 1e-3
    unroll: int = 16
    seed: int = 0


def family(kind: str, equation: Equation, num_points: int, config: FinetuneConfig) -> np.ndarray:
    """Canonical coefficients of enough built-in fields to train, calibrate and report on."""
    count = config.fields + 2 * shards.BLOCK  # The most that `shards.own_rows` holds out.
    seeds = np.random.default_rng(config.seed).integers(2**32, size=count)
    u = np.stack([initial_field(kind, equation.name, num_points, seed=seed) for seed in seeds])
    return np.asarray(Frame(equation, (num_points,)).encode(u)[0])


def _split(equation: Equation, grid: Box, c: np.ndarray) -> tuple[np.ndarray, ...]:
    """Splits `c` into fields for training, for calibration and for the report.

    With fewer than three fields, their states at t = 1 and t = 2 stand in for the held-out ones.
    """
    if len(c) >= 3:
        return tuple(c[shards.own_rows(len(c), split)] for split in SPLITS)
    advance = functools.partial(rollout, equation, grid, MIDPOINT)
    later = advance(c, 2.0**-8, 2**8)
    return c, later, advance(later, 2.0**-8, 2**8)


def finetune(model: HinLri, grid: Box, c: np.ndarray, config: FinetuneConfig) -> Table:
    """Adapts `model` in place to canonical fields `c`, and returns the held-out errors.

    If the updates do not help on the calibration fields, the old weights stay. A fixed-scale
    model's gain is calibrated anew, and is 0 at other steps.
    """
    equation, rng = model.equation, np.random.default_rng(config.seed)
    training = TrainConfig(config.steps, unroll=config.unroll, learning_rate=config.learning_rate)
    sources, *held = _split(equation, grid, c)
    low, high = config.octaves
    octaves = range(low, high + 1)
    tuning, testing = (validation.HeldOut.solved(equation, grid, part, octaves) for part in held)
    # A scale-free model compiles each band anew, so only its first and last octave are tuned.
    fixed, first_octaves = not model.architecture.scale_free, np.full(config.fields, low)
    first_octaves[1::2] = low if fixed else max(low, high - 1)
    tau = 2.0 ** -rng.uniform(first_octaves, high if fixed else np.minimum(first_octaves + 1, high))
    start = rng.uniform(size=config.fields) * np.maximum(0, 1 - training.unroll * tau)
    # A quarter of the windows begin at the field itself, whose shape dispersion soon destroys.
    start[::4] = 0
    fields = sources[np.arange(config.fields) % len(sources)]
    windows = shards.windows(
        equation, grid, fields, tau, start, training.unroll, 64 if fixed else 256
    )
    usable = np.flatnonzero(windows.usable)
    if not usable.size:
        raise SolverError(
            "the training fields blow up or have no accurate reference: scale them down"
        )

    schemes = model.base_scheme, untrained(equation).scheme, model.scheme
    errors = [testing.mean_errors(scheme) for scheme in schemes]
    model.corrector.reset_gain()
    weights, benefit = model.get_weights(), tuning.benefit(model)
    trainer = Trainer(model, training)
    order, groups = rng.permutation(usable), np.unique(first_octaves[usable])
    for step in range(config.steps):
        first, size = groups[step % groups.size], training.batch_size
        batch = order[first_octaves[order] == first].take(
            np.arange(size) + size * (step // groups.size), mode="wrap"
        )
        trainer.update(windows.states[batch], tau[batch], 2.0**-first)
    helped = tuning.benefit(model) > benefit
    if not helped:
        model.set_weights(weights)
    seen = np.concatenate(
        [windows.states[usable].reshape(-1, grid.size), tuning.initial, tuning.final]
    )
    model.corrector.calibrate(tuning, lambda: [(grid, seen)])
    model.trained_on += f"; fine-tuned with {config}"
    title = f"Relative L2 error at canonical T = 1, mean of {len(testing.initial)} held-out fields"
    if not helped:
        title += " (the updates did not help, so the weights are the old ones)"
    table = Table(title, ["step", model.base_scheme.name, "untrained", "before", "after"])
    errors.append(testing.mean_errors(model.scheme))
    table.rows += zip(map(tables.step_text, testing.octaves), *errors, strict=True)
    return table
