"""Exponential time differencing, as tables of phi functions."""

from collections.abc import Callable
from typing import NamedTuple

from hinlri_tf.equations import Equation
from hinlri_tf.schemes.base import Scheme
from hinlri_tf.spectral import Box, Operator, Tensor, phis, scale

Phis = list[Tensor]  # phi_0 to phi_3.


class PhiTableau(NamedTuple):
    """An exponential Runge-Kutta method, with a row for each later stage and one for the step.

    The row [E, a_1, a_2, ...] stands for E c + tau sum of a_i N(stage i), where None is zero and
    stage 1 is c. `rows` makes them from the phi functions of half a step and of a whole one.
    """

    rows: Callable[[Phis, Phis], list[list[Tensor]]]

    def build(self, equation: Equation, grid: Box, tau: Tensor) -> Operator:
        """Builds the step of length `tau`."""
        half = phis(scale(0.5 * tau, equation.symbol(grid)), 3)
        rows = [
            (flow, [(i, scale(tau, w)) for i, w in enumerate(weights) if w is not None])
            for flow, *weights in self.rows(half, _doubled(half))
        ]

        def step(c: Tensor) -> Tensor:
            stage, terms = c, []
            for flow, weights in rows:
                terms.append(equation.nonlinear(grid, stage))
                stage = sum((weight * terms[i] for i, weight in weights), flow * c)
            return stage

        return step


def _doubled(p: Phis) -> Phis:
    """The phi functions at 2z, from their values `p` at z (Skaflestad and Wright 2009)."""
    both = p[0] + 1
    return [
        p[0] * p[0],
        both * p[1] / 2,
        (both * p[2] + p[1]) / 4,
        (both * p[3] + p[2] + p[1] / 2) / 8,
    ]


def _fourth_order(p: Phis) -> list[Tensor]:
    """The last row, which the two fourth-order methods share."""
    inner = 2 * p[2] - 4 * p[3]
    return [p[0], p[1] - 3 * p[2] + 4 * p[3], inner, inner, 4 * p[3] - p[2]]


def _cox_matthews(h: Phis, p: Phis) -> list[list[Tensor]]:
    """The rows of Cox and Matthews (2002), from the phis `h` of half a step and `p` of a step."""
    return [
        [h[0], h[1] / 2],
        [h[0], None, h[1] / 2],
        [p[0], h[1] / 2 * (h[0] - 1), None, h[1]],
        _fourth_order(p),
    ]


def _krogstad(h: Phis, p: Phis) -> list[list[Tensor]]:
    """The rows of Krogstad (2005), from the phis `h` of half a step and `p` of a step."""
    return [
        [h[0], h[1] / 2],
        [h[0], h[1] / 2 - h[2], h[2]],
        [p[0], p[1] - 2 * p[2], None, 2 * p[2]],
        _fourth_order(p),
    ]


ETD1 = Scheme("etd1", PhiTableau(lambda h, p: [p[:2]]).build, order=1, cost=1.2, family="etd")
ETDRK4 = Scheme("etdrk4", PhiTableau(_cox_matthews).build, order=4, cost=4.8, family="etd")
KROGSTAD = Scheme("krogstad", PhiTableau(_krogstad).build, order=4, cost=4.8, family="etd")
