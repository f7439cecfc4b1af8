"""The quadratic Schroedinger equation i u_t + u_xx + u^2 = 0."""

import dataclasses

import numpy as np

from hinlri_tf import ops
from hinlri_tf.equations.base import Products, Scaling, Stage
from hinlri_tf.equations.schrodinger import Schrodinger
from hinlri_tf.ops import Tensor, scale
from hinlri_tf.spectral import Flow, Grid, Operator


@dataclasses.dataclass(frozen=True)
class QuadraticNLS(Schrodinger):
    """Quadratic NLS. It conserves nothing, and large fields blow up in finite time."""

    name = "qnls"
    degree = 2
    conservative = False
    largest_norm = 2.0
    num_products = 2
    products_onset = 0.25

    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        time = dispersion * wavenumber**2
        return Scaling(QuadraticNLS(), time, nonlinearity / time)

    def pointwise(self, u: Tensor) -> Tensor:
        return u * u

    def pointwise_flow(self, u: Tensor, tau: Tensor) -> Tensor:
        return u / (1 - 1j * scale(tau, u))

    def constant_lifetime(self, value: np.ndarray) -> np.ndarray:
        # Within round-off of the negative imaginary axis, the solution runs into its pole.
        doomed = np.abs(value.real) < -1e-12 * value.imag
        return np.divide(-1, value.imag, out=np.full(value.shape, np.inf), where=doomed)

    def nonlinear_rate(self, grid: Grid, c: Tensor) -> Tensor:
        return 2 * ops.sqrt(grid.mass(c))

    def soliton(self, x: np.ndarray) -> np.ndarray:
        return 24 / np.cosh(2 * (x - np.pi)) ** 2 + 0j

    def increment(self, grid: Grid, tau: Tensor) -> Operator:
        """J_k = i tau sum over m + n = k of phi_1(2i tau mn) c_m c_n."""
        flow = self.flow(grid, tau)

        def increment(w: Tensor) -> Tensor:
            (f,) = flow.pairs(grid.antiderivative(w))
            return _averaged(flow, w, w, f, f)

        return increment

    def products(self, grid: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
        """The two halves of the fourth-order Magnus commutator, from exact moments in time."""
        flow = self.flow(grid, tau)

        def moment(a: Tensor, b: Tensor) -> Tensor:
            """The integral of (s / tau - 1/2) N_s(a, b), from pairs of both antiderivatives."""
            ends, inner = flow.average(flow.times(a[0], b[0])), flow.rate(flow.times(a[1], b[1]))
            return 0.25j * inner - scale(0.5, ends)

        def products(stage: Stage) -> list[Tensor]:
            f, g = grid.antiderivative(stage.middle), grid.antiderivative(stage.increment)
            pairs = flow.pairs(f, grid.antiderivative(f), g, grid.antiderivative(g))
            first = moment(pairs[:2], pairs[:2])
            (h,) = flow.pairs(grid.antiderivative(first))
            return [
                scale(2.0, moment(pairs[:2], pairs[2:])),
                scale(-2.0, _averaged(flow, stage.middle, first, pairs[0], h)),
            ]

        return products


def _averaged(flow: Flow, a: Tensor, b: Tensor, f: Tensor, g: Tensor) -> Tensor:
    """The bilinear form of J at (a, b), given the pairs f and g of their antiderivatives."""
    grid = flow.grid
    means = grid.mean(a) * b + grid.mean(b) * scale(grid.nonzero, a)
    return scale(flow.tau, 1j * means - scale(0.5, flow.rate(flow.times(f, g))))
