"""The physics-informed network of Raissi et al. (2019), for i u_t + u_xx - |u|^2 u = 0."""

import numpy as np
import tensorflow as tf

from hinlri_tf.spectral import Tensor
from hinlri_tf.studies.surrogates.base import Surrogate, from_channels, perceptron

_HARMONICS = 4  # The Fourier modes of x among the network's inputs.
_POINTS = 64  # An update has this many collocation points, and as many initial samples.
_INITIAL_WEIGHT = 20.0  # The weight in the loss of the misfit at t = 0, against the residual's.


class PINN(Surrogate):
    """One solution u(x, t), periodic by construction, fitted to the equation and one initial field.

    The default has the paper's 450 thousand parameters.
    """

    def __init__(self, t_final: float, width: int = 332) -> None:
        super().__init__()
        self.t_final = t_final
        self.network = perceptron(2 * _HARMONICS + 1, [width] * 5 + [2], "tanh")

    def call(self, inputs: tuple[Tensor, Tensor]) -> Tensor:
        """The solution's (re, im), (count, 2), at points x and times t, each (count, 1)."""
        x, t = inputs
        k = np.arange(1, _HARMONICS + 1, dtype=np.float32)
        return self.network(
            tf.concat([tf.cos(k * x) / k, tf.sin(k * x) / k, 2 * t / self.t_final - 1], -1)
        )

    def draw(self, paths: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        u0 = paths[0, 0]
        index = rng.integers(len(u0), size=_POINTS)
        x, t = rng.uniform(size=(2, _POINTS, 1)) * np.reshape([2 * np.pi, self.t_final], (2, 1, 1))
        return (
            *(v.astype(np.float32) for v in (x, t, index[:, None] * 2 * np.pi / len(u0))),
            u0[index],
        )

    def objective(self, *batch: Tensor) -> Tensor:
        x, t, x0, u0 = batch
        with tf.GradientTape(persistent=True) as outer:
            outer.watch(x)
            with tf.GradientTape(persistent=True) as inner:
                inner.watch([x, t])
                re, im = tf.split(self.call((x, t)), 2, -1)
            (re_x, re_t), (im_x, im_t) = (inner.gradient(part, [x, t]) for part in (re, im))
        power = re * re + im * im
        residual = [
            outer.gradient(re_x, x) - im_t - power * re,
            outer.gradient(im_x, x) + re_t - power * im,
        ]
        misfit = self.call((x0, tf.zeros_like(x0))) - u0
        return tf.reduce_mean(tf.square(residual)) + _INITIAL_WEIGHT * tf.reduce_mean(
            tf.square(misfit)
        )

    def final(self, u0: np.ndarray) -> np.ndarray:
        x = np.linspace(0, 2 * np.pi, u0.shape[-1], endpoint=False, dtype=np.float32)[:, None]
        return from_channels(self.compiled_call((x, np.full_like(x, self.t_final))))[None]
