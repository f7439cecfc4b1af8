"""Classical exponential integrators, which treat the nonlinear term as smooth in time."""

import functools

from hinlri_tf.equations import Equation
from hinlri_tf.ops import Tensor, scale
from hinlri_tf.schemes.base import Scheme
from hinlri_tf.spectral import Grid, Operator, phi, phi1


def _lawson1(equation: Equation, grid: Grid, tau: Tensor) -> Operator:
    """Euler's method in the twisted frame (Lawson 1967)."""
    forward = equation.flow(grid, tau).forward
    return lambda c: forward * (c + scale(tau, equation.nonlinear(grid, c)))


def lawson_step(equation: Equation, grid: Grid, tau: Tensor, half: Operator) -> Operator:
    """The classical Runge-Kutta method, twisted by `half`, the linear flow over tau / 2."""
    nonlinear = functools.partial(equation.nonlinear, grid)

    def step(c: Tensor) -> Tensor:
        middle = half(c)
        k1 = half(nonlinear(c))
        k2 = nonlinear(middle + scale(tau / 2, k1))
        k3 = nonlinear(middle + scale(tau / 2, k2))
        k4 = nonlinear(half(middle + scale(tau, k3)))
        return half(middle + scale(tau / 6, k1) + scale(tau / 3, k2 + k3)) + scale(tau / 6, k4)

    return step


def _lawson4(equation: Equation, grid: Grid, tau: Tensor) -> Operator:
    """The fourth-order scheme of Lawson (1967)."""
    half = equation.flow(grid, tau / 2).forward
    return lawson_step(equation, grid, tau, lambda c: half * c)


def _etd1(equation: Equation, grid: Grid, tau: Tensor) -> Operator:
    """The exponential Euler method."""
    forward = equation.flow(grid, tau).forward
    weight = scale(tau, phi1(-tau * equation.frequency(grid.k)))
    return lambda c: forward * c + weight * equation.nonlinear(grid, c)


def _etdrk4(equation: Equation, grid: Grid, tau: Tensor) -> Operator:
    """The fourth-order scheme of Cox and Matthews (2002)."""
    angle = -tau * equation.frequency(grid.k)
    forward, half = equation.flow(grid, tau).forward, equation.flow(grid, tau / 2).forward
    stage = scale(tau / 2, phi1(angle / 2))
    p1, p2, p3 = (scale(tau, phi(order, angle)) for order in (1, 2, 3))
    first, inner, last = p1 - 3 * p2 + 4 * p3, 2 * p2 - 4 * p3, 4 * p3 - p2
    nonlinear = functools.partial(equation.nonlinear, grid)

    def step(c: Tensor) -> Tensor:
        k1 = nonlinear(c)
        a = half * c + stage * k1
        k2 = nonlinear(a)
        k3 = nonlinear(half * c + stage * k2)
        k4 = nonlinear(half * a + stage * (2 * k3 - k1))
        return forward * c + first * k1 + inner * (k2 + k3) + last * k4

    return step


LAWSON1 = Scheme("lawson1", _lawson1, order=1)
LAWSON4 = Scheme("lawson4", _lawson4, order=4)
ETD1 = Scheme("etd1", _etd1, order=1)
ETDRK4 = Scheme("etdrk4", _etdrk4, order=4)
