"""The gain that switches a fixed-scale corrector off wherever it has not been seen to help."""

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.model.fixed_scale.trunk import octave
from hinlri_tf.model.layers import Scope, ramp_down
from hinlri_tf.spectral import Box, Tensor, abs2, ops

OCTAVES = np.arange(17.0)  # Tables over the step hold one value for each tau = 2^-octave.
FEATURES = ("log_norm", "log_wavenumber", "log_spread")
_FADE = np.array([0.15, 0.5, 0.5])  # How far past its range each feature turns the gain to 0.
_NONLINEAR_CHANGES = 0.125, 0.155  # The gain fades over this range of tau * the nonlinear rate.
_BUMP_SLOPES = 0.8, 1.5  # The gain fades over this growth of log power per octave of k.
_UNBOUNDED = np.array([[-1e3], [1e3]]) * np.ones(len(FEATURES))


def interpolate(table: Tensor, tau: Tensor) -> Tensor:
    """Interpolates a table over `OCTAVES` linearly at steps `tau`, (batch, 1); 0 far outside."""
    return ops.reduce_sum(
        ops.relu(1 - ops.absolute(octave(tau) - OCTAVES)) * table, -1, keepdims=True
    )


def describe(grid: Box, c: Tensor) -> Tensor:
    """The `FEATURES` of each field, (batch, 3).

    They are the log of the L2 norm; the mean of log(1 + |k|) over the spectrum; and the log of
    that quantity's spread over its mean, which is very negative for a narrow wave packet.
    """
    power, level = abs2(c), np.log1p(np.abs(grid.k))
    mass = grid.total(power) + np.float64(1e-200)
    centre = grid.total(power * level) / mass
    variance = grid.total(power * level**2) / mass - centre * centre
    spread = ops.log((ops.relu(variance) + 1e-12) / (centre * centre + 1e-2)) / 2
    return ops.concat([ops.log(2 * np.pi * mass) / 2, centre, spread], -1)


def trust(equation: Equation, grid: Box, c: Tensor, tau: Tensor) -> Tensor:
    """A factor of the gain that is the same for every model, (batch, 1).

    It is 0 where a step is long for the nonlinearity: errors then grow until a corrected run is
    as likely as not to be the worse one. It is also 0 for a spectrum with a bump at high modes.
    """
    nonlinear_change = tau * equation.nonlinear_rate(grid, ops.stop_gradient(c))
    return ramp_down(nonlinear_change, *_NONLINEAR_CHANGES) * _bump_fade(grid, c)


def _bump_fade(grid: Box, c: Tensor) -> Tensor:
    """1 for a spectrum that falls or is flat, and 0 for one with a bump at high modes: (batch, 1).

    No training field has such a bump, and the grid head mistakes one for a part of the slow field.
    """
    band = grid.with_kmax(min(grid.kmax, 511))
    octaves = np.floor(np.log2(np.maximum(np.abs(band.k), 1)))
    members = octaves[:, None] == np.arange(2, octaves.max() + 1)
    if members.shape[1] < 2:
        return ops.ones_like(grid.mass(c))
    levels = ops.matmul(abs2(grid.resize(c, band)), members / members.sum(axis=0))
    levels = ops.log(levels + 1e-12 * grid.mass(c) + np.float64(1e-200))
    slope = ops.reduce_max(levels[:, 1:] - levels[:, :-1], -1, keepdims=True)
    return ramp_down(slope, *_BUMP_SLOPES)


class Gain:
    """A gain in [0, 1] for each step size, and the ranges of the fields that were trained on."""

    def __init__(self, scope: Scope) -> None:
        self.gains = scope.weight("gains", np.ones(OCTAVES.size), trainable=False)
        self.ranges = scope.weight("ranges", _UNBOUNDED, trainable=False)

    def reset(self) -> None:
        """Lets the corrector of a Keras model act in full on every field."""
        self.gains.assign(np.ones(OCTAVES.size))
        self.ranges.assign(_UNBOUNDED)

    def step_gain(self, tau: Tensor) -> Tensor:
        """The gain at steps tau, (batch, 1)."""
        # Round-off in the octave must not wake the heads at a step whose gain is 0.
        gain = interpolate(ops.read(self.gains, tau), tau)
        return ops.where(gain > 1e-9, gain, ops.zeros_like(gain))

    def fade(self, features: Tensor) -> Tensor:
        """1 for a field within the trained ranges, falling to 0 outside them."""
        low, high = ops.unstack(ops.read(self.ranges, features))
        outside = ops.relu(ops.maximum(low - features, features - high) / _FADE)
        return ops.relu(1 - ops.reduce_max(outside, -1, keepdims=True))
