"""What is known of an equation beyond its formula.

KdV, cubic NLS and quadratic NLS have scaling laws that reduce any box and coefficients to one
canonical equation on [0, 2 pi), for which tuned steps and weights exist. The base class holds the
answers for every other equation, so that no caller needs to ask which kind it has.
"""

import dataclasses
import math
from typing import ClassVar, NamedTuple

import numpy as np

from hinlri_tf.spectral import Box, Tensor, abs2, cis, ops, scale


class Scaling(NamedTuple):
    """The change of variables v(t') = amplitude * u(t), t' = time * t, to a canonical equation."""

    traits: "Traits"
    time: float
    amplitude: float


@dataclasses.dataclass(frozen=True)
class Traits:
    """The traits of an equation of which nothing is known beyond its formula."""

    name: ClassVar[str] = "formula"
    galilean: ClassVar[bool] = False  # Whether a mean only carries the field along.
    largest_norm: ClassVar[float] = 1.25  # The L2 norm up to which training fields are drawn.
    has_hamiltonian: ClassVar[bool] = False
    # Whether one rescaled equation serves all coefficients and boxes. Its mode N / 2 is then not
    # part of the state, and flows linearly beside it.
    is_canonical: ClassVar[bool] = False
    has_pointwise_flow: ClassVar[bool] = False  # Whether `pointwise_flow` can serve a splitting.
    # The factor of growth of the mass in one step that counts as failure. A formula may have gain.
    largest_growth: ClassVar[float] = 1e4
    nodes: ClassVar[int] = 32  # The number of times in a step at which a corrector forms products.

    nonlinearity: float = 1.0  # b, in the canonical equation.

    @property
    def key(self) -> str:
        """The name that tells apart the canonical equations, each of which has its own model."""
        return self.name

    def frequency(self, k: np.ndarray) -> np.ndarray:
        """The dispersion relation omega(k)."""
        raise NotImplementedError

    def soliton(self, x: np.ndarray) -> np.ndarray:
        """Samples of a solitary wave centred on pi."""
        raise ValueError("there is no built-in soliton for this equation: give a formula")

    def energy_densities(self, grid: Box, u: Tensor) -> tuple[np.ndarray, Tensor]:
        """The weights of |c_k|^2 and the potential density at samples u, in the Hamiltonian."""
        raise NotImplementedError

    def nonlinear_rate(self, grid: Box, c: Tensor) -> Tensor | None:
        """`Equation.nonlinear_rate` as a mean over the box, on any engine; or None."""
        return None

    def pointwise_flow(self, u: Tensor, tau: Tensor) -> Tensor:
        """`u` after a time `tau`, for a constant field or under the nonlinear term of NLS alone."""
        raise NotImplementedError

    def lifetime(self, value: np.ndarray) -> np.ndarray | None:
        """The time at which each constant field blows up; None if there is no `pointwise_flow`."""
        return None


@dataclasses.dataclass(frozen=True)
class Canonical(Traits):
    """The traits of c_t = -i omega c + b * term, in which conjugating c must reverse time."""

    formula: ClassVar[str]  # The equation's text, with the coefficients _a and _b.
    term: ClassVar[str]  # The text of the nonlinear term in u_t, without b.
    real: ClassVar[bool] = False
    default_dispersion: ClassVar[float] = 1.0
    largest_norm = 2.5
    is_canonical = True
    # No accurate step grows the mass by this factor, and any step across a pole does.
    largest_growth = 3.0

    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        """Reduces the equation with these coefficients and lowest wavenumber to canonical form."""
        raise NotImplementedError

    def lifetime(self, value: np.ndarray) -> np.ndarray:
        return np.full(value.shape, np.inf)


@dataclasses.dataclass(frozen=True)
class KdV(Canonical):
    """u_t + u_xxx / 6 + u u_x = 0, for fields of zero mean."""

    name = "kdv"
    formula, term = "u_t + _a*u_xxx + _b*u*u_x = 0", "-u*u_x"
    real = galilean = has_hamiltonian = True
    default_dispersion = 1 / 6
    nodes = 16

    def frequency(self, k: np.ndarray) -> np.ndarray:
        return -(k**3) / 6

    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        time = 6 * dispersion * wavenumber**3
        return Scaling(KdV(), time, nonlinearity * wavenumber / time)

    def nonlinear_rate(self, grid: Box, c: Tensor) -> Tensor:
        # Mode k is carried at the speed of the field until dispersion outruns it.
        speed = ops.sqrt(grid.mass(c))
        capped_k = ops.minimum(grid.k, 1 + ops.sqrt(2 * speed))
        return ops.sqrt(grid.total(abs2(c) * capped_k**2))

    def pointwise_flow(self, u: Tensor, tau: Tensor) -> Tensor:
        return u * ops.ones_like(tau)

    def energy_densities(self, grid: Box, u: Tensor) -> tuple[np.ndarray, Tensor]:
        return grid.k**2 / 12, -self.nonlinearity / 6 * u * u * u

    def soliton(self, x: np.ndarray) -> np.ndarray:
        return 18 / np.cosh(3 * (x - np.pi)) ** 2


@dataclasses.dataclass(frozen=True)
class CubicNLS(Canonical):
    """i u_t + u_xx + b |u|^2 u = 0, which is defocusing unless b is positive."""

    name = "cnls"
    formula, term = "i*u_t + _a*u_xx + _b*abs(u)^2*u = 0", "i*abs(u)^2*u"
    has_hamiltonian = has_pointwise_flow = True
    nodes = 24

    nonlinearity: float = -1.0

    @property
    def key(self) -> str:
        return "cnls_focusing" if self.nonlinearity > 0 else "cnls"

    def frequency(self, k: np.ndarray) -> np.ndarray:
        return k**2

    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        time = dispersion * wavenumber**2
        strength = nonlinearity / time
        return Scaling(CubicNLS(1.0 if strength > 0 else -1.0), time, math.sqrt(abs(strength)))

    def nonlinear_rate(self, grid: Box, c: Tensor) -> Tensor:
        return 2 * grid.mass(c)

    def pointwise_flow(self, u: Tensor, tau: Tensor) -> Tensor:
        return u * cis(self.nonlinearity * tau * abs2(u))

    def energy_densities(self, grid: Box, u: Tensor) -> tuple[np.ndarray, Tensor]:
        return grid.k**2, -self.nonlinearity / 2 * ops.square(abs2(u))

    def soliton(self, x: np.ndarray) -> np.ndarray:
        """The bright soliton, or for the defocusing sign a pair of dark ones."""
        if self.nonlinearity > 0:
            return 4 * math.sqrt(2) * np.exp(1j * x) / np.cosh(4 * (x - np.pi))
        return 3 * math.sqrt(2) * np.tanh(3 * (x - np.pi / 2)) * np.tanh(3 * (x - 1.5 * np.pi)) + 0j


@dataclasses.dataclass(frozen=True)
class QuadraticNLS(Canonical):
    """i u_t + u_xx + u^2 = 0, which conserves nothing, and whose large fields blow up."""

    name = "qnls"
    formula, term = "i*u_t + _a*u_xx + _b*u^2 = 0", "i*u^2"
    largest_norm, has_pointwise_flow = 2.0, True

    def frequency(self, k: np.ndarray) -> np.ndarray:
        return k**2

    def scaling(self, wavenumber: float, dispersion: float, nonlinearity: float) -> Scaling:
        time = dispersion * wavenumber**2
        return Scaling(QuadraticNLS(), time, nonlinearity / time)

    def nonlinear_rate(self, grid: Box, c: Tensor) -> Tensor:
        return 2 * ops.sqrt(grid.mass(c))

    def pointwise_flow(self, u: Tensor, tau: Tensor) -> Tensor:
        return u / (1 - 1j * scale(self.nonlinearity * tau, u))

    def lifetime(self, value: np.ndarray) -> np.ndarray:
        # Within round-off of the negative imaginary axis, the solution runs into its pole.
        doomed = np.abs(value.real) < -1e-12 * value.imag
        return np.divide(-1, value.imag, out=np.full(value.shape, np.inf), where=doomed)

    def soliton(self, x: np.ndarray) -> np.ndarray:
        return 24 / np.cosh(2 * (x - np.pi)) ** 2 + 0j


NAMED: dict[str, Canonical] = {
    traits.name: traits for traits in (KdV(), CubicNLS(), QuadraticNLS())
}
