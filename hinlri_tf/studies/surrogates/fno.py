"""The Fourier neural operator of Li et al. (2021), applied once per step."""

import keras
import numpy as np
import tensorflow as tf

from hinlri_tf.spectral import Tensor
from hinlri_tf.studies.surrogates.base import Surrogate, from_channels, to_channels


class FNO(Surrogate):
    """Four Fourier layers. The default has the paper's 6.6 million parameters."""

    def __init__(self, steps: int, width: int = 128, modes: int = 50) -> None:
        super().__init__()
        self.steps, self.modes = steps, modes

        def dense(inputs: int, outputs: int) -> keras.layers.Dense:
            layer = keras.layers.Dense(outputs, dtype="float32")
            layer.build([None, inputs])
            return layer

        self.lift, self.hidden, self.project = dense(2, width), dense(width, width), dense(width, 2)
        self.local = [dense(width, width) for _ in range(4)]
        start = keras.initializers.RandomNormal(stddev=0.1 / width)
        self.spectral = [self.add_weight([modes, width, 2 * width], start) for _ in self.local]

    def call(self, u: Tensor) -> Tensor:
        """The samples one time step after `u`; both are (batch, N, 2)."""
        x, points = self.lift(u), u.shape[1]
        for local, weights in zip(self.local, self.spectral, strict=True):
            c = tf.transpose(
                tf.signal.rfft(tf.transpose(x, [0, 2, 1]))[..., : self.modes], [2, 0, 1]
            )
            # A complex product from one real one, since the weights are stored as (re, im).
            parts = tf.matmul(
                tf.concat([tf.math.real(c), tf.math.imag(c)], 1), weights[: c.shape[0]]
            )
            (rr, ri), (ir, ii) = (tf.split(part, 2, -1) for part in tf.split(parts, 2, 1))
            mixed = tf.transpose(tf.complex(rr - ii, ri + ir), [1, 2, 0])
            mixed = tf.pad(mixed, [[0, 0], [0, 0], [0, points // 2 + 1 - c.shape[0]]])
            x = tf.nn.gelu(
                local(x) + tf.transpose(tf.signal.irfft(mixed, [points]), [0, 2, 1]), True
            )
        return self.project(tf.nn.gelu(self.hidden(x), True))

    def draw(self, paths: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        field, time = rng.integers(len(paths), size=16), rng.integers(self.steps, size=16)
        return paths[field, time], paths[field, time + 1]

    def objective(self, *batch: Tensor) -> Tensor:
        before, after = batch
        return tf.sqrt(tf.reduce_mean(tf.square(self.call(before) - after)))

    def final(self, u0: np.ndarray) -> np.ndarray:
        x = tf.constant(to_channels(u0))
        for _ in range(self.steps):
            x = self.compiled_call(x)
        return from_channels(x)
