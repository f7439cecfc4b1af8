"""The description of a time-stepping scheme."""

import dataclasses
from collections.abc import Callable

from hinlri_tf.equations import Equation
from hinlri_tf.ops import Tensor
from hinlri_tf.spectral import Grid, Operator

Builder = Callable[[Equation, Grid, Tensor], Operator]


@dataclasses.dataclass(frozen=True)
class Scheme:
    """A one-step method.

    Attributes:
      name: The value of `method` that selects it.
      build: Makes the step, from coefficients to coefficients, for an equation, grid and step.
      order: Its order of convergence on smooth data, the lowest among its equations.
      equations: The names of the equations it exists for; None for all.
      failure: What it means when a step comes out non-finite.
      effort: Roughly how many `midpoint` steps one step of a given size costs in NumPy.
    """

    name: str
    build: Builder
    order: int
    equations: tuple[str, ...] | None = None
    failure: str = "the solution blew up or the step is unstable"
    effort: Callable[[float], float] = lambda tau: 1.0

    def supports(self, equation: Equation) -> bool:
        """Whether the scheme exists for this equation."""
        return self.equations is None or equation.name in self.equations
