"""What the rest of the package may ask of an equation."""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from hinlri_tf import ops
from hinlri_tf.ops import Tensor
from hinlri_tf.spectral import Flow, Grid, Operator


class Stage(NamedTuple):
    """What a corrector sees of a step. All but `shift` are coefficients in the twisted frame."""

    start: Tensor  # The state before the step.
    middle: Tensor  # The state w at which the increment was taken.
    increment: Tensor  # j = J(w).
    residual: Tensor  # How much the last Picard iteration changed j.
    shift: Tensor  # The resonant phase theta of the step, or None.


SLOW_TOP = 24  # The highest mode of the slow fields in an equation's `products`.

Products = Callable[[Stage], list[Tensor]]


class Scaling(NamedTuple):
    """The change of variables v(t') = amplitude * u(t), t' = time * t, to a canonical equation."""

    equation: "Equation"
    time: float
    amplitude: float


@dataclasses.dataclass(frozen=True)
class Equation(abc.ABC):
    """A canonical equation c_t = -i omega c + N(c) on [0, 2 pi).

    Operators are built once for a grid and a step, and then called. The step `tau` is a
    float64 tensor, a scalar or one value per field with shape (batch, 1). Conjugating the
    coefficients must reverse time.
    """

    name: ClassVar[str]
    real: ClassVar[bool]
    degree: ClassVar[int]
    default_dispersion: ClassVar[float]
    conservative: ClassVar[bool]  # Whether it keeps mass and a Hamiltonian.
    galilean: ClassVar[bool] = False  # Whether a mean only carries the field along.
    exact_increment: ClassVar[bool] = True  # Whether J is exact at first order in the field.
    largest_norm: ClassVar[float] = 2.5  # The L2 norm up to which fields are drawn.
    num_products: ClassVar[int] = 0  # The number of terms that `products` returns...
    num_filters: ClassVar[int] = 0  # ...and of learned filters that it takes.
    products_onset: ClassVar[float] = 1.0  # The tau |omega'| from which those terms start to hold.

    nonlinearity: float = 1.0

    @property
    def key(self) -> str:
        """Tells apart the canonical equations, each of which needs a model of its own."""
        return self.name

    def grid(self, num_points: int) -> Grid:
        """The modes that take part in products when the field has `num_points` samples."""
        return Grid.of(num_points, self.real)

    @property
    def dtype(self) -> type:
        """The type of a field's samples."""
        return np.float64 if self.real else np.complex128

    def flow(self, grid: Grid, tau: Tensor, points: int | None = None) -> Flow:
        """The linear flow over a step, with products on `points` or on an alias-free grid."""
        return Flow(grid, self.frequency(grid.k), tau, points or grid.padded(self.degree))

    @abc.abstractmethod
    def frequency(self, k: np.ndarray) -> np.ndarray:
        """The dispersion relation omega(k)."""

    @abc.abstractmethod
    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        """Reduces the equation with these coefficients and lowest wavenumber to canonical form."""

    @abc.abstractmethod
    def nonlinear(self, grid: Grid, c: Tensor) -> Tensor:
        """N(c), free of aliasing."""

    @abc.abstractmethod
    def increment(self, grid: Grid, tau: Tensor) -> Operator:
        """Builds J(w): the twisted nonlinear term integrated over a step, with w frozen."""

    @abc.abstractmethod
    def nonlinear_rate(self, grid: Grid, c: Tensor) -> Tensor:
        """Roughly how fast the nonlinearity changes each field, per unit time. Keeps the axis."""

    @abc.abstractmethod
    def soliton(self, x: np.ndarray) -> np.ndarray:
        """Samples of a solitary wave centred on pi."""

    def shift(self, grid: Grid, tau: Tensor) -> Operator | None:
        """Builds theta(c), the phase that exact resonances add and J misses; None if it is 0."""
        return None

    def explicit_increment(self, grid: Grid, tau: Tensor) -> Operator:
        """Builds the increment of the first-order resonance scheme `res1`."""
        return self.increment(grid, tau)

    def constant_flow(self, value: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The exact solution from a constant field."""
        return value * np.ones_like(t)

    def constant_lifetime(self, value: np.ndarray) -> np.ndarray:
        """When a constant field blows up."""
        return np.full(value.shape, np.inf)

    def nonlinear_flow(self, grid: Grid, tau: Tensor) -> Operator:
        """Builds the flow of c_t = N(c) over a step, for splitting methods."""
        raise NotImplementedError(f"{self.name} has no splitting method")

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

    def products(self, grid: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
        """Builds the terms from which the full-grid head assembles the step's defect.

        No term may contain an exact resonance: those add up over a rollout, and a learned
        weight could not cancel them precisely enough. `filters` are `num_filters` learned
        real multipliers with values in (0, 1).
        """
        return lambda stage: []
