"""What the three built-in equations add: scaling laws, invariants and exact solutions."""

import abc
import dataclasses
from typing import ClassVar, NamedTuple

import numpy as np

from hinlri_tf.equations.base import Equation
from hinlri_tf.spectral import Flow, Grid, ops
from hinlri_tf.spectral.ops import Tensor


class Scaling(NamedTuple):
    """The change of variables v(t') = amplitude * u(t), t' = time * t, to a canonical equation."""

    equation: "Builtin"
    time: float
    amplitude: float


@dataclasses.dataclass(frozen=True)
class Builtin(Equation):
    """A canonical equation c_t = -i omega c + N(c) on [0, 2 pi).

    Conjugating the coefficients must reverse time.
    """

    default_dispersion: ClassVar[float]
    galilean: ClassVar[bool] = False  # Whether a mean only carries the field along.
    largest_norm: ClassVar[float] = 2.5  # The L2 norm up to which fields are drawn.

    nonlinearity: float = 1.0

    @property
    def key(self) -> str:
        """Tells apart the canonical equations, each of which needs a model of its own."""
        return self.name

    def grid(self, num_points: int) -> Grid:
        """The modes that take part in products when the field has `num_points` samples."""
        return Grid.of(num_points, self.real)

    modes = grid  # As a formula has it.

    @property
    def dtype(self) -> type:
        """The type of a field's samples."""
        return np.float64 if self.real else np.complex128

    def flow(self, grid: Grid, tau: Tensor, points: int | None = None) -> Flow:
        """The linear flow over a step, with products on `points` or on an alias-free grid."""
        return Flow(grid, self.frequency(grid.k), tau, points or grid.padded(self.degree))

    def symbol(self, grid: Grid) -> np.ndarray:
        return -1j * self.frequency(grid.k)

    @abc.abstractmethod
    def frequency(self, k: np.ndarray) -> np.ndarray:
        """The dispersion relation omega(k)."""

    @abc.abstractmethod
    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        """Reduces the equation with these coefficients and lowest wavenumber to canonical form."""

    @abc.abstractmethod
    def soliton(self, x: np.ndarray) -> np.ndarray:
        """Samples of a solitary wave centred on pi."""

    def constant_flow(self, value: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The exact solution from a constant field."""
        return value * np.ones_like(t)

    def constant_lifetime(self, value: np.ndarray) -> np.ndarray:
        """When a constant field blows up."""
        return np.full(value.shape, np.inf)

    def energy_densities(self, grid: Grid, u: Tensor) -> tuple[np.ndarray, Tensor]:
        """The weights of |c_k|^2 and the potential density at samples u, in the Hamiltonian."""
        raise NotImplementedError(f"{self.name} has no Hamiltonian")

    def energies(self, grid: Grid, c: Tensor) -> tuple[Tensor, Tensor]:
        """The kinetic and potential parts of the Hamiltonian. Keeps the axis."""
        weights, density = self.energy_densities(
            grid, grid.to_physical(c, grid.padded(self.degree))
        )
        power = ops.real(c * ops.conj(c))
        return grid.total(weights * power), ops.reduce_mean(density, axis=-1, keepdims=True)
