"""The Keras model: an analytic step with a learned corrector inside its iteration."""

import dataclasses
import functools
import operator
from typing import Any

import keras
import numpy as np

from hinlri_tf import equations, ops, schemes, settings
from hinlri_tf.equations import Equation, Stage
from hinlri_tf.errors import StorageError
from hinlri_tf.model.calibration import FEATURES, Calibration, describe, trust
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.dense_head import DenseHead
from hinlri_tf.model.layers import Perceptron
from hinlri_tf.model.phase_head import PhaseHead
from hinlri_tf.model.product_heads import GridProductHead, LatentProductHead
from hinlri_tf.model.trunk import octave
from hinlri_tf.ops import Tensor, scale
from hinlri_tf.schemes.midpoint import EXPLICIT, MIDPOINT, Iteration
from hinlri_tf.spectral import Grid, Operator

FORMAT_VERSION = 1


@keras.saving.register_keras_serializable(package="hinlri_tf")
class HinLri(keras.Model):
    """One HIN-LRI step on Fourier coefficients. Untrained, it is exactly its base step.

    Attributes:
      architecture: The settings it was built from.
      trained_on: A record of the training ranges, for people to read.
    """

    def __init__(self, architecture: ModelConfig, trained_on: str = "") -> None:
        super().__init__(name="hinlri", dtype="float64")
        config = self.architecture = architecture
        self.trained_on = trained_on
        self.equation = equation = equations.CANONICAL[config.equation]
        midpoint = Iteration(config.iterations, config.period, config.shift)
        self.iteration = EXPLICIT if config.base == "res1" else midpoint
        rng = np.random.default_rng(config.seed)
        self.latent = self.grid = self.dense = self.phase = self.scale_net = None
        if "latent" in config.heads:
            self.latent = LatentProductHead(config, self.iteration, rng)
        if "grid" in config.heads:
            self.grid = GridProductHead(config, equation, rng)
        if "dense" in config.heads:
            self.dense = DenseHead(config, equation, rng)
        if "phase" in config.heads:
            self.phase = PhaseHead(config, rng)
        if config.scale_net and self._additive_heads:
            sizes = [len(FEATURES) + 1, 64, 32, len(self._additive_heads)]
            self.scale_net = Perceptron("scale", sizes, config.norm_bound, rng, normalize=True)
        self.calibration = Calibration()
        self.built = True

    @property
    def _additive_heads(self) -> list[Any]:
        return [head for head in (self.latent, self.grid, self.dense) if head is not None]

    @functools.cached_property
    def scheme(self) -> schemes.Scheme:
        """The calibrated step, as a scheme like any other."""
        return schemes.Scheme(schemes.LEARNED, self.step, order=self.base_scheme.order)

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

    def step(
        self, equation: Equation, grid: Grid, tau: Tensor, calibrated: bool = True
    ) -> Operator:
        """Builds the step that training, solving and export all run.

        Args:
          equation: The model's own equation.
          grid: Any grid.
          tau: The step, (1, 1) or (batch, 1).
          calibrated: Whether to apply the gain, and skip the heads where it is 0.
        """
        heads = [head.bind(equation, grid, tau) for head in self._additive_heads]
        shift = None if self.phase is None else self.phase.bind(equation, grid, tau)
        strengths_of = self._strengths(tau)
        step_gain = self.calibration.step_gain(tau)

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

    def call(self, inputs: tuple[Tensor, Tensor]) -> Tensor:
        """Takes one step from (coefficients, tau), of shapes (batch, modes) and (batch, 1)."""
        c, tau = inputs
        grid = Grid.holding(c.shape[-1], self.equation.real)
        return self.step(self.equation, grid, tau)(c)

    def spectral_norms(self) -> dict[str, float]:
        """The largest singular value of every matrix."""
        return {
            f"{layer.name}/{index}_{weight.name}": float(np.linalg.norm(weight.numpy(), 2))
            for layer in self.layers
            for index, weight in enumerate(w for w in layer.weights if w.constraint is not None)
        }

    def get_config(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "architecture": dataclasses.asdict(self.architecture),
            "trained_on": self.trained_on,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> "HinLri":
        if config.get("format_version") != FORMAT_VERSION:
            raise StorageError(
                f"the model has format version {config.get('format_version')}, and this release "
                f"reads version {FORMAT_VERSION}: upgrade hinlri-tf"
            )
        return cls(settings.from_dict(ModelConfig, config["architecture"]), config["trained_on"])
