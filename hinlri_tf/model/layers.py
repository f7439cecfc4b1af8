"""Float64 layers whose every matrix has a hard bound on its spectral norm."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from hinlri_tf.spectral import Tensor


def gelu(x: Tensor) -> Tensor:
    """The exact GELU. The library versions hold a float32 constant."""
    return x * (1 + tf.math.erf(x / math.sqrt(2))) / 2


class SpectralBound(keras.constraints.Constraint):
    """Projects a matrix onto those with no singular value over `bound`."""

    def __init__(self, bound: float) -> None:
        self.bound = bound

    def __call__(self, matrix: Tensor) -> Tensor:
        values, left, right = tf.linalg.svd(matrix)
        excess = tf.nn.relu(values - self.bound)
        return matrix - tf.matmul(left * excess[..., None, :], right, transpose_b=True)

    def get_config(self) -> dict[str, Any]:
        return {"bound": self.bound}


class Float64Layer(keras.layers.Layer):
    """A float64 layer that makes its weights at once, from NumPy arrays."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name, dtype="float64")
        self.built = True

    def vector(self, name: str, value: np.ndarray, trainable: bool = True) -> keras.Variable:
        """Adds an unconstrained weight."""
        return self.add_weight(
            shape=value.shape, initializer=lambda *_, **__: value, trainable=trainable, name=name
        )

    def matrix(self, name: str, value: np.ndarray, bound: float) -> keras.Variable:
        """Adds a bounded matrix. Keras constrains only after updates, so it starts projected."""
        constraint = SpectralBound(bound)
        start = constraint(tf.constant(value))
        return self.add_weight(
            shape=value.shape, initializer=lambda *_, **__: start, constraint=constraint, name=name
        )


class Perceptron(Float64Layer):
    """A multilayer perceptron with GELU activations and a linear last layer.

    Args:
      name: The layer's name.
      sizes: The widths, from the input to the output.
      bound: The largest spectral norm of each matrix.
      rng: The source of the initial weights.
      zero_output: Whether the last matrix starts at zero.
      normalize: Whether to normalize each hidden layer.
    """

    def __init__(
        self,
        name: str,
        sizes: Sequence[int],
        bound: float,
        rng: np.random.Generator,
        zero_output: bool = True,
        normalize: bool = False,
    ) -> None:
        super().__init__(name)
        self.normalize = normalize
        self.kernels, self.biases = [], []
        for index, shape in enumerate(itertools.pairwise(sizes)):
            spread = 0.0 if zero_output and index == len(sizes) - 2 else math.sqrt(2 / shape[0])
            self.kernels.append(
                self.matrix(f"kernel_{index}", spread * rng.standard_normal(shape), bound)
            )
            self.biases.append(self.vector(f"bias_{index}", np.zeros(shape[1])))

    def apply(self, x: Tensor) -> Tensor:
        """Evaluates the network on rows x, (count, inputs)."""
        for kernel, bias in zip(self.kernels[:-1], self.biases[:-1], strict=True):
            x = tf.matmul(x, kernel.value) + bias.value
            if self.normalize:
                x -= tf.reduce_mean(x, axis=-1, keepdims=True)
                x *= tf.math.rsqrt(tf.reduce_mean(x * x, axis=-1, keepdims=True) + 1e-6)
            x = gelu(x)
        return tf.matmul(x, self.kernels[-1].value) + self.biases[-1].value
