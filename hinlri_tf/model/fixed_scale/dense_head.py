"""The paper's head: a perceptron on the latent coefficients of the state and the residual."""

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.fixed_scale.gain import OCTAVES, interpolate
from hinlri_tf.model.fixed_scale.product_heads import HeadFunction
from hinlri_tf.model.fixed_scale.trunk import octave
from hinlri_tf.model.layers import Perceptron, Scope, gelu
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.spectral import Box, Tensor, from_real_vector, ops, scale, to_real_vector

_HIDDEN = [128, 128, 128]  # The widths of the encoder's and the decoder's hidden layers.
_BASIS_KMAX = 63  # A learned basis spans the modes up to here, so that it serves every grid.


class DenseHead:
    """An encoder, a mixing layer on the latent modes, and a decoder.

    It reads the state at the middle of the step, where the defect is symmetric in time. Its
    output is scaled by `base_error`, the base step's error at t = 1 for each octave of tau, so
    that a bias in the network shrinks as fast as the error it is there to remove.
    """

    def __init__(self, scope: Scope, config: ModelConfig, equation: Equation) -> None:
        mixed = 2 * config.latent_modes
        self.band = equation.grid(config.latent_modes + 1 - config.latent_modes % 2)
        size = 2 * self.band.size
        self.basis = None
        if config.basis == "learned":
            self.band = self.band.with_kmax(max(_BASIS_KMAX, self.band.kmax))
            columns = np.linalg.qr(scope.rng.standard_normal((2 * self.band.size, size)))[0]
            self.basis = scope.weight("basis", columns)
        self.encoder = Perceptron(scope.within("encoder"), [2 * size + 1, *_HIDDEN, mixed], False)
        self.mixing = scope.weight("mixing", np.eye(mixed))
        self.decoder = Perceptron(scope.within("decoder"), [mixed, *_HIDDEN, size])
        self.base_error = scope.weight("base_error", np.ones(OCTAVES.size), trainable=False)

    def bind(self, equation: Equation, grid: Box, tau: Tensor) -> HeadFunction:
        """Builds the head for a grid and a step, evaluating once what depends on them alone."""
        band = self.band
        half = equation.flow(band, tau / 2).forward
        size = tau * interpolate(ops.read(self.base_error, tau), tau)
        step = ops.tanh((octave(tau) - 6.5) / 4)
        encoder, decoder = self.encoder.bind(tau), self.decoder.bind(tau)
        moving = band.nonzero if equation.traits.galilean else np.ones(band.size)

        def restrict(c: Tensor, factor: Tensor) -> Tensor:
            x = to_real_vector(scale(factor, half * grid.resize(c, band)))
            return x if self.basis is None else ops.matmul(x, ops.read(self.basis, x))

        def head(stage: Stage, strength: Tensor) -> Tensor:
            residual = grid.mass(stage.residual) + np.float64(1e-60)
            state = restrict(stage.middle, 8 * strength)
            inputs = [state, restrict(stage.residual, ops.rsqrt(residual))]
            x = encoder(ops.concat([*inputs, step * ops.ones_like(strength)], -1))
            x = decoder(gelu(ops.matmul(x, ops.read(self.mixing, x))))
            if self.basis is not None:
                x = ops.matmul(x, ops.transpose(ops.read(self.basis, x)))
            output = ops.conj(half) * from_real_vector(x)
            return band.resize(scale(size * moving / strength, output), grid)

        return head
