"""The low-regularity form of KdV."""

import numpy as np

from hinlri_tf.schemes.forms.base import Form
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, as_complex, ops, scale


class KdVForm(Form):
    """KdV's form. The three-wave phase kmn / 2 factorizes, so J is exact at first order."""

    def increment(self, grid: Box, tau: Tensor) -> Operator:
        """J_k = -(ik tau / 2) sum over m + n = k of phi_1(-i tau kmn / 2) c_m c_n."""
        flow = self.equation.flow(grid, tau)
        factor = -tau * grid.nonzero

        def increment(w: Tensor) -> Tensor:
            (f,) = flow.pairs(grid.antiderivative(w))
            return scale(factor, flow.rate(flow.times(f, f)))

        return increment

    def shift(self, grid: Box, tau: Tensor) -> Operator:
        """theta_k = sum of w_m |c_m|^2 (2 tau / m - 4 sin(tau kmn / 2) / (k m^2 n)), n = k - m.

        The sum is over kmn != 0 and |n| <= kmax, with w_m = 1/2 for m = -k and 1 otherwise.
        """
        flow = self.equation.flow(grid, tau)
        inverse = grid.inverse_k
        (kernel,) = flow.pairs(as_complex(-1j * inverse) + 0 * flow.forward)
        factor = 4 * tau * inverse
        half_weight = (2 * grid.k <= grid.kmax) * inverse**4 * ops.sin(tau * grid.k**3)

        def shift(c: Tensor) -> Tensor:
            power = abs2(c)
            (density,) = flow.pairs(as_complex(power * inverse**2))
            sines = ops.real(flow.rate(flow.times(density, kernel)))
            return secular_shift(grid, tau, power) + factor * sines - half_weight * power

        return shift


def secular_shift(grid: Box, tau: Tensor, power: Tensor) -> Tensor:
    """The part of KdV's theta that is linear in tau, for `power` = |c_m|^2.

    The modes m and -m cancel in it, unless k - m is beyond the grid for one of them.
    """
    density = power * grid.inverse_k
    own = np.where(2 * grid.k <= grid.kmax, 0.5, 1.0)
    highest = ops.cumsum(ops.pad_end(density[..., 1:], 1)[..., ::-1], -1)  # Over the last k modes.
    return 2 * tau * (highest - own * density)
