"""The low-regularity midpoint step with its resonant shift, and the schemes made from it."""

import dataclasses
from collections.abc import Callable

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import forms
from hinlri_tf.schemes.base import Scheme
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.spectral import Box, Operator, Tensor, as_complex, ops, rotation, scale

Correction = Callable[[Stage], Tensor]

_MAX_ITERATIONS = 100
_CONVERGED = 1e-15  # The change of the increment, relative to the field, that ends the iteration.
_STALLED = 1e-13  # A change this small that no longer shrinks is round-off.


@dataclasses.dataclass(frozen=True)
class Iteration:
    """The alternating spectral-neural iteration (docs/method.md, "One step").

    With no corrector it is an analytic scheme. The step is c -> U(tau) h (h c + j), where
    h = exp(i theta / 2), and j starts as J(h c) and is iterated as j -> J(h c + j / 2).

    Attributes:
      iterations: M, the number of Picard iterations after the predictor.
      period: kappa; the corrector acts on every iteration whose number is a multiple of kappa.
        With M = 0 it acts once, on the predictor.
      shift: Whether to apply the resonant phase theta.
      explicit: Whether to take the increment of `res1` in place of J.
    """

    iterations: int = 1
    period: int = 1
    shift: bool = True
    explicit: bool = False

    def build(
        self,
        equation: Equation,
        grid: Box,
        tau: Tensor,
        correction: Correction | None = None,
        phase: Operator | None = None,
    ) -> Operator:
        """Makes the step. `correction` is added to the increment, and `phase` to theta."""
        forward = equation.propagator(grid, tau)
        twisted = self.twisted(equation, grid, tau, correction, phase)
        return lambda c: forward * twisted(c)

    def twisted(
        self,
        equation: Equation,
        grid: Box,
        tau: Tensor,
        correction: Correction | None = None,
        phase: Operator | None = None,
    ) -> Operator:
        """Makes the step without its final linear flow."""
        form = forms.of(equation)
        increment = (form.explicit_increment if self.explicit else form.increment)(grid, tau)
        shift = form.shift(grid, tau) if self.shift else None
        phases = [part for part in (shift, phase) if part is not None]

        def step(start: Tensor) -> Tensor:
            theta: Tensor = sum(part(start) for part in phases) if phases else None
            half = rotation(theta / 2) if phases else None
            c = start * half if phases else start
            j = increment(c)
            if correction and not self.iterations:
                j += correction(Stage(start, c, j, j, theta))
            for m in range(1, self.iterations + 1):
                middle = c + scale(0.5, j)
                previous, j = j, increment(middle)
                if correction and m % self.period == 0:
                    j += correction(Stage(start, middle, j, j - previous, theta))
            return (c + j) * half if phases else c + j

        return step


def _implicit(equation: Equation, grid: Box, tau: Tensor) -> Operator:
    """The midpoint step iterated to convergence. A field that does not converge becomes NaN."""
    forward = equation.propagator(grid, tau)
    increment, shift = forms.of(equation).increment(grid, tau), forms.of(equation).shift(grid, tau)

    def step(start: Tensor) -> Tensor:
        half = rotation(shift(start) / 2) if shift else 1.0
        c = start * half
        mass = grid.mass(c)

        def has_converged(change: Tensor, before: Tensor) -> Tensor:
            stalled = (change >= before) & (change <= _STALLED**2 * mass)
            return stalled | (change <= _CONVERGED**2 * mass)

        def iterate(j: Tensor, change: Tensor, done: Tensor) -> list[Tensor]:
            new = increment(c + scale(0.5, j))
            new_change = grid.mass(new - j)
            return [new, new_change, done | has_converged(new_change, change)]

        j, _, done = ops.while_loop(
            lambda j, change, done: ~ops.reduce_all(done),
            iterate,
            [increment(c), mass + np.inf, mass < 0],
            maximum_iterations=_MAX_ITERATIONS,
        )
        return ops.where(done, forward * half * (c + j), as_complex(np.nan))

    return step


EXPLICIT = Iteration(iterations=0, shift=False, explicit=True)

MIDPOINT = Scheme("midpoint", Iteration().build, order=2, supports=forms.exists)
IMPLICIT = Scheme(
    "implicit",
    _implicit,
    order=2,
    supports=forms.exists,
    failure="the implicit step did not converge",
    cost=25.0,
)
# Hofmanova and Schratz (2017) for KdV; Ostermann and Schratz (2018) for Schroedinger equations.
RES1 = Scheme("res1", EXPLICIT.build, order=1, supports=forms.exists)
