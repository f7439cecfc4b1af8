"""The description of a time-stepping scheme."""

import dataclasses
from collections.abc import Callable
from typing import Any

from hinlri_tf.equations import Equation
from hinlri_tf.spectral import Operator
from hinlri_tf.spectral.ops import Tensor

Builder = Callable[[Any, Any, Tensor], Operator]  # Of an equation, its grid and a step.
# From a state, its nonlinear term and a step: the new state, its term, and the step's error.
Attempt = Callable[[Any, Any, Tensor, Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]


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
      live: Whether its weights can change, as in training.
      attempt: The step with an estimate of its own error, if the scheme has one.
    """

    name: str
    build: Builder
    order: int
    supports: Callable[[Equation], bool] = lambda equation: True
    failure: str = "the solution blew up or the step is unstable"
    cost: float = 7.5
    overhead: float = 0.0
    family: str = "lri"
    live: bool = False
    attempt: Attempt | None = None

    @property
    def classical(self) -> bool:
        """Whether it only samples the nonlinear term, and so runs on any grid, padded or not."""
        return self.family != "lri"


def only(*names: str) -> Callable[[Equation], bool]:
    """`supports` for a scheme that was derived for these equations."""
    return lambda equation: equation.name in names
