"""Runge-Kutta methods in the frame of the linear flow (Lawson 1967), as Butcher tableaux."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hinlri_tf.equations import Equation
from hinlri_tf.schemes.base import Scheme
from hinlri_tf.spectral import Box, Operator, Tensor, scale


class Tableau(NamedTuple):
    """The Butcher tableau of an explicit Runge-Kutta method. Times are fractions of the step."""

    nodes: Sequence[float]  # The times of the stages after the first.
    rows: Sequence[Sequence[float]]  # The weights of each stage after the first, then of the step.
    centre: float = 0.0  # The time at which the stages are summed.
    error: Sequence[float] = ()  # The error estimate's weights of the stages and of N(new state).

    def build(self, equation: Equation, grid: Box, tau: Tensor) -> Operator:
        """Builds the step of length `tau`."""
        flow = self._flow(equation, grid, tau)
        term = functools.partial(equation.nonlinear, grid)
        return lambda c: self._stages(flow, term, tau, c, term(c))[0]

    def attempt(
        self, equation: Equation, grid: Box, tau: Tensor, c: Tensor, k: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Steps from `c`, given k = N(c). Returns the new state, N of it, and the step's error."""
        flow = self._flow(equation, grid, tau)
        term = functools.partial(equation.nonlinear, grid)
        new, combine = self._stages(flow, term, tau, c, k)
        k = term(new)
        return new, k, combine(0.0, self.error[:-1], 1.0) + scale(self.error[-1] * tau, k)

    def _flow(
        self, equation: Equation, grid: Box, tau: Tensor
    ) -> Callable[[float, Tensor], Tensor]:
        """Builds flow(span, c), the linear flow over each fraction of the step that is needed."""
        spans = {node - self.centre for node in (*self.nodes, 1.0)}
        spans |= {self.centre - node for node in (0.0, *self.nodes) if node < 1}
        flows = {span: equation.propagator(grid, tau, span) for span in sorted(spans - {0})}
        return lambda span, c: flows[span] * c

    def _stages(
        self,
        flow: Callable[[float, Tensor], Tensor],
        term: Operator,
        tau: Tensor,
        c: Tensor,
        k: Tensor,
    ) -> tuple[Tensor, Callable[[Tensor, Sequence[float], float], Tensor]]:
        """The new state, and a function that sums the stages with other weights. k is N(c)."""

        def move(span: float, x: Tensor) -> Tensor:
            return flow(span, x) if span else x

        def weigh(total: Tensor, weights: Sequence[float], terms: list[Tensor]) -> Tensor:
            pairs = zip(weights, terms, strict=False)
            return sum((scale(weight * tau, x) for weight, x in pairs if weight), total)

        def combine(start: Tensor, weights: Sequence[float], node: float) -> Tensor:
            moved = move(node - self.centre, weigh(start, weights, early))
            return weigh(moved, weights[len(early) :], late)

        # Terms taken at the end of the step stay there, which saves moving them to and fro.
        c, early = move(self.centre, c), [move(self.centre, k)]
        late: list[Tensor] = []
        for node, row in zip(self.nodes, self.rows, strict=False):
            k = term(combine(c, row, node))
            if node == 1:
                late.append(k)
            else:
                early.append(move(self.centre - node, k))
        return combine(c, self.rows[-1], 1.0), combine


EULER = Tableau([], [[1]])
RK4 = Tableau(
    [1 / 2, 1 / 2, 1], [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]], centre=1 / 2
)
# Dormand and Prince (1980).
DP5 = Tableau(
    [1 / 5, 3 / 10, 4 / 5, 8 / 9, 1],
    [
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    error=[71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
)

LAWSON1 = Scheme("lawson1", EULER.build, order=1, cost=1.2, family="lawson")
LAWSON4 = Scheme("lawson4", RK4.build, order=4, cost=4.4, family="lawson")
LAWSON5 = Scheme("lawson5", DP5.build, order=5, cost=9.5, family="lawson", attempt=DP5.attempt)
