"""The two polynomial heads of the fixed-scale corrector."""

from collections.abc import Callable

from hinlri_tf.equations import Equation
from hinlri_tf.model.collocation import refinement
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.fixed_scale.terms import DEFECTS
from hinlri_tf.model.fixed_scale.trunk import Trunk, phase_rates
from hinlri_tf.model.layers import Scope
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.midpoint import Iteration
from hinlri_tf.spectral import Box, Tensor, ops, scale

_SLOW_KMAX = 24  # The highest mode of the slow fields.
# From a stage and the scale lambda, (batch, 1), to what is added to the increment.
HeadFunction = Callable[[Stage, Tensor], Tensor]


class LatentProductHead:
    """Estimates the defect on the latent band, where resolving the step in time is cheap.

    The base step of the same latent state is subtracted, so that the output vanishes as fast as
    the base's error does, whatever the filters are.
    """

    def __init__(self, scope: Scope, config: ModelConfig, base: Iteration) -> None:
        self.settings, self.base = config, base
        self.trunk = Trunk(scope, 2, config.width)

    def bind(self, equation: Equation, grid: Box, tau: Tensor) -> HeadFunction:
        """Builds the head for a grid and a step, evaluating its filters once."""
        latent = grid.with_kmax(min(grid.kmax, self.settings.latent_modes // 2))
        inlet, outlet = self.trunk.filters(equation, latent, tau)
        # The inlet starts by passing the modes whose phases the nodes can resolve.
        phase_per_node = tau * phase_rates(equation, latent.k)[0] / self.settings.nodes
        inlet = 1 / (1 + ops.square(phase_per_node / 2) * ops.exp(2 * inlet))
        base = self.base.twisted(equation, latent, tau)
        refine = refinement(equation, latent, tau, self.settings.nodes, self.settings.sweeps)

        def head(stage: Stage, strength: Tensor) -> Tensor:
            c = scale(inlet, grid.resize(stage.start, latent))
            coarse = base(c) - c
            return latent.resize(scale(strength * outlet, refine(c, coarse) - coarse), grid)

        return head


class GridProductHead:
    """Weighs the equation's own defect terms mode by mode, on the whole grid."""

    def __init__(self, scope: Scope, config: ModelConfig, equation: Equation) -> None:
        self.defect = DEFECTS[equation.name]
        count = 1 + self.defect.terms + self.defect.filters
        self.trunk = Trunk(scope, count, config.width)

    def bind(self, equation: Equation, grid: Box, tau: Tensor) -> HeadFunction:
        """Builds the head for a grid and a step, evaluating its filters once."""
        gate, onset, *outputs = self.trunk.filters(equation, grid, tau)
        # The terms largely cancel, so they share one gate and differ from it by a factor.
        others = self.defect.terms - 1
        factors = [1 + value / 4 for value in outputs[:others]]
        filters = [ops.sigmoid(value) for value in outputs[others:]]
        products = self.defect.build(
            equation, grid, grid.with_kmax(min(grid.kmax, _SLOW_KMAX)), tau, filters
        )
        phase = tau * phase_rates(equation, grid.k)[1] / self.defect.onset
        odds = phase * phase * phase * ops.exp(3 * onset)
        gate *= odds / (1 + odds)

        def head(stage: Stage, strength: Tensor) -> Tensor:
            total, *terms = products(stage)
            for factor, term in zip(factors, terms, strict=True):
                total += scale(factor, term)
            return scale(strength * gate, total)

        return head
