"""The DeepONet of Lu et al. (2021), from the initial samples to the field at any (x, t)."""

import numpy as np
import tensorflow as tf

from hinlri_tf.spectral import Tensor
from hinlri_tf.studies.surrogates.base import Surrogate, from_channels, perceptron, to_channels

_HARMONICS = 16  # The Fourier modes of x among the trunk's inputs.


class DeepONet(Surrogate):
    """A branch and a trunk network, by default with the paper's 2.1M parameters at N = 128."""

    def __init__(self, steps: int, num_points: int, width: int = 512) -> None:
        super().__init__()
        self.steps, self.num_points = steps, num_points
        self.branch = perceptron(2 * num_points, [width] * 4 + [2 * width], "gelu")
        self.trunk = perceptron(2 * _HARMONICS + 1, [width] * 3, "gelu")

    def _queries(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The trunk's inputs, a row for each pair of a sample index and a step index."""
        angles = np.outer(points * 2 * np.pi / self.num_points, np.arange(1, _HARMONICS + 1))
        weights = np.tile(1 / np.arange(1, _HARMONICS + 1), 2)
        waves = np.hstack([np.cos(angles), np.sin(angles)]) * weights
        return (2 * np.column_stack([waves, 2 * times / self.steps - 1])).astype(np.float32)

    def call(self, inputs: tuple[Tensor, Tensor]) -> Tensor:
        """The fields (batch, queries, 2), from initial samples (batch, N, 2) and queries."""
        u0, queries = inputs
        weights = tf.reshape(self.branch(tf.reshape(u0, [u0.shape[0], -1])), [u0.shape[0], 2, -1])
        return tf.einsum("bcp,qp->bqc", weights, self.trunk(queries))

    def draw(self, paths: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        chosen = paths[rng.integers(len(paths), size=32)]
        points = rng.integers(self.num_points, size=128)
        times = rng.integers(self.steps + 1, size=128)
        return chosen[:, 0], self._queries(points, times), chosen[:, times, points]

    def objective(self, *batch: Tensor) -> Tensor:
        u0, queries, values = batch
        return tf.sqrt(tf.reduce_mean(tf.square(self.call((u0, queries)) - values)))

    def final(self, u0: np.ndarray) -> np.ndarray:
        queries = self._queries(np.arange(self.num_points), np.full(self.num_points, self.steps))
        return from_channels(self.compiled_call((to_channels(u0), queries)))
