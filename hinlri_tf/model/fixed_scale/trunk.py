"""The trunk network, which gives learned filters as functions of wavenumber and step."""

import functools

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.model.layers import Perceptron, Scope
from hinlri_tf.spectral import Box, Tensor, ops

_FEATURES = 12  # The number of the trunk's inputs.
_FEATURE_SCALE = 3.0  # Makes up for the norm bound, so that a filter can still switch sharply.


def octave(tau: Tensor) -> Tensor:
    """log2(1 / tau). The clip lies far outside any trained range, and keeps tau = 0 finite."""
    return -ops.log(ops.maximum(tau, np.float64(2.0**-60))) / np.log(2)


def phase_rates(equation: Equation, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|omega| and |omega'| at `k`: a mode's frequency, and how far its neighbours' differ."""
    slope = equation.traits.frequency(k + 0.5) - equation.traits.frequency(k - 0.5)
    return np.abs(equation.traits.frequency(k)), np.abs(slope)


class Trunk(Perceptron):
    """A network that gives `count` real filters, even in k, for any grid and step."""

    def __init__(self, scope: Scope, count: int, width: int, zero_output: bool = True) -> None:
        super().__init__(scope, [_FEATURES, width, width, count], zero_output)
        self.count = count

    def filters(self, equation: Equation, grid: Box, tau: Tensor) -> list[Tensor]:
        """`count` filters of shape (len(tau), modes), for steps tau of shape (batch or 1, 1)."""
        values = ops.prepared(functools.partial(self._evaluate, equation, grid), tau)
        return ops.unstack(grid.spread(values))

    def _evaluate(self, equation: Equation, grid: Box, tau: Tensor) -> Tensor:
        k = np.arange(grid.kmax + 1.0)
        frequency, slope = phase_rates(equation, k)
        rates = np.stack(
            [frequency * s for s in (1, 1 / 8, 1 / 64)] + [slope * s for s in (8, 2, 1 / 2, 1 / 8)],
            -1,
        )
        fixed = np.stack([1 / (1 + k), k / (8 + k), k / (48 + k), 4 / (4 + grid.kmax - k)], -1)
        angles = tau[..., None] * rates
        ones = ops.ones_like(angles[..., :1])
        step = ops.tanh((octave(tau)[..., None] - 6.5) / 4) * ones
        features = [2 * angles / (1 + angles) - 1, (2 * fixed - 1) * ones, step]
        values = self.bind(tau)(
            _FEATURE_SCALE * ops.reshape(ops.concat(features, -1), [-1, _FEATURES])
        )
        return ops.transpose(ops.reshape(values, [-1, k.size, self.count]), [2, 0, 1])
