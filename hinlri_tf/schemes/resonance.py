"""Two published variations on the first-order resonance scheme."""

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.schemes.base import Scheme, only
from hinlri_tf.schemes.midpoint import RES1
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, as_complex, ops, phi1, phis, scale


def _filtered(equation: Equation, grid: Box, tau: Tensor) -> Operator:
    """`res1` with the modes above tau^(-1/2) removed."""
    keep = ops.cast(tau * grid.k**2 <= 1, np.float64)
    step = RES1.build(equation, grid, tau)
    return lambda c: scale(keep, step(scale(keep, c)))


def _bs22(equation: Equation, grid: Box, tau: Tensor) -> Operator:
    """The second-order scheme of Bruned and Schratz (2022) for cubic NLS."""
    forward = equation.flow(grid, tau).forward
    # The multipliers act on conj(u), so their conjugates act on u. psi = phi_1 - phi_2.
    angle = -2 * tau * grid.k**2
    early = phis(1j * as_complex(angle), 2)[2]
    late = (phi1(angle) - early) * ops.conj(forward)
    strength = equation.traits.nonlinearity * tau

    def step(c: Tensor) -> Tensor:
        fields = ops.stack([c, early * c, forward * c, late * c])
        u, a, propagated, b = ops.unstack(grid.to_physical(fields, grid.points(5)))
        first = 1j * u * u * ops.conj(a) - scale(strength / 2 * ops.square(abs2(u)), u)
        second = 1j * propagated * propagated * ops.conj(b)
        first, second = ops.unstack(scale(strength, grid.to_spectral(ops.stack([first, second]))))
        return forward * (c + first) + second

    return step


FILTERED = Scheme("filtered", _filtered, order=1, supports=only("kdv", "cnls", "qnls"))
BS22 = Scheme("bs22", _bs22, order=2, supports=only("cnls"))
