"""The two polynomial heads, whose learned parts are filters from a trunk network."""

from collections.abc import Callable

import numpy as np

from hinlri_tf.equations import Builtin
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.defects import DEFECTS
from hinlri_tf.model.layers import Scope
from hinlri_tf.model.trunk import Trunk, phase_rates
from hinlri_tf.schemes import forms
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.midpoint import Iteration
from hinlri_tf.spectral import Grid, cis, ops
from hinlri_tf.spectral.ops import Tensor, as_complex, scale

# From a stage and the scale lambda, (batch, 1), to what is added to the increment.
HeadFunction = Callable[[Stage, Tensor], Tensor]


class LatentProductHead:
    """Estimates the defect on the latent band, where resolving the step in time is cheap.

    The filtered latent state is propagated to several times within the step. Layers of
    products on a small grid alternate with a mixing of the times, as in Gauss collocation.
    The base step of the same latent state is subtracted, so that the output vanishes as fast as
    the base's error does, whatever the filters are.
    """

    def __init__(self, scope: Scope, config: ModelConfig, base: Iteration) -> None:
        self.settings, self.base = config, base
        self.trunk = Trunk(scope, 2, config.width)

    def bind(self, equation: Builtin, grid: Grid, tau: Tensor) -> HeadFunction:
        """Evaluates the filters, once for a grid and a step."""
        latent = grid.with_top(min(grid.top, self.settings.latent_modes // 2))
        times, weights, mixing = _collocation(self.settings.nodes)
        inlet, outlet = self.trunk.filters(equation, latent, tau)
        # The inlet starts by passing the modes whose phases the nodes can resolve.
        load = tau * phase_rates(equation, latent.k)[0] / self.settings.nodes
        inlet = 1 / (1 + ops.square(load / 2) * ops.exp(2 * inlet))
        forward = cis(-times[:, None, None] * tau * equation.frequency(latent.k))
        backward = scale(tau, ops.conj(forward))
        ramp = as_complex(times[:, None, None])
        base = self.base.twisted(equation, latent, tau)
        increment = forms.of(equation).increment(latent, tau) if forms.of(equation).exact else None

        def slopes(states: Tensor) -> Tensor:
            return backward * equation.nonlinear(latent, forward * states)

        def mix(matrix: np.ndarray, values: Tensor) -> Tensor:
            mixed = ops.matmul(as_complex(matrix), ops.reshape(values, [len(times), -1]))
            return ops.reshape(mixed, [len(matrix), -1, latent.size])

        def head(stage: Stage, strength: Tensor) -> Tensor:
            c = scale(inlet, grid.resize(stage.start, latent))
            coarse = base(c) - c
            path, missed = ramp * coarse, 0.0
            if increment is not None:
                # J gives the first-order term exactly, so the nodes need only supply the rest.
                middle = c + scale(0.5, coarse)
                frozen = slopes(middle)
                missed = increment(middle) - mix(weights, frozen)[0]
                path = mix(mixing, frozen) + ramp * missed
            for _ in range(self.settings.sweeps - 1):
                path = mix(mixing, slopes(c + path)) + ramp * missed
            fine = mix(weights, slopes(c + path))[0] + missed
            return latent.resize(scale(strength * outlet, fine - coarse), grid)

        return head


class GridProductHead:
    """Weighs the equation's own defect terms mode by mode, on the whole grid."""

    def __init__(self, scope: Scope, config: ModelConfig, equation: Builtin) -> None:
        self.defect = DEFECTS[equation.name]
        count = 1 + self.defect.terms + self.defect.filters
        self.trunk = Trunk(scope, count, config.width)

    def bind(self, equation: Builtin, grid: Grid, tau: Tensor) -> HeadFunction:
        """Evaluates the filters, once for a grid and a step."""
        gate, onset, *rest = self.trunk.filters(equation, grid, tau)
        # The terms largely cancel, so they share one gate and differ from it by a factor.
        others = self.defect.terms - 1
        factors = [1 + value / 4 for value in rest[:others]]
        filters = [ops.sigmoid(value) for value in rest[others:]]
        products = self.defect.build(equation, grid, tau, filters)
        turn = tau * phase_rates(equation, grid.k)[1] / self.defect.onset
        odds = turn * turn * turn * ops.exp(3 * onset)
        gate *= odds / (1 + odds)

        def head(stage: Stage, strength: Tensor) -> Tensor:
            total, *terms = products(stage)
            for factor, term in zip(factors, terms, strict=True):
                total += scale(factor, term)
            return scale(strength * gate, total)

        return head


def _collocation(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss nodes on [0, 1], their weights, and the matrix that integrates up to each node."""
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(count)
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    mixing = legendre.legvander(nodes, count) @ legendre.legint(basis, lbnd=-1)
    return (nodes + 1) / 2, weights[None] / 2, mixing / 2
