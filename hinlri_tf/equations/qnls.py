"""The quadratic Schroedinger equation i u_t + u_xx + u^2 = 0."""

import dataclasses

import numpy as np

from hinlri_tf.equations.builtin import Scaling
from hinlri_tf.equations.schrodinger import Schrodinger
from hinlri_tf.spectral import Grid, ops
from hinlri_tf.spectral.ops import Tensor, scale


@dataclasses.dataclass(frozen=True)
class QuadraticNLS(Schrodinger):
    """Quadratic NLS. It conserves nothing, and large fields blow up in finite time."""

    name = "qnls"
    degree = 2
    conservative = False
    largest_norm = 2.0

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
