"""The Korteweg-de Vries equation u_t + u_xxx / 6 + u u_x = 0, for fields of zero mean."""

import dataclasses

import numpy as np

from hinlri_tf import ops
from hinlri_tf.equations.base import SLOW_TOP, Equation, Products, Scaling, Stage
from hinlri_tf.ops import Tensor, as_complex, scale
from hinlri_tf.spectral import Grid, Operator, abs2


@dataclasses.dataclass(frozen=True)
class KdV(Equation):
    """KdV. Its three-wave phase kmn / 2 factorizes, so J is exact at first order."""

    name = "kdv"
    real = True
    degree = 2
    default_dispersion = 1 / 6
    conservative = True
    galilean = True
    num_products = 3
    num_filters = 2

    def frequency(self, k: np.ndarray) -> np.ndarray:
        return -(k**3) / 6

    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        time = 6 * dispersion * wavenumber**3
        return Scaling(KdV(), time, nonlinearity * wavenumber / time)

    def nonlinear(self, grid: Grid, c: Tensor) -> Tensor:
        return grid.to_spectral(ops.square(grid.to_physical(c, grid.padded(2)))) * (-0.5j * grid.k)

    def nonlinear_rate(self, grid: Grid, c: Tensor) -> Tensor:
        # Mode k is carried at the speed of the field until dispersion outruns it.
        speed = ops.sqrt(grid.mass(c))
        reach = ops.minimum(grid.k, 1 + ops.sqrt(2 * speed))
        return ops.sqrt(grid.total(abs2(c) * reach**2))

    def energy_densities(self, grid: Grid, u: Tensor) -> tuple[np.ndarray, Tensor]:
        return grid.k**2 / 12, -u * u * u / 6

    def soliton(self, x: np.ndarray) -> np.ndarray:
        return 18 / np.cosh(3 * (x - np.pi)) ** 2

    def increment(self, grid: Grid, tau: Tensor) -> Operator:
        """J_k = -(ik tau / 2) sum over m + n = k of phi_1(-i tau kmn / 2) c_m c_n."""
        flow = self.flow(grid, tau)
        factor = -tau * grid.nonzero

        def increment(w: Tensor) -> Tensor:
            (f,) = flow.pairs(grid.antiderivative(w))
            return scale(factor, flow.rate(flow.times(f, f)))

        return increment

    def shift(self, grid: Grid, tau: Tensor) -> Operator:
        """theta_k = sum of w_m |c_m|^2 (2 tau / m - 4 sin(tau kmn / 2) / (k m^2 n)), n = k - m.

        The sum is over kmn != 0 and |n| <= top, with w_m = 1/2 for m = -k and 1 otherwise.
        """
        flow = self.flow(grid, tau)
        inverse = grid.inverse_k
        (kernel,) = flow.pairs(as_complex(-1j * inverse) + 0 * flow.forward)
        factor = 4 * tau * inverse
        half_weight = (2 * grid.k <= grid.top) * inverse**4 * ops.sin(tau * grid.k**3)

        def shift(c: Tensor) -> Tensor:
            power = abs2(c)
            (density,) = flow.pairs(as_complex(power * inverse**2))
            sines = ops.real(flow.rate(flow.times(density, kernel)))
            return _secular_shift(grid, tau, power) + factor * sines - half_weight * power

        return shift

    def products(self, grid: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
        """The boundary terms of the step's second-order defect, after two integrations by parts.

        What they leave is the time integral of the antiderivative of u^3. The last term is its
        leading part at high wavenumbers, a fast wave in the square of the slow field.
        """
        flow = self.flow(grid, tau, grid.padded(3))
        slow = grid.with_top(min(grid.top, SLOW_TOP))
        slow_flow = self.flow(slow, tau)
        low, potential = (grid.resize(2 * f, slow) for f in filters)

        def products(stage: Stage) -> list[Tensor]:
            w = stage.middle
            f, g = flow.pairs(grid.antiderivative(w), grid.antiderivative(stage.increment))
            ends = scale(-2 * grid.nonzero, flow.average(flow.times(f, g)))
            resonant = stage.shift - _secular_shift(grid, tau, abs2(stage.start))
            cube = grid.antiderivative(flow.rate(flow.times(flow.times(f, f), f)))
            (u,) = slow_flow.pairs(scale(low, grid.resize(w, slow)))
            square = slow.antiderivative(slow.to_spectral(ops.stack(slow_flow.times(u, u))))
            square = ops.unstack(slow.to_physical(scale(potential, square), flow.points))
            return [
                ends - 1j * scale(resonant, w),
                scale(-2 / 3 * tau, cube),
                scale(2 * tau * grid.inverse_k**2, flow.rate(flow.times(f, square))),
            ]

        return products


def _secular_shift(grid: Grid, tau: Tensor, power: Tensor) -> Tensor:
    """The part of theta that is linear in tau. Modes m and -m cancel unless one is cut off."""
    density = power * grid.inverse_k
    own = np.where(2 * grid.k <= grid.top, 0.5, 1.0)
    return 2 * tau * (grid.top_sums(density) - own * density)
