"""What a low-regularity step needs to know of an equation."""

import abc
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.spectral import Box, Operator, Tensor


class Stage(NamedTuple):
    """What a corrector sees of a step. All but `shift` are coefficients in the twisted frame."""

    start: Tensor  # The state before the step.
    middle: Tensor  # The state w at which the increment was taken.
    increment: Tensor  # j = J(w).
    residual: Tensor  # How much the last Picard iteration changed j.
    shift: Tensor  # The resonant phase theta of the step, or None.


class Form(abc.ABC):
    """An equation's nonlinear term, integrated along the linear flow."""

    exact = True  # Whether J is exact at first order in the field.
    cost = 1.0  # The work of J, relative to a form whose phases factorize.
    lacks_resonances = False  # Whether J and theta leave out interactions that do not oscillate.

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    def applies(self) -> bool:
        """Whether the equation is of the kind that this form was derived for."""
        return True

    def decisions(self, grid: Box) -> Hashable:
        """What the step on `grid` reads from the values of the equation's `inputs`."""
        return ()

    @abc.abstractmethod
    def increment(self, grid: Box, tau: Tensor) -> Operator:
        """Builds J(w): the twisted nonlinear term integrated over a step, with w frozen."""

    def shift(self, grid: Box, tau: Tensor) -> Operator | None:
        """Builds theta(c), the phase that exact resonances add and J misses; None if theta is 0."""
        return None

    def remainder(self, grid: Box, c: np.ndarray, duration: float) -> Callable[[float], float]:
        """Builds the map from a step to the relative error due to interactions that are left out.

        The error is for runs of length `duration` from the batch `c`. Runs with other steps have
        much the same error, so comparing two runs does not show it.
        """
        return lambda tau: 0.0

    def explicit_increment(self, grid: Box, tau: Tensor) -> Operator:
        """Builds the increment of the first-order resonance scheme `res1`."""
        return self.increment(grid, tau)
