"""One solver-in-the-loop update: unroll, differentiate, clip, apply, project."""

import keras
import numpy as np
import tensorflow as tf

from hinlri_tf.model.corrector import Band
from hinlri_tf.model.network import HinLri
from hinlri_tf.spectral import Tensor
from hinlri_tf.training.config import TrainConfig
from hinlri_tf.training.loss import window_norm

_FLOOR = 1e-26  # Added to the squared relative error, so that round-off does not count.


def choose_strategy() -> tf.distribute.Strategy:
    """All the GPUs if there are several, and otherwise TensorFlow's default device."""
    many = len(tf.config.list_logical_devices("GPU")) > 1
    return tf.distribute.MirroredStrategy() if many else tf.distribute.get_strategy()


class Trainer:
    """Updates a model, which must have been made within the strategy's scope."""

    def __init__(
        self, model: HinLri, config: TrainConfig, strategy: tf.distribute.Strategy | None = None
    ) -> None:
        self.model, self.config = model, config
        self.strategy = strategy or tf.distribute.get_strategy()
        self.replicas = self.strategy.num_replicas_in_sync
        self.on_cpu = not tf.config.list_logical_devices("GPU")
        if config.batch_size % self.replicas:
            raise ValueError(f"batch_size must be a multiple of the {self.replicas} devices")
        # Keras rounds Python floats to float32, so every number is given as np.float64.
        self.schedule = keras.optimizers.schedules.CosineDecay(
            np.float64(config.learning_rate), config.steps, alpha=np.float64(0)
        )
        with self.strategy.scope():
            self.optimizer = keras.optimizers.AdamW(
                self.schedule,
                weight_decay=np.float64(config.weight_decay),
                beta_1=np.float64(0.9),
                beta_2=np.float64(0.99),
                epsilon=np.float64(1e-10),
            )
            self.optimizer.build(model.trainable_variables)
        self.compiled = tf.function(self._part_gradients, jit_compile=True, autograph=False)
        self.traced = tf.function(self._gradients, autograph=False)
        self.apply = tf.function(self._apply, autograph=False)

    def update(self, states: Tensor, tau: Tensor, longest: float | None = None) -> float:
        """Trains on windows (batch, times, modes) of steps (batch,), and returns the loss.

        If the loss or its gradient is not finite, nothing changes and the result is NaN.
        """
        loss, gradients = self.gradients(states, tau, longest)
        if not (np.isfinite(loss) and all(np.isfinite(g).all() for g in gradients)):
            return float("nan")
        self.apply(gradients)
        return float(loss)

    def gradients(self, states: Tensor, tau: Tensor, longest: float | None = None) -> Tensor:
        """The loss and its gradients, on the band of the step `longest`. A new band recompiles."""
        grid = self.model.grid_of(states)
        return self.traced(states, tau, self.model.corrector.band(grid, longest or np.max(tau)))

    def loss(self, states: Tensor, tau: Tensor, band: Band) -> Tensor:
        """The mean log of the windows' relative errors. The log makes every step size count."""
        model, length = self.model, self.config.unroll
        grid = model.grid_of(states)
        tau = tau[:, None]
        truth = tf.transpose(states[:, : length + 1], [1, 0, 2])
        step = model.corrector.trainable_step(grid, tau, band)

        def advance(index: Tensor, c: Tensor, path: tf.TensorArray) -> tuple[Tensor, ...]:
            new = tf.ensure_shape(step(c), c.shape)
            return index + 1, new, path.write(index, new)

        path = tf.TensorArray(tf.complex128, length, element_shape=truth.shape[1:])
        path = tf.while_loop(
            lambda index, *_: index < length,
            advance,
            (0, truth[0], path),
            maximum_iterations=length,
        )[2]
        error = tf.concat([truth[:1], tf.ensure_shape(path.stack(), truth[1:].shape)], 0) - truth
        exponent = 0.5 if self.config.loss == "bourgain" else 0.0
        norm = window_norm(model.equation, grid, error, tau, self.config.sobolev, exponent)
        return tf.reduce_mean(tf.math.log(norm / grid.mass(truth[0])[:, 0] + _FLOOR)) / 2

    def _part_gradients(
        self, weights: list[Tensor], states: Tensor, tau: Tensor, band: Band
    ) -> list[Tensor]:
        # The weights come as values: a function that held variables would serve one device only.
        variables = self.model.variables
        trainable = [w for w, v in zip(weights, variables, strict=True) if v.trainable]
        scope = keras.StatelessScope(list(zip(variables, weights, strict=True)))
        with scope, tf.GradientTape() as tape:
            tape.watch(trainable)
            loss = self.loss(states, tau, band)
        return [loss, *tape.gradient(loss, trainable, unconnected_gradients="zero")]

    def _gradients(self, states: Tensor, tau: Tensor, band: Band) -> tuple[Tensor, list[Tensor]]:
        # One compiled call keeps one core busy, so a CPU takes two that run side by side.
        side_by_side = self.on_cpu and not tf.config.functions_run_eagerly()
        parts = 2 if side_by_side and states.shape[0] % (2 * self.replicas) == 0 else 1
        pieces = list(
            zip(*(tf.split(x, parts * self.replicas) for x in (states, tau)), strict=True)
        )

        @tf.autograph.experimental.do_not_convert
        def on_replica() -> list[Tensor]:
            context = tf.distribute.get_replica_context()
            index = int(tf.get_static_value(context.replica_id_in_sync_group))
            weights = [tf.convert_to_tensor(variable.value) for variable in self.model.variables]
            results = [
                self.compiled(weights, *piece, band) for piece in pieces[index :: self.replicas]
            ]
            return [tf.add_n(values) / parts for values in zip(*results, strict=True)]

        results = self.strategy.run(on_replica)
        loss, *gradients = (self.strategy.reduce("MEAN", value, axis=None) for value in results)
        return loss, gradients

    def _apply(self, gradients: list[Tensor]) -> None:
        clipped, _ = tf.clip_by_global_norm(gradients, np.float64(self.config.clip_norm))

        @tf.autograph.experimental.do_not_convert
        def apply() -> None:
            # The optimizer sums over the replicas, each of which is handed the same gradient.
            per_replica = [gradient / self.replicas for gradient in clipped]
            self.optimizer.apply(per_replica, self.model.trainable_variables)

        self.strategy.run(apply)
