"""What the Schroedinger equations i u_t + u_xx + b F(u) = 0 share."""

import abc
import dataclasses

import numpy as np

from hinlri_tf.equations.builtin import Builtin
from hinlri_tf.spectral import Grid, Operator
from hinlri_tf.spectral.ops import Tensor, as_complex, as_real


@dataclasses.dataclass(frozen=True)
class Schrodinger(Builtin):
    """A Schroedinger equation whose nonlinearity acts point by point."""

    real = False
    splits = True
    default_dispersion = 1.0

    @abc.abstractmethod
    def pointwise(self, u: Tensor) -> Tensor:
        """F(u)."""

    @abc.abstractmethod
    def pointwise_flow(self, u: Tensor, tau: Tensor) -> Tensor:
        """The exact flow of u_t = i b F(u)."""

    def frequency(self, k: np.ndarray) -> np.ndarray:
        return k**2

    def nonlinear(self, grid: Grid, c: Tensor) -> Tensor:
        u = grid.to_physical(c, grid.padded(self.degree))
        return 1j * self.nonlinearity * grid.to_spectral(self.pointwise(u))

    def constant_flow(self, value: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.asarray(self.pointwise_flow(as_complex(value), as_real(t)))

    def nonlinear_flow(self, grid: Grid, tau: Tensor) -> Operator:
        # This flow is no polynomial, so its aliasing, and the result, depend on the exact size.
        points = grid.most_points or grid.padded(self.degree, multiple=2)
        return lambda c: grid.to_spectral(self.pointwise_flow(grid.to_physical(c, points), tau))
