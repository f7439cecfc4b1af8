"""A learned function as a Keras layer, so that a `Stepper` can train it further."""

import dataclasses

import keras
import numpy as np
import tensorflow as tf

from hinlri_tf.language.networks import Network
from hinlri_tf.model.network import SpectralBound
from hinlri_tf.spectral import Tensor

_ROOM = 2.0  # The bound on the spectral norm of the units' slopes, over its present value.


class FunctionLayer(keras.layers.Layer):
    """Maps arguments (..., count) to values (..., 1), in float64. All its weights are trainable."""

    def __init__(self, network: Network) -> None:
        super().__init__(dtype="float64")
        self._network = network
        bound = SpectralBound(_ROOM * float(np.linalg.norm(network.kernel, 2)))
        self.kernel = self._variable("kernel", network.kernel, bound)
        self.bias = self._variable("bias", network.bias)
        self.output_weights = self._variable("output_weights", network.weights)
        self.built = True

    def _variable(
        self, name: str, start: np.ndarray, bound: SpectralBound | None = None
    ) -> keras.Variable:
        return self.add_weight(start.shape, lambda *_, **__: start, constraint=bound, name=name)

    def call(self, inputs: Tensor) -> Tensor:
        """The function's values."""
        kernel, bias, weights = (x.value + 0 for x in (self.kernel, self.bias, self.output_weights))
        network = dataclasses.replace(self._network, kernel=kernel, bias=bias, weights=weights)
        return network(*tf.unstack(inputs, axis=-1))[..., None]
