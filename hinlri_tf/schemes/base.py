"""The description of a time-stepping scheme."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.spectral import Box, Operator, Tensor
from hinlri_tf.support.lazy import tf

Builder = Callable[[Equation, Box, Tensor], Operator]  # The last argument is the step tau.
# Maps (equation, grid, tau, c, N(c)) to the new state, its nonlinear term, and the step's error.
Attempt = Callable[[Equation, Box, Tensor, Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]


@dataclasses.dataclass(frozen=True, eq=False)
class Scheme:
    """A one-step method.

    Attributes:
      name: The value of `method` that selects the scheme.
      build: Makes the step, from coefficients to coefficients, for an equation, grid and step.
      order: The order of convergence on smooth data, the lowest among the scheme's equations.
      supports: Whether the scheme exists for an equation.
      failure: The reason to report when a step comes out non-finite.
      cost: Roughly how many evaluations of the nonlinear term a step is worth.
      overhead: The counted work of a step that does not grow with the grid.
      family: "lri", "lawson", "etd" or "splitting". Each has its own kind of error.
      has_traced_weights: Whether the scheme's weights can change, as in training.
      attempt: The step with an estimate of its own error, if the scheme has one.
      band: The highest mode up to which a corrector resolves the step in time; 0 if there is none.
      key: Is equal for corrected steps that can share a recording, whatever their parameters.
      programs: For a scheme that runs different code at different steps: lists the variants as
        pairs (the longest step served, the variant), from the shortest steps up.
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
    key: Hashable = None
    programs: Callable[[Equation, Box], list[tuple[float, "Scheme"]]] | None = None

    def at(self, equation: Equation, grid: Box, tau: float) -> "Scheme":
        """The variant of the scheme that serves the step `tau`; itself if it has no variants."""
        programs = self.programs(equation, grid) if self.programs else []
        return next((scheme for longest, scheme in programs if abs(tau) <= longest), self)

    def longest_in_band(self, equation: Equation, grid: Box, tau: float) -> float:
        """The longest step with the same band as `tau`; 0 for no band, or for the whole grid."""
        programs = self.programs(equation, grid) if self.programs else []
        longest, scheme = next((x for x in programs if abs(tau) <= x[0]), (0.0, self))
        return longest if 0 < scheme.band < grid.kmax else 0.0

    def switch(
        self, equation: Equation, grid: Box, tau: Tensor, run: Callable[["Scheme"], Any]
    ) -> Any:
        """Calls `run` with the variant that serves the longest step in the tensor `tau`."""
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
        """Whether the scheme integrates the nonlinear term's phases, rather than sampling it.

        A scheme that only samples the term can do so on any grid.
        """
        return self.family == "lri"


def only(*names: str) -> Callable[[Equation], bool]:
    """Builds `Scheme.supports` for a scheme that was derived for the equations `names` alone."""
    return lambda equation: equation.name in names
