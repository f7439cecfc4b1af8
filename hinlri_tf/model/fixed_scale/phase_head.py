"""The head that learns the resonant phase theta, for an equation that has no formula for it."""

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.fixed_scale.trunk import Trunk
from hinlri_tf.model.layers import Scope
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, ops


class PhaseHead:
    """Restricts |c_k|^2 to a few numbers and prolongs them to a real phase for each mode."""

    def __init__(self, scope: Scope, config: ModelConfig) -> None:
        self.channels = min(config.latent_modes, 16)
        self.inlet = Trunk(scope.within("inlet"), self.channels, config.width, zero_output=False)
        self.outlet = Trunk(scope.within("outlet"), self.channels + 1, config.width)

    def bind(self, equation: Equation, grid: Box, tau: Tensor) -> Operator:
        """Builds the map from a state to its phase, evaluating the filters once for the step."""
        # Half the channels of a complex field are odd, so that the phase can tell k from -k.
        parity = np.sign(grid.k) ** (np.arange(self.channels) % 2)[:, None, None]
        # A real field's phase is odd in k, and resonances shift its high modes less.
        size = tau * (grid.inverse_k if grid.real else 1.0) / self.channels
        inlet = ops.stack(self.inlet.filters(equation, grid, tau)) * parity
        own, *outlets = self.outlet.filters(equation, grid, tau)
        outlet = ops.stack(outlets) * parity

        def phase(c: Tensor) -> Tensor:
            power = abs2(c)
            shared = ops.reduce_sum(outlet * grid.total(inlet * power), axis=0)
            return size * (shared + self.channels * own * power)

        return phase
