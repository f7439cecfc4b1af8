"""The training loop: batches in a fixed order, validation, checkpoints and logs."""

import functools
import itertools
import operator
import pathlib
import re
from collections.abc import Callable, Iterator

import numpy as np
import tensorflow as tf

from hinlri_tf.datasets.dataset import Dataset
from hinlri_tf.model.network import HinLri
from hinlri_tf.spectral import Box, Tensor
from hinlri_tf.support import files
from hinlri_tf.support.cores import parallel_map
from hinlri_tf.support.errors import SolverError, StorageError
from hinlri_tf.training import validation
from hinlri_tf.training.config import TrainConfig
from hinlri_tf.training.trainer import Trainer

# A callback that takes the number of updates made, their total number, and a short status.
Reporter = Callable[[int, int, str], None]

_SHUFFLE = 256  # Windows held in memory for each grid.
_MOST_SKIPPED = 50  # Training fails after more non-finite updates in a row than this.
# The factor by which trained filters must beat the initial ones to be kept. Filters that gain less
# on the validation grid have lost far more than that on other grids.
_LEAST_GAIN = 1.05


def _shuffled(stream: tf.data.Dataset, seed: int) -> tf.data.Dataset:
    """Shuffles an endless stream in blocks. `Dataset.shuffle` would mix in the global seed."""

    @tf.autograph.experimental.do_not_convert
    def shuffle(index: Tensor, block: dict[str, Tensor]) -> dict[str, Tensor]:
        order = tf.random.experimental.stateless_shuffle(tf.range(_SHUFFLE), [seed, index])
        return {name: tf.gather(values, order) for name, values in block.items()}

    return stream.batch(_SHUFFLE, drop_remainder=True).enumerate().map(shuffle).unbatch()


def batches(dataset: Dataset, config: TrainConfig, start: int) -> Iterator[tuple[Tensor, ...]]:
    """Batches from each grid in turn, from update `start` on. The seed alone fixes their order.

    A batch is (the windows, their steps, the longest step that is trained on their grid).
    """
    grid_indices, data = dataset.grid_indices("train"), dataset.config
    streams = [
        _shuffled(dataset.stream("train", index).repeat(), config.seed).batch(
            config.batch_size, drop_remainder=True
        )
        for index in grid_indices
    ]
    longest = [data.duration * 2.0 ** -data.train.first_octave(index) for index in grid_indices]
    iterators = [
        iter(s.skip(len(range(index, start, len(streams))))) for index, s in enumerate(streams)
    ]
    for step in range(start, config.steps):
        batch = next(iterators[step % len(grid_indices)])
        yield batch["states"], batch["tau"], longest[step % len(grid_indices)]


class _State:
    """Everything that a resumed run needs, and its checkpoints."""

    def __init__(self, trainer: Trainer, folder: pathlib.Path) -> None:
        self.step = tf.Variable(0, dtype=tf.int64)
        self.benefit = tf.Variable(1.0, dtype=tf.float64)  # `HeldOut.benefit` of the best weights.
        self.weights = [variable.value for variable in trainer.model.trainable_variables]
        self.best = [tf.Variable(weight.numpy()) for weight in self.weights]
        checkpoint = tf.train.Checkpoint(
            step=self.step,
            benefit=self.benefit,
            weights=self.weights,
            best=self.best,
            optimizer=[variable.value for variable in trainer.optimizer.variables],
        )
        # The manager names a checkpoint in its index only once the checkpoint is whole.
        _make_index_relative(folder)
        self.manager = tf.train.CheckpointManager(checkpoint, str(folder), max_to_keep=2)
        if latest := self.manager.latest_checkpoint:
            try:
                checkpoint.restore(latest).assert_consumed()
            except (tf.errors.OpError, AssertionError, ValueError, IndexError) as error:
                raise StorageError(
                    f"checkpoint {latest} is damaged: delete {folder} to train afresh"
                ) from error


def _make_index_relative(folder: pathlib.Path) -> None:
    """Keeps the manager within its folder, wherever the index says that its checkpoints were."""
    if (index := folder / "checkpoint").is_file():
        text = index.read_text("utf-8", "replace")
        if (relative := re.sub(r'"[^"\n]*[/\\](ckpt-\d+)"', r'"\1"', text)) != text:
            files.write_text(index, relative)


def fit(
    trainer: Trainer,
    dataset: Dataset,
    held_out: validation.HeldOut,
    workdir: pathlib.Path,
    report: Reporter | None = None,
) -> HinLri:
    """Trains from the last checkpoint, and returns the best model by validation, calibrated."""
    model, config = trainer.model, trainer.config
    model.corrector.prepare(held_out)
    # A scale-free model's heads act from the outset. A fixed-scale model's start at zero.
    initial = held_out.benefit(model) if model.architecture.scale_free else 1.0
    worthwhile = initial * (_LEAST_GAIN if model.architecture.learns_nodes else 1.0)
    state = _State(trainer, workdir / "checkpoints")
    writer = tf.summary.create_file_writer(str(workdir / "logs"))

    @tf.function(autograph=False)  # Run eagerly, this takes a tenth as long as an update.
    def log(step: Tensor, scalars: dict[str, Tensor]) -> None:
        with writer.as_default():
            rate = trainer.schedule(tf.maximum(step - 1, 0))
            for name, value in {**scalars, "learning_rate": rate}.items():
                tf.summary.scalar(name, value, step)

    validate_at = set(np.linspace(0, config.steps, config.validations + 1).round().astype(int))
    start, skipped = int(state.step), 0
    grid_indices = dataset.grid_indices("train")
    losses: dict[int, float] = {}  # The last loss on each grid.
    if not start:
        state.benefit.assign(initial)
        log(np.int64(0), {"validation/benefit": np.float64(initial)})
    if start < config.steps and trainer.replicas == 1 and not tf.config.functions_run_eagerly():
        _compile(trainer, dataset)
    for step, batch in enumerate(batches(dataset, config, start), start + 1):
        loss = trainer.update(*batch)
        skipped = skipped + 1 if np.isnan(loss) else 0
        if skipped > _MOST_SKIPPED:
            raise SolverError(f"the loss is not finite at update {step}: lower learning_rate")
        index = grid_indices[(step - 1) % len(grid_indices)]
        losses[index] = loss
        scalars = {"loss": float(np.mean(list(losses.values()))), "skipped": skipped}
        scalars[f"loss/grid {index + 1}, N = {dataset.config.train.grids[index]}"] = loss
        if step in validate_at:
            scalars["validation/benefit"] = benefit = held_out.benefit(model)
            scalars["largest_spectral_norm"] = max(model.spectral_norms().values())
            if benefit > max(float(state.benefit), worthwhile):
                state.benefit.assign(benefit)
                _copy(state.weights, state.best)
        log(np.int64(step), {name: np.float64(value) for name, value in scalars.items()})
        if step in validate_at or step % config.checkpoint_every == 0:
            state.step.assign(step)
            writer.flush()
            state.manager.save(step)
        if report:
            gain = f"gain over the first weights {float(state.benefit) / initial:.2f}x"
            report(step, config.steps, f"loss {scalars['loss']:.2f}, {gain}")
    writer.close()
    _copy(state.best, state.weights)
    model.corrector.calibrate(held_out, functools.partial(_first_states, dataset))
    return model


def _first_states(dataset: Dataset) -> Iterator[tuple[Box, np.ndarray]]:
    """The start of every training window, in batches with their grid."""
    for index in dataset.grid_indices("train"):
        grid = dataset.config.canonical.grid(dataset.config.train.grids[index])
        for batch in dataset.stream("train", index).batch(64):
            yield grid, batch["states"][:, 0]


def _compile(trainer: Trainer, dataset: Dataset) -> None:
    """Compiles each grid's gradient side by side, to use every core."""
    firsts = itertools.islice(
        batches(dataset, trainer.config, 0), len(dataset.grid_indices("train"))
    )
    jobs = [functools.partial(trainer.gradients, *batch) for batch in firsts]
    parallel_map(operator.call, jobs)


def _copy(sources: list[tf.Variable], targets: list[tf.Variable]) -> None:
    for source, target in zip(sources, targets, strict=True):
        target.assign(source.numpy())
