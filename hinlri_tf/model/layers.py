"""Named weights, and the perceptron that every learned part is made of."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hinlri_tf.spectral import Operator, Tensor, ops
from hinlri_tf.support.lazy import tf

Weight = Any  # A Keras variable in a model that can be trained, and otherwise a NumPy array.
# Makes a weight from its name, its initial value, and whether it is trained.
Maker = Callable[[str, np.ndarray, bool], Weight]


@dataclasses.dataclass(frozen=True)
class Scope:
    """Where a part of the model gets its weights. Their names are the stored format.

    Attributes:
      make: Makes a new weight, or finds a stored one.
      rng: The source of the initial values.
      prefix: The start of every name.
    """

    make: Maker
    rng: np.random.Generator
    prefix: str = ""

    def within(self, name: str) -> "Scope":
        """The scope of the inner part `name`, which is added to the prefix."""
        return dataclasses.replace(self, prefix=f"{self.prefix}{name}.")

    def weight(self, name: str, start: np.ndarray, trainable: bool = True) -> Weight:
        """Adds a weight. Training bounds the spectral norm of every trainable matrix."""
        return self.make(self.prefix + name, start, trainable)


def present(weight: Weight) -> np.ndarray:
    """A weight's current value as an array, even while a graph is being traced."""
    if isinstance(weight, np.ndarray):
        return weight
    with tf.init_scope():
        return np.asarray(weight.value.numpy())


def gelu(x: Tensor) -> Tensor:
    """The exact GELU. The library versions hold a float32 constant."""
    return x * (1 + ops.erf(x / math.sqrt(2))) / 2


def ramp_down(x: Tensor, low: float, high: float) -> Tensor:
    """A linear ramp in `x`: 1 up to `low`, and 0 from `high` on."""
    return ops.relu(1 - ops.relu(x - low) / (high - low))


class Perceptron:
    """A multilayer perceptron with GELU activations and a linear last layer.

    Args:
      scope: The source of the weights.
      sizes: The widths, from the input to the output.
      zero_output: Whether the last matrix starts at zero.
      normalize: Whether to normalize each hidden layer.
    """

    def __init__(
        self, scope: Scope, sizes: Sequence[int], zero_output: bool = True, normalize: bool = False
    ) -> None:
        self.normalize = normalize
        self.layers = []
        for index, shape in enumerate(itertools.pairwise(sizes)):
            spread = 0.0 if zero_output and index == len(sizes) - 2 else math.sqrt(2 / shape[0])
            kernel = scope.weight(f"kernel_{index}", spread * scope.rng.standard_normal(shape))
            self.layers.append((kernel, scope.weight(f"bias_{index}", np.zeros(shape[1]))))

    def bind(self, like: Tensor) -> Operator:
        """The network as a function of rows (count, inputs) that are tensors if `like` is one."""
        *hidden, last = ([ops.read(weight, like) for weight in layer] for layer in self.layers)

        def network(x: Tensor) -> Tensor:
            for kernel, bias in hidden:
                x = ops.matmul(x, kernel) + bias
                if self.normalize:
                    x -= ops.reduce_mean(x, axis=-1, keepdims=True)
                    x *= ops.rsqrt(ops.reduce_mean(x * x, axis=-1, keepdims=True) + 1e-6)
                x = gelu(x)
            return ops.matmul(x, last[0]) + last[1]

        return network
