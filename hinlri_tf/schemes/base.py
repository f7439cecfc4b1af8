"""The description of a time-stepping scheme."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.spectral import Box, Operator, Tensor
from hinlri_tf.support.lazy import tf

Builder = Callable[[Equation, Box, Tensor], Operator]  # The last argument is the step.
# From a state, its nonlinear term and a step: the new state, its term, and the step's error.
Attempt = Callable[[Equation, Box, Tensor, Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]


@dataclasses.dataclass(frozen=True, eq=False)
class Scheme:
    """A one-step method.

    Attributes:
      name: The value of `method` that selects it.
      build: Makes the step, from coefficients to coefficients, for an equation, grid and step.
      order: Its order of convergence on smooth data, the lowest among its equations.
      supports: Whether it exists for an equation.
      failure: What it means when a step comes out non-finite.
      cost: Roughly how many evaluations of the nonlinear term a step is worth.
      overhead: The counted work of a step that does not grow with the grid.
      family: "lri", "lawson", "etd" or "splitting". Each has its own kind of error.
      has_traced_weights: Whether its weights can change, as in training.
      attempt: The step with an estimate of its own error, if the scheme has one.
      band: The highest mode up to which a corrector resolves the step in time; 0 if there is none.
      programs: For a scheme whose program depends on the step: each program, after the longest step
        that it serves, in rising order.
    """

    name: str
    build: Builder
    order: int
    supports: Callable[[Equation], bool] = lambda equation: True
    failure: str = "the solution blew up or the step is unstable"
    cost: float = 7.5
    overhead: float = 0.0
    family: str = "lri"
    has_traced_weights: bool = False
    attempt: Attempt | None = None
    band: int = 0
    programs: Callable[[Equation, Box], list[tuple[float, "Scheme"]]] | None = None

    def at(self, equation: Equation, grid: Box, tau: float) -> "Scheme":
        """The scheme to run at a step."""
        programs = self.programs(equation, grid) if self.programs else []
        return next((scheme for longest, scheme in programs if abs(tau) <= longest), self)

    def longest_in_band(self, equation: Equation, grid: Box, tau: float) -> float:
        """The longest step that has the band of `tau`; 0 if that is none, or the whole grid."""
        programs = self.programs(equation, grid) if self.programs else []
        longest, scheme = next((x for x in programs if abs(tau) <= x[0]), (0.0, self))
        return longest if 0 < scheme.band < grid.kmax else 0.0

    def switch(
        self, equation: Equation, grid: Box, tau: Tensor, run: Callable[["Scheme"], Any]
    ) -> Any:
        """run(the scheme at the longest of the steps in a tensor)."""
        known = tf.get_static_value(tau)
        if not self.programs or known is not None:
            return run(
                self.at(equation, grid, 0.0 if known is None else float(np.abs(known).max()))
            )
        longest, schemes = zip(*self.programs(equation, grid), strict=True)
        index = tf.reduce_sum(tf.cast(tf.reduce_max(tf.abs(tau)) > np.array(longest), tf.int32))
        return tf.switch_case(index, [functools.partial(run, scheme) for scheme in schemes])

    @property
    def low_regularity(self) -> bool:
        """Whether it integrates the term's phases. The others only sample it, on any grid."""
        return self.family == "lri"


def only(*names: str) -> Callable[[Equation], bool]:
    """`supports` for a scheme that was derived for these equations."""
    return lambda equation: equation.name in names
