"""Splitting methods, for equations whose nonlinear flow is known point by point."""

from hinlri_tf.equations import Equation
from hinlri_tf.ops import Tensor
from hinlri_tf.schemes.base import Scheme
from hinlri_tf.spectral import Grid, Operator


def _lie(equation: Equation, grid: Grid, tau: Tensor) -> Operator:
    """The nonlinear flow, then the linear one."""
    forward, nonlinear = equation.flow(grid, tau).forward, equation.nonlinear_flow(grid, tau)
    return lambda c: forward * nonlinear(c)


def _strang(equation: Equation, grid: Grid, tau: Tensor) -> Operator:
    """The nonlinear flow between two halves of the linear one (Strang 1968)."""
    half, nonlinear = equation.flow(grid, tau / 2).forward, equation.nonlinear_flow(grid, tau)
    return lambda c: half * nonlinear(half * c)


LIE = Scheme("lie", _lie, order=1, equations=("cnls", "qnls"))
STRANG = Scheme("strang", _strang, order=2, equations=("cnls", "qnls"))
