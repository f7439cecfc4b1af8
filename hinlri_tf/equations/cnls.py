"""The cubic Schroedinger equation i u_t + u_xx + b |u|^2 u = 0, with b = -1 or +1."""

import dataclasses
import math

import numpy as np

from hinlri_tf import ops
from hinlri_tf.equations.base import SLOW_TOP, Products, Scaling, Stage
from hinlri_tf.equations.schrodinger import Schrodinger
from hinlri_tf.ops import Tensor, as_complex, scale
from hinlri_tf.spectral import Grid, Operator, abs2, cis, fast_size, phi1, sinc


@dataclasses.dataclass(frozen=True)
class CubicNLS(Schrodinger):
    """Cubic NLS. Its four-wave phase does not factorize, so J averages two products in turn."""

    name = "cnls"
    degree = 3
    conservative = True
    exact_increment = False
    num_products = 3
    num_filters = 4

    nonlinearity: float = -1.0

    @property
    def key(self) -> str:
        return "cnls_focusing" if self.nonlinearity > 0 else "cnls"

    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        time = dispersion * wavenumber**2
        strength = nonlinearity / time
        return Scaling(CubicNLS(1.0 if strength > 0 else -1.0), time, math.sqrt(abs(strength)))

    def pointwise(self, u: Tensor) -> Tensor:
        return scale(abs2(u), u)

    def pointwise_flow(self, u: Tensor, tau: Tensor) -> Tensor:
        return u * cis(self.nonlinearity * tau * abs2(u))

    def nonlinear_rate(self, grid: Grid, c: Tensor) -> Tensor:
        return 2 * grid.mass(c)

    def energy_densities(self, grid: Grid, u: Tensor) -> tuple[np.ndarray, Tensor]:
        return grid.k**2, -self.nonlinearity / 2 * ops.square(abs2(u))

    def soliton(self, x: np.ndarray) -> np.ndarray:
        """The bright soliton, or for the defocusing sign a pair of dark ones."""
        if self.nonlinearity > 0:
            return 4 * math.sqrt(2) * np.exp(1j * x) / np.cosh(4 * (x - np.pi))
        return 3 * math.sqrt(2) * np.tanh(3 * (x - np.pi / 2)) * np.tanh(3 * (x - 1.5 * np.pi)) + 0j

    def increment(self, grid: Grid, tau: Tensor) -> Operator:
        """J_k = i b tau sum over p + n = k of phi_1(2i tau pn) V_p c_n.

        V_p = sum over m of phi_1(-2i tau mp) conj(c_m) c_(m + p) is the averaged |u|^2.
        """
        doubled = grid.with_top(2 * grid.top)
        flow = self.flow(grid, tau)
        wide = self.flow(doubled, tau, flow.points)

        def increment(w: Tensor) -> Tensor:
            mean = grid.mean(w)
            u, f = flow.pairs(w, scale(grid.inverse_k, w))
            conjugate = [ops.conj(part) for part in f]
            potential = scale(-0.5, doubled.antiderivative(wide.rate(wide.times(conjugate, u))))
            potential += grid.resize(ops.conj(mean) * scale(grid.nonzero, w), doubled)
            (v,) = wide.pairs(scale(doubled.inverse_k, potential))
            means = scale(grid.mass(w), w) + mean * doubled.resize(potential, grid)
            total = 1j * means + scale(0.5, flow.rate(flow.times(v, f)))
            return scale(self.nonlinearity * tau, total)

        return increment

    def shift(self, grid: Grid, tau: Tensor) -> Operator:
        """theta_k = b tau sum over m of (1 - sinc^2(tau m (k - m))) |c_m|^2.

        With n = k - m, sinc^2 holds 1 - cos(tau (k^2 - m^2 - n^2)). That is expanded in sines
        and versines of the three angles, so that short steps cancel no digits.
        """
        doubled = grid.with_top(2 * grid.top)
        one, versine, sine = _angle_terms(grid, tau)
        kernels = ops.stack(_angle_terms(doubled, tau)) * doubled.inverse_k**2
        convolve = grid.convolution(kernels)
        square = tau * tau

        def mix(terms: Tensor) -> Tensor:
            (oo, ov, os), (vo, vv, vs), (so, sv, ss) = terms
            return ops.stack(
                [oo, vo + ov + ss - scale(square, vv), so + os - scale(square, sv + vs)]
            )

        def shift(c: Tensor) -> Tensor:
            power = abs2(c) * grid.nonzero
            density = power * grid.inverse_k**2
            sums = convolve(ops.stack([density * one, density * versine, density * sine]), mix)
            overlap = versine * sums[0] + (1 - square * versine) * sums[1] - sine * sums[2]
            return self.nonlinearity * tau * (grid.total(power) - power - overlap / 2)

        return shift

    def explicit_increment(self, grid: Grid, tau: Tensor) -> Operator:
        """i b tau u^2 phi_1(2i tau k^2) conj(u), of Ostermann and Schratz (2018)."""
        weight = phi1(-2 * tau * grid.k**2)

        def increment(c: Tensor) -> Tensor:
            u, averaged = ops.unstack(grid.to_physical(ops.stack([c, weight * c]), grid.padded(3)))
            product = grid.to_spectral(u * u * ops.conj(averaged))
            return 1j * scale(self.nonlinearity * tau, product)

        return increment

    def products(self, grid: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
        """Terms that exchange J's treatment of fast waves in a slow potential for a better one.

        The first takes back J's non-resonant part. The others are integrals by parts, taken at
        the two ends of the step: the fast waves in the slow density, and in the slow current.
        """
        slow = grid.with_top(min(grid.top, SLOW_TOP))
        points = fast_size(2 * grid.top + slow.top + 1)
        forward = self.flow(grid, tau).forward
        low, density, current = (grid.resize(2 * f, slow) for f in filters[:3])
        slow_in = ops.stack([low, low * slow.k])[:, None]
        slow_out = ops.stack([density, current])[:, None] * slow.inverse_k
        # Together the weights make 1 / (n - m), expanded in the slow wavenumber m.
        root = np.sqrt(np.abs(grid.inverse_k))
        fast_in = (2 * filters[3] * np.stack([root * np.sign(grid.k), root**2])[:, None])[:, None]
        fast_out = self.nonlinearity * np.stack([root, root**2])[:, None]

        def products(stage: Stage) -> list[Tensor]:
            w = stage.middle
            resonant = stage.shift - self.nonlinearity * tau * (2 * grid.mass(w) - abs2(w))
            ends = ops.stack([w, forward * w])
            u = slow.to_physical(scale(slow_in, grid.resize(ends, slow)), slow.padded(2))
            moments = as_complex(ops.real(u * ops.conj(u[:1])))
            potentials = slow.resize(scale(slow_out, slow.to_spectral(moments)), grid)
            fields = grid.to_physical(ops.stack([scale(fast_in, ends), potentials]), points)
            waves = grid.to_spectral(fields[0] * fields[1])
            early, late = waves[:, 0], waves[:, 1]
            changes = ops.unstack(scale(fast_out, ops.conj(forward) * late - early))
            return [-stage.increment - 1j * scale(resonant, w), *changes]

        return products


def _angle_terms(grid: Grid, tau: Tensor) -> list[Tensor]:
    """1, (1 - cos(tau k^2)) / tau^2 and sin(tau k^2) / tau."""
    square = grid.k**2
    sine = square * sinc(tau * square)
    return [ops.ones_like(sine), ops.square(square * sinc(tau * square / 2)) / 2, sine]
