"""Float64 layers whose every matrix has a hard bound on its spectral norm."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np

from hinlri_tf import ops
from hinlri_tf.ops import Tensor
from hinlri_tf.spectral import Operator


def gelu(x: Tensor) -> Tensor:
    """The exact GELU. The library versions hold a float32 constant."""
    return x * (1 + ops.erf(x / math.sqrt(2))) / 2


class SpectralBound(keras.constraints.Constraint):
    """Projects a matrix onto those with no singular value over `bound`."""

    def __init__(self, bound: float) -> None:
        self.bound = bound

    def __call__(self, matrix: Tensor) -> Tensor:
        matrix = matrix.value if isinstance(matrix, keras.Variable) else matrix
        # The eigenvectors of the smaller Gram matrix give the SVD's result in two thirds the time.
        tall = matrix if matrix.shape[0] >= matrix.shape[1] else ops.transpose(matrix)
        squares, right = ops.eigh(ops.matmul(ops.transpose(tall), tall))
        excess = 1 - ops.rsqrt(ops.maximum(squares / self.bound**2, np.float64(1)))
        change = ops.matmul(ops.matmul(tall, right * excess), ops.transpose(right))
        return matrix - (change if tall is matrix else ops.transpose(change))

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
        start = constraint(value)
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

    def bind(self, like: Tensor) -> Operator:
        """The network as a function of rows (count, inputs) that are tensors if `like` is one."""
        *hidden, last = (
            (ops.read(kernel, like), ops.read(bias, like))
            for kernel, bias in zip(self.kernels, self.biases, strict=True)
        )

        def network(x: Tensor) -> Tensor:
            for kernel, bias in hidden:
                x = ops.matmul(x, kernel) + bias
                if self.normalize:
                    x -= ops.reduce_mean(x, axis=-1, keepdims=True)
                    x *= ops.rsqrt(ops.reduce_mean(x * x, axis=-1, keepdims=True) + 1e-6)
                x = gelu(x)
            return ops.matmul(x, last[0]) + last[1]

        return network
