"""Norms of a trajectory's error over a window."""

import numpy as np
import tensorflow as tf

from hinlri_tf.equations import Equation
from hinlri_tf.spectral import Box, Tensor, abs2, as_complex, cis


def window_norm(
    equation: Equation, grid: Box, error: Tensor, tau: Tensor, s: float, b: float
) -> Tensor:
    """The squared Bourgain norm X^(s, b) of each field's error. b = 0 is L2 in time.

    A few samples in time cannot resolve the frequency omega_k, so the error is first twisted
    back by the linear flow. It is then extended evenly, so that the window's end is no jump.
    The modulation sigma counts periods of the extended window, which weighs a steady drift
    against an oscillation in the same way at every step size.

    Args:
      equation: Gives the linear flow.
      grid: The modes.
      error: (times, batch, modes), from time 0.
      tau: The time between samples, (batch, 1).
      s: The weight in space is <k>^(2s).
      b: The weight in time is <sigma>^(2b).
    """
    count = error.shape[0]
    times = np.arange(count, dtype=np.float64)
    twisted = error * cis(-times[:, None, None] * tau * equation.symbol(grid).imag)
    # The Fourier transform of the even extension is a cosine transform.
    copies = np.where((times == 0) | (times == count - 1), 1.0, 2.0)
    transform = copies * np.cos(np.pi * np.outer(times, times) / (count - 1)) / (2 * count - 2)
    transform *= np.sqrt(copies * (1 + times**2) ** b)[:, None]
    spectrum = tf.matmul(as_complex(transform), tf.reshape(twisted, [count, -1]))
    power = tf.reshape(tf.reduce_sum(abs2(spectrum), axis=0), [-1, grid.size])
    return grid.total(power * (1 + grid.magnitudes**2) ** s)[:, 0]
