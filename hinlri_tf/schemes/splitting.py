"""Splitting methods, for equations whose nonlinear flow is known point by point."""

from collections.abc import Sequence
from typing import NamedTuple

from hinlri_tf.equations import Equation
from hinlri_tf.schemes.base import Scheme
from hinlri_tf.spectral import Box, Operator, Tensor


class Splitting(NamedTuple):
    """The fractions of a step that the two flows take in turn. The linear flow starts and ends."""

    linear: Sequence[float]
    nonlinear: Sequence[float]

    def build(self, equation: Equation, grid: Box, tau: Tensor) -> Operator:
        """Builds the step of length `tau`."""
        flows = {a: equation.propagator(grid, tau, a) for a in sorted(set(self.linear) - {0})}
        split_flows = [
            equation.nonlinear_flow(
                grid, b * tau, (sum(self.linear[: i + 1]) - sum(self.nonlinear[:i])) * tau
            )
            for i, b in enumerate(self.nonlinear)
        ]

        def step(c: Tensor) -> Tensor:
            c = flows[self.linear[0]] * c if self.linear[0] else c
            for split_flow, fraction in zip(split_flows, self.linear[1:], strict=True):
                c = flows[fraction] * split_flow(c)
            return c

        return step

    def scheme(self, name: str, order: int) -> Scheme:
        """The splitting as a `Scheme`. Backward substeps would undo damping, so they exclude it."""
        return Scheme(
            name,
            self.build,
            order,
            lambda equation: equation.splits and not (equation.damped and min(self.linear) < 0),
            cost=1.3 * len(self.nonlinear),
            family="splitting",
        )


# The six-stage method S6 of Blanes and Moan (2002), up to its middle: linear and nonlinear.
_A = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_B = (0.209515106613362, -0.143851773179818, 0.5 - 0.209515106613362 + 0.143851773179818)

LIE = Splitting([0, 1], [1]).scheme("lie", 1)
STRANG = Splitting([1 / 2, 1 / 2], [1]).scheme("strang", 2)  # Strang (1968).
BLANES_MOAN = Splitting([*_A, 1 - 2 * sum(_A), *_A[::-1]], [*_B, *_B[::-1]]).scheme("split4", 4)
