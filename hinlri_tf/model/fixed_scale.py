"""The corrector whose band and features are tied to the box of length 2 pi.

It is the design of the paper's model, and of every model of format version 1.
"""

import functools
import operator
from typing import Any

import numpy as np

from hinlri_tf import schemes
from hinlri_tf.equations import Builtin
from hinlri_tf.model.bands import Band
from hinlri_tf.model.calibration import FEATURES, OCTAVES, Calibration, describe, trust
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.dense_head import DenseHead
from hinlri_tf.model.layers import Perceptron, Scope
from hinlri_tf.model.phase_head import PhaseHead
from hinlri_tf.model.product_heads import GridProductHead, LatentProductHead
from hinlri_tf.model.trunk import octave
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.midpoint import EXPLICIT, MIDPOINT, Iteration
from hinlri_tf.spectral import Grid, Operator, ops
from hinlri_tf.spectral.ops import Tensor, scale


class FixedScale:
    """The heads, their scale net and their calibration. Untrained, it is exactly its base step."""

    def __init__(self, scope: Scope, config: ModelConfig, equation: Any) -> None:
        self.config, self.equation = config, equation
        midpoint = Iteration(config.iterations, config.period, config.shift)
        self.iteration = EXPLICIT if config.base == "res1" else midpoint
        self.latent = self.grid = self.dense = self.phase = self.scale_net = None
        if "latent" in config.heads:
            self.latent = LatentProductHead(scope.within("latent"), config, self.iteration)
        if "grid" in config.heads:
            self.grid = GridProductHead(scope.within("grid"), config, equation)
        if "dense" in config.heads:
            self.dense = DenseHead(scope.within("dense"), config, equation)
        if "phase" in config.heads:
            self.phase = PhaseHead(scope.within("phase"), config)
        if config.scale_net and self._additive_heads:
            sizes = [len(FEATURES) + 1, 64, 32, len(self._additive_heads)]
            self.scale_net = Perceptron(scope.within("scale"), sizes, normalize=True)
        self.calibration = Calibration(scope.within("calibration"))

    @property
    def _additive_heads(self) -> list[Any]:
        return [head for head in (self.latent, self.grid, self.dense) if head is not None]

    @functools.cached_property
    def scheme(self) -> schemes.Scheme:
        """The calibrated step, as a scheme like any other."""
        order, live = self.base_scheme.order, not isinstance(self.calibration.gains, np.ndarray)
        return schemes.Scheme(
            schemes.LEARNED, self.step, order, cost=14.0, overhead=250.0, live=live
        )

    @functools.cached_property
    def base_scheme(self) -> schemes.Scheme:
        """The step without the corrector."""
        if self.iteration == Iteration():
            return MIDPOINT
        if self.iteration == EXPLICIT:
            return schemes.SCHEMES["res1"]
        return schemes.Scheme(
            "base", self.iteration.build, order=min(2, 1 + self.iteration.iterations)
        )

    def useful_steps(self, grid: Grid, c: np.ndarray) -> tuple[float, float]:
        """The shortest and the longest step at which the corrector acts on all these fields."""
        tau = 2.0 ** -OCTAVES[:, None, None]
        gains = self.calibration.step_gain(tau) * self.calibration.fade(describe(grid, c))
        useful = tau[(gains * trust(self.equation, grid, c, tau)).min(axis=1)[:, 0] >= 0.5]
        return (float(useful.min()), float(useful.max())) if useful.size else (0.0, 0.0)

    def band(self, grid: Grid, tau: float) -> Band:
        """The latent band, which is the same at every step."""
        return Band(min(grid.top, self.config.latent_modes // 2), self.config.nodes)

    def trainable_step(self, grid: Grid, tau: Tensor, band: Band) -> Operator:
        """The step with a gain of 1."""
        return self.step(self.equation, grid, tau, calibrated=False)

    def step(self, equation: Builtin, grid: Grid, tau: Tensor, calibrated: bool = True) -> Operator:
        """Builds the step that training, solving and export all run.

        Args:
          equation: The model's own equation.
          grid: Any grid.
          tau: The step, (1, 1) or (batch, 1).
          calibrated: Whether to apply the gain, and skip the heads where it is 0.
        """
        step_gain = ops.prepared(self.calibration.step_gain, tau)
        if calibrated and ops.is_known(step_gain) and not step_gain.any():
            return self.iteration.build(equation, grid, tau)
        heads = [head.bind(equation, grid, tau) for head in self._additive_heads]
        shift = None if self.phase is None else self.phase.bind(equation, grid, tau)
        strengths_of = self._strengths(tau)

        def gain_of(c: Tensor, features: Tensor) -> Tensor:
            return step_gain * self.calibration.fade(features) * trust(equation, grid, c, tau)

        def raw(stage: Stage, features: Tensor) -> Tensor:
            strengths = strengths_of(features)
            return functools.reduce(
                operator.add, (head(stage, s) for head, s in zip(heads, strengths, strict=True))
            )

        def correction(stage: Stage) -> Tensor:
            features = describe(grid, stage.start)
            if not calibrated:
                return raw(stage, ops.stop_gradient(features))
            gain, nothing = gain_of(stage.start, features), ops.zeros_like(stage.start)
            return ops.cond(
                ops.reduce_any(gain > 0),
                lambda: ops.where(gain > 0, scale(gain, raw(stage, features)), nothing),
                lambda: nothing,
            )

        def phase(c: Tensor) -> Tensor:
            assert shift is not None
            gain = gain_of(c, describe(grid, c)) if calibrated else 1.0
            return gain * shift(c)

        return self.iteration.build(
            equation, grid, tau, correction if heads else None, phase if shift else None
        )

    def _strengths(self, tau: Tensor) -> Operator:
        """Builds each head's positive scale lambda, from a field's features. It starts at 1."""
        count = len(self._additive_heads)
        if self.scale_net is None:
            return lambda features: [ops.ones_like(features[:, :1])] * count
        network, step = self.scale_net.bind(tau), (octave(tau) - 6.5) / 2

        def strengths(features: Tensor) -> list[Tensor]:
            ones = ops.ones_like(features[:, :1])
            x = ops.concat([features - np.array([0.0, 1.5, -0.7]), step * ones], -1)
            raw = network(3 * ops.tanh(x / 3))
            return ops.split(ops.softplus(raw + np.log(np.e - 1)), count, axis=-1)

        return strengths
