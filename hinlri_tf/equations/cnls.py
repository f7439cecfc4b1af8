"""The cubic Schroedinger equation i u_t + u_xx + b |u|^2 u = 0, with b = -1 or +1."""

import dataclasses
import math

import numpy as np

from hinlri_tf.equations.builtin import Scaling
from hinlri_tf.equations.schrodinger import Schrodinger
from hinlri_tf.spectral import Grid, abs2, cis, ops
from hinlri_tf.spectral.ops import Tensor, scale


@dataclasses.dataclass(frozen=True)
class CubicNLS(Schrodinger):
    """Cubic NLS, defocusing unless `nonlinearity` is positive."""

    name = "cnls"
    degree = 3
    conservative = True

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
