"""What schemes, engines and the solver may ask of any equation."""

import abc
from typing import Any

import numpy as np

from hinlri_tf.spectral import Operator, cis, ops
from hinlri_tf.spectral.ops import Tensor, scale


class Equation(abc.ABC):
    """c_t = symbol * c + N(c), on a grid of the equation's own kind.

    Operators are built once for a grid and a step, and then called. The step `tau` has shape
    (1, 1), or (batch, 1) for one value to a field.
    """

    name: str
    real: bool
    degree: int  # Of its products, which sets their padding.
    conservative: bool  # Whether it keeps the mass.
    splits = False  # Whether it has a `nonlinear_flow`.
    damped = False  # Whether the linear flow damps some modes more than others.
    # The growth of the mass in one step that counts as failure. No accurate step passes it, and
    # no step can cross a pole without doing so.
    leap = 3.0
    uniform = True  # Whether it is the same at every point.

    @abc.abstractmethod
    def symbol(self, grid: Any) -> Tensor:
        """The linear part: the complex rate of change of each coefficient."""

    def propagator(self, grid: Any, tau: Tensor, share: float = 1.0) -> Tensor:
        """The multiplier of the linear flow over a share of a step, which may be negative."""
        symbol = self.symbol(grid)
        turn = cis(share * (tau * ops.imag(symbol)))
        if ops.is_known(symbol) and not symbol.real.any():
            return turn
        # A mode damped by more than this is gone anyway, and its inverse flow stays finite.
        return scale(ops.exp(share * ops.maximum(tau * ops.real(symbol), np.float64(-300))), turn)

    @abc.abstractmethod
    def nonlinear(self, grid: Any, c: Tensor) -> Tensor:
        """N(c), free of aliasing."""

    @abc.abstractmethod
    def nonlinear_rate(self, grid: Any, c: Tensor) -> Tensor:
        """Roughly how fast the nonlinearity changes each field, per unit time. Keeps the axis."""

    def nonlinear_flow(self, grid: Any, tau: Tensor) -> Operator:
        """Builds the flow of c_t = N(c) over a step, for splitting methods."""
        raise NotImplementedError(f"{self.name} has no splitting method")
