"""The Keras model: the hybrid step with weights that can be trained, bounded and saved."""

import dataclasses
from typing import Any

import keras
import numpy as np

from hinlri_tf.model import build
from hinlri_tf.model.config import FORMAT_VERSION, ModelConfig, from_stored
from hinlri_tf.spectral import Box, Tensor, ops


class SpectralBound(keras.constraints.Constraint):
    """Projects a matrix onto those with no singular value over `bound`."""

    def __init__(self, bound: float) -> None:
        self.bound = bound

    def __call__(self, matrix: Tensor) -> Tensor:
        matrix = matrix.value if isinstance(matrix, keras.Variable) else matrix
        # The eigenvectors of the smaller Gram matrix give the SVD's result in two thirds the time.
        tall = matrix if matrix.shape[0] >= matrix.shape[1] else ops.transpose(matrix)
        squares, right = ops.eigh(ops.matmul(ops.transpose(tall), tall))
        shrinkage = 1 - ops.rsqrt(ops.maximum(squares / self.bound**2, np.float64(1)))
        change = ops.matmul(ops.matmul(tall, right * shrinkage), ops.transpose(right))
        return matrix - (change if tall is matrix else ops.transpose(change))

    def get_config(self) -> dict[str, Any]:
        return {"bound": self.bound}


@keras.saving.register_keras_serializable(package="hinlri_tf")
class HinLri(keras.Model):
    """One HIN-LRI step on Fourier coefficients.

    Attributes:
      trained_on: A record of the training ranges, for people to read.
    """

    def __init__(self, architecture: ModelConfig, trained_on: str = "") -> None:
        super().__init__(name="hinlri", dtype="float64")
        self.architecture, self.trained_on = architecture, trained_on
        self.corrector = build(architecture, self._variable)
        self.equation = self.corrector.equation
        self.scheme, self.base_scheme = self.corrector.scheme, self.corrector.base_scheme
        self.built = True

    def _variable(self, name: str, start: np.ndarray, trainable: bool) -> keras.Variable:
        bound = None
        if trainable and start.ndim == 2:
            bound = SpectralBound(self.architecture.norm_bound)
            start = bound(start)  # Keras constrains only after an update.
        return self.add_weight(
            shape=start.shape,
            initializer=lambda *_, **__: start,
            trainable=trainable,
            constraint=bound,
            name=name,
        )

    def call(self, inputs: tuple[Tensor, Tensor]) -> Tensor:
        """Takes one step from (coefficients, tau), of shapes (batch, modes) and (batch, 1)."""
        c, tau = inputs
        return self.scheme.build(self.equation, self.grid_of(c), tau)(c)

    def grid_of(self, c: Tensor) -> Box:
        """The grid that holds the coefficients `c`, (..., modes)."""
        size = c.shape[-1] // len(self.equation.system.unknowns)
        return self.equation.grid(2 * size - 1 if self.equation.real else size)

    def spectral_norms(self) -> dict[str, float]:
        """The largest singular value of every matrix."""
        bounded = (weight for weight in self.weights if weight.constraint is not None)
        return {weight.name: float(np.linalg.norm(weight.numpy(), 2)) for weight in bounded}

    def save_own_variables(self, store: Any) -> None:
        """Stores the weights by name, so that they can be read without Keras."""
        for weight in self.weights:
            store[weight.name] = weight.numpy()

    def load_own_variables(self, store: Any) -> None:
        """Reads the weights by name."""
        for weight in self.weights:
            weight.assign(store[weight.name])

    def get_config(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "architecture": dataclasses.asdict(self.architecture),
            "trained_on": self.trained_on,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> "HinLri":
        return cls(from_stored(config), config["trained_on"])
