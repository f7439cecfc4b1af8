"""The change of variables between a caller's samples and a canonical equation's coefficients."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf import equations
from hinlri_tf.equations import Builtin
from hinlri_tf.solver import arguments
from hinlri_tf.spectral import Grid, cis, ops
from hinlri_tf.spectral.ops import Tensor, as_complex, as_real, scale


class Passive(NamedTuple):
    """The parts of each field that take no part in products, as (batch, 1)."""

    mean: Tensor  # Zero unless the equation is Galilean.
    nyquist: Tensor  # Zero for odd N.


@dataclasses.dataclass(frozen=True)
class Frame:
    """A problem on N points, as a canonical equation. All its maps are differentiable.

    Attributes:
      equation: The canonical equation.
      num_points: N.
      length: The caller's period.
      time: Canonical time per unit of the caller's. It may be negative.
      amplitude: Canonical amplitude per unit of the caller's; 0 for a linear problem.
    """

    equation: Builtin
    num_points: int
    length: float = 2 * math.pi
    time: float = 1.0
    amplitude: float = 1.0

    @classmethod
    def of(
        cls, equation: Builtin, num_points: int, length: Any, dispersion: Any, nonlinearity: Any
    ) -> "Frame":
        """Checks a caller's coefficients, where None is the default, and reduces them."""
        length = (
            2 * math.pi if length is None else arguments.number("length", length, positive=True)
        )
        a = (
            equation.default_dispersion
            if dispersion is None
            else arguments.number("dispersion", dispersion)
        )
        b = (
            equation.nonlinearity
            if nonlinearity is None
            else arguments.number("nonlinearity", nonlinearity)
        )
        if a == 0:
            raise ValueError("dispersion must not be 0: these methods are for dispersive equations")
        try:
            scaling = equation.scaling(2 * math.pi / length, a, b)
        except ArithmeticError:
            scaling = equations.Scaling(equation, math.inf, math.inf)
        if not 1e-100 < abs(scaling.time) < 1e100 or not abs(scaling.amplitude) < 1e100:
            raise ValueError(
                "length, dispersion and nonlinearity are too extreme: change the units"
            )
        # A nonlinearity this weak would underflow, and changes no digit of the result.
        amplitude = scaling.amplitude if abs(scaling.amplitude) > 1e-100 else 0.0
        return cls(scaling.equation, num_points, length, scaling.time, amplitude)

    @property
    def grid(self) -> Grid:
        """The modes that take part in products."""
        return self.equation.grid(self.num_points)

    @property
    def linear(self) -> bool:
        """Whether the nonlinearity is absent."""
        return self.amplitude == 0

    @property
    def shape(self) -> tuple[int]:
        """That of a field's samples."""
        return (self.num_points,)

    def pace(self, t_final: float) -> float:
        """Canonical time per unit of the caller's, in size."""
        return abs(self.time)

    def encode(self, u: Tensor, dt: Tensor) -> tuple[Tensor, Passive]:
        """Canonical coefficients of samples (batch, N), for a run in the direction of `dt`.

        Conjugating the coefficients reverses time, so canonical steps are always positive.
        """
        grid = self.grid
        u = u * (self.amplitude or 1.0)
        c = grid.to_spectral(u)
        nyquist = ops.reduce_sum(
            u * (grid.nyquist(self.num_points) / self.num_points), -1, keepdims=True
        )
        mean = ops.real(grid.mean(c)) * float(self.equation.galilean)
        if self.equation.galilean:
            c = scale(grid.nonzero, c)
        return self._orient(c, dt), Passive(mean, nyquist)

    def decode(self, c: Tensor, passive: Passive, t: Tensor) -> Tensor:
        """The caller's samples at times t, from coefficients (..., batch, modes).

        `t` broadcasts against (..., batch, 1), and has one sign.
        """
        grid, elapsed = self.grid, as_real(t) * self.time
        c = self._orient(c, ops.reduce_sum(as_real(t)))  # A time of 0 alone has no direction.
        top = np.float64(self.num_points / 2)
        carried = passive.mean * elapsed * float(not self.linear)
        if self.equation.galilean:
            c = c * cis(-carried * grid.k) + as_complex(passive.mean * (1 - grid.nonzero))
        turn = cis(-elapsed * self.equation.frequency(np.asarray(top)) - carried * top)
        nyquist = passive.nyquist * (ops.real(turn) if grid.real else turn)
        u = grid.to_physical(c, self.num_points) + nyquist * grid.nyquist(self.num_points)
        return u * (1 / (self.amplitude or 1.0))

    def _orient(self, c: Tensor, t: Tensor) -> Tensor:
        return ops.where(as_real(t) * self.time < 0, ops.conj(c), c)
