"""The base class of the surrogates, and their training within a budget of wall time."""

import abc
import math
import time

import keras
import numpy as np
import tensorflow as tf

from hinlri_tf.spectral import Tensor


def to_channels(u: np.ndarray) -> np.ndarray:
    """Complex samples as float32 with (re, im) on a last axis."""
    return np.stack([u.real, u.imag], axis=-1).astype(np.float32)


def from_channels(x: Tensor) -> np.ndarray:
    """Complex samples from an array with (re, im) on its last axis."""
    return np.asarray(x)[..., 0] + 1j * np.asarray(x)[..., 1]


def perceptron(inputs: int, widths: list[int], activation: str) -> keras.Sequential:
    """A float32 perceptron with a linear last layer."""
    kinds = [activation] * (len(widths) - 1) + [None]
    layers = [
        keras.layers.Dense(n, kind, dtype="float32") for n, kind in zip(widths, kinds, strict=True)
    ]
    return keras.Sequential([keras.Input([inputs], dtype="float32"), *layers])


class Surrogate(keras.Model, abc.ABC):
    """A network that predicts cubic NLS on N points, from trajectories of a fixed step."""

    learning_rate = 1e-3

    def __init__(self) -> None:
        super().__init__(dtype="float32")
        self.built = True
        self.compiled_call = tf.function(self.call, jit_compile=True, autograph=False)

    @abc.abstractmethod
    def draw(self, paths: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """The arguments of `objective` for one update, from paths (fields, times, N, 2)."""

    @abc.abstractmethod
    def objective(self, *batch: Tensor) -> Tensor:
        """The loss of one batch."""

    @abc.abstractmethod
    def final(self, u0: np.ndarray) -> np.ndarray:
        """The prediction at the last time for fields u0, (batch, N)."""

    def train_for(self, paths: np.ndarray, budget: float, by_updates: bool = False) -> int:
        """Trains by Adam with a cosine decay, and returns the number of updates.

        `budget` is in seconds, or in updates if `by_updates`. `paths` is (fields, times, N).
        """
        optimizer = keras.optimizers.Adam(self.learning_rate, global_clipnorm=1.0)
        optimizer.build(self.trainable_variables)

        @tf.function(jit_compile=True, autograph=False)
        def update(*batch: Tensor) -> Tensor:
            with tf.GradientTape() as tape:
                loss = self.objective(*batch)
            optimizer.apply(tape.gradient(loss, self.trainable_variables), self.trainable_variables)
            return loss

        data, rng = to_channels(paths), np.random.default_rng(0)
        start, updates = time.perf_counter(), 0
        while True:
            spent = updates if by_updates else time.perf_counter() - start
            if updates and spent >= budget:
                return updates
            rate = min(1.0, (updates + 1) / 20) * self.learning_rate  # A linear warm-up.
            optimizer.learning_rate = rate * (1 + math.cos(math.pi * (spent / budget))) / 2
            if not np.isfinite(update(*map(tf.constant, self.draw(data, rng)))):
                raise FloatingPointError(f"the loss of {type(self).__name__} is not finite")
            updates += 1
