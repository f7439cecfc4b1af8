"""The linear flow, and the algebra of products that move with it."""

import numpy as np

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.box import Box, Shape
from hinlri_tf.spectral.functions import cis, phi1
from hinlri_tf.spectral.ops import Tensor, as_complex, scale


class Flow:
    """The linear flow U(tau) = exp(-i tau frequency), and the change of a product along it.

    The low-regularity integrals all come to U(-tau)[(Ua)(Ub)] - ab. Taken as written, that
    difference loses every digit as tau shrinks. So fields are carried here as *pairs* of a value
    and a slope (Ua - a) / tau, with the slope from phi_1, which is accurate at every step.
    See "One step" in docs/method.md.
    """

    def __init__(self, grid: Box, frequency: np.ndarray, tau: Tensor, points: Shape) -> None:
        self.grid = grid
        self.tau = tau
        self.points = points
        self.forward = cis(-tau * frequency)
        self.backward = ops.conj(self.forward)
        self._slope = phi1(-tau * frequency) * as_complex(-1j * frequency)

    def pair(self, c: Tensor) -> Tensor:
        """The pair (c, (U c - c) / tau) of the coefficients `c`."""
        return c, self._slope * c

    def in_space(self, *pairs: Tensor) -> list[Tensor]:
        """The pairs of samples for `pairs` of coefficients, from one stacked transform."""
        stacked = ops.stack([part for pair in pairs for part in pair])
        parts = ops.unstack(self.grid.to_physical(stacked, self.points))
        return list(zip(parts[::2], parts[1::2], strict=True))

    def pairs(self, *fields: Tensor) -> list[Tensor]:
        """The (value, slope) pair of samples for each of `fields`, which are coefficients."""
        return self.in_space(*map(self.pair, fields))

    def times(self, a: Tensor, b: Tensor) -> Tensor:
        """The (value, slope) pair of a product, from the pairs of samples `a` and `b`."""
        return a[0] * b[0], a[1] * b[0] + (a[0] + scale(self.tau, a[1])) * b[1]

    def centred(self, p: Tensor) -> Tensor:
        """The pair of (s - tau / 2) p(s), from the pair `p`. Its `rate` is the `average` of p."""
        return scale(-self.tau / 2, p[0]), p[0] + scale(self.tau / 2, p[1])

    def rate(self, pair: Tensor) -> Tensor:
        """The coefficients of (U(-tau) p(tau) - p(0)) / tau, for the pair of a product p."""
        value, slope = ops.unstack(self.grid.to_spectral(ops.stack(pair)))
        return self.backward * slope + ops.conj(self._slope) * value

    def average(self, pair: Tensor) -> Tensor:
        """The coefficients of (U(-tau) p(tau) + p(0)) / 2, for the pair of a product p."""
        value, slope = ops.unstack(self.grid.to_spectral(ops.stack(pair)))
        return scale(0.5, value + self.backward * (value + scale(self.tau, slope)))
