"""The low-regularity form of cubic NLS."""

from collections.abc import Callable

from hinlri_tf.schemes.forms.base import Form
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, ops, phi1, scale, sinc


class CubicForm(Form):
    """Cubic NLS's form. The four-wave phase does not factorize, so J takes two averages in turn."""

    exact = False

    def increment(self, grid: Box, tau: Tensor) -> Operator:
        """J_k = i b tau sum over p + n = k of phi_1(2i tau pn) V_p c_n.

        V_p = sum over m of phi_1(-2i tau mp) conj(c_m) c_(m + p) is the averaged |u|^2.
        """
        doubled = grid.with_kmax(2 * grid.kmax)
        flow = self.equation.flow(grid, tau)
        wide = self.equation.flow(doubled, tau, flow.points)

        def increment(w: Tensor) -> Tensor:
            mean = grid.mean(w)
            u, f = flow.pairs(w, scale(grid.inverse_k, w))
            conjugate = [ops.conj(part) for part in f]
            potential = scale(-0.5, doubled.antiderivative(wide.rate(wide.times(conjugate, u))))
            potential += grid.resize(ops.conj(mean) * scale(grid.nonzero, w), doubled)
            (v,) = wide.pairs(scale(doubled.inverse_k, potential))
            means = scale(grid.mass(w), w) + mean * doubled.resize(potential, grid)
            total = 1j * means + scale(0.5, flow.rate(flow.times(v, f)))
            return scale(self.equation.traits.nonlinearity * tau, total)

        return increment

    def shift(self, grid: Box, tau: Tensor) -> Operator:
        """theta_k = b tau sum over m of (1 - sinc^2(tau m (k - m))) |c_m|^2.

        With n = k - m, sinc^2 holds 1 - cos(tau (k^2 - m^2 - n^2)). That is expanded in sines
        and versines of the three angles, so that short steps cancel no digits.
        """
        doubled = grid.with_kmax(2 * grid.kmax)
        one, versine, sine = _angle_terms(grid, tau)
        kernels = ops.stack(_angle_terms(doubled, tau)) * doubled.inverse_k**2
        convolve = _convolution(grid, kernels)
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
            return (
                self.equation.traits.nonlinearity * tau * (grid.total(power) - power - overlap / 2)
            )

        return shift

    def explicit_increment(self, grid: Box, tau: Tensor) -> Operator:
        """Builds i b tau u^2 phi_1(2i tau k^2) conj(u), of Ostermann and Schratz (2018)."""
        weight = phi1(-2 * tau * grid.k**2)

        def increment(c: Tensor) -> Tensor:
            u, averaged = ops.unstack(grid.to_physical(ops.stack([c, weight * c]), grid.points(3)))
            product = grid.to_spectral(u * u * ops.conj(averaged))
            return 1j * scale(self.equation.traits.nonlinearity * tau, product)

        return increment


def _convolution(grid: Box, kernels: Tensor) -> Callable[[Tensor, Operator], Tensor]:
    """Builds sums over m of a_m g_(k - m), for real sequences a on a complex grid.

    Args:
      grid: The modes of a and of the sums.
      kernels: Real and even sequences g on the doubled grid, stacked on the first axis.

    Returns:
      A function of stacked sequences a and of `mix`. `mix` gets the products of all pairs, as a
      nested list indexed [a][g], and returns the stacked sums that are wanted.
    """
    (axis,), (points,) = grid.axes, grid.points(3)
    spectra = ops.unstack(ops.real(ops.rfft(axis.fit(kernels, 2 * axis.kmax, points))))

    def convolve(sequences: Tensor, mix: Operator) -> Tensor:
        inputs = ops.unstack(ops.rfft(axis.fit(sequences, axis.kmax, points)))
        mixed = mix([[scale(g, a) for g in spectra] for a in inputs])
        return axis.fit(ops.irfft(mixed, points), axis.kmax, axis.size)

    return convolve


def _angle_terms(grid: Box, tau: Tensor) -> list[Tensor]:
    """1, (1 - cos(tau k^2)) / tau^2 and sin(tau k^2) / tau."""
    square = grid.k**2
    sine = square * sinc(tau * square)
    return [ops.ones_like(sine), ops.square(square * sinc(tau * square / 2)) / 2, sine]
