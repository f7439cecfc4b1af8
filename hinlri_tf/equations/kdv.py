"""The Korteweg-de Vries equation u_t + u_xxx / 6 + u u_x = 0, for fields of zero mean."""

import dataclasses

import numpy as np

from hinlri_tf.equations.builtin import Builtin, Scaling
from hinlri_tf.spectral import Grid, abs2, ops
from hinlri_tf.spectral.ops import Tensor


@dataclasses.dataclass(frozen=True)
class KdV(Builtin):
    """KdV. A mean only carries the field along, so the frame takes it out."""

    name = "kdv"
    real = True
    degree = 2
    default_dispersion = 1 / 6
    conservative = True
    galilean = True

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
