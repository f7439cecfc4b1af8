"""The terms of the grid head, for each equation."""

from collections.abc import Callable
from typing import NamedTuple

from hinlri_tf.equations import Equation
from hinlri_tf.model.defects import Products, kdv_boundary_terms, slow_waves
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.forms.qnls import averaged
from hinlri_tf.spectral import Box, Tensor, abs2, ops, scale


class Defect(NamedTuple):
    """An equation's terms for the fixed-scale grid head.

    `build` takes (equation, grid, the grid of the slow fields, tau, filters).
    """

    build: Callable[[Equation, Box, Box, Tensor, list[Tensor]], Products]
    terms: int  # How many terms the built function returns.
    filters: int  # How many learned real multipliers, with values in (0, 1), `build` takes.
    onset: float = 1.0  # The tau |omega'| from which the terms start to hold.


def _kdv(equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: list[Tensor]) -> Products:
    """Builds KdV's two boundary terms, and a term for a fast wave in the slow field's square."""
    flow, boundary = kdv_boundary_terms(equation, grid, tau)
    slow_flow = equation.flow(slow, tau)
    low, potential = (grid.resize(2 * f, slow) for f in filters)

    def products(stage: Stage) -> list[Tensor]:
        *terms, f = boundary(stage)
        (u,) = slow_flow.pairs(scale(low, grid.resize(stage.middle, slow)))
        square = slow.antiderivative(slow.to_spectral(ops.stack(slow_flow.times(u, u))))
        square = ops.unstack(slow.to_physical(scale(potential, square), flow.points))
        return [*terms, scale(2 * tau * grid.inverse_k**2, flow.rate(flow.times(f, square)))]

    return products


def _cnls(equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: list[Tensor]) -> Products:
    """Builds cubic NLS's terms: minus J's non-resonant part, and two integrals by parts for it."""
    by_parts = slow_waves(equation, grid, slow, tau, [2 * f for f in filters])

    def products(stage: Stage) -> list[Tensor]:
        w = stage.middle
        resonant = stage.shift - equation.traits.nonlinearity * tau * (2 * grid.mass(w) - abs2(w))
        return [-stage.increment - 1j * scale(resonant, w), *by_parts(stage)]

    return products


def _qnls(equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: list[Tensor]) -> Products:
    """Builds the two halves of `defects.commutator` apart, since each has its own filter."""
    flow = equation.flow(grid, tau)

    def moment(a: Tensor, b: Tensor) -> Tensor:
        """The integral of (s / tau - 1/2) N_s(a, b), from pairs of both antiderivatives."""
        ends, inner = flow.average(flow.times(a[0], b[0])), flow.rate(flow.times(a[1], b[1]))
        return 0.25j * inner - scale(0.5, ends)

    def products(stage: Stage) -> list[Tensor]:
        f, g = grid.antiderivative(stage.middle), grid.antiderivative(stage.increment)
        pairs = flow.pairs(f, grid.antiderivative(f), g, grid.antiderivative(g))
        first = moment(pairs[:2], pairs[:2])
        (h,) = flow.pairs(grid.antiderivative(first))
        return [
            scale(2.0, moment(pairs[:2], pairs[2:])),
            scale(-2.0, averaged(flow, stage.middle, first, pairs[0], h)),
        ]

    return products


DEFECTS = {
    "kdv": Defect(_kdv, 3, 2),
    "cnls": Defect(_cnls, 3, 4),
    "qnls": Defect(_qnls, 2, 0, 0.25),
}
