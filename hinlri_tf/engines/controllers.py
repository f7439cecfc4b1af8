"""Controllers: how long each step is, and whether its result is accepted.

A controller makes an `Attempt` and, once the monitors have measured that, gives a `Verdict`.
Lengths are in units of the run's step tau.
"""

from typing import NamedTuple

import numpy as np

from hinlri_tf.engines.monitors import TINY
from hinlri_tf.engines.progress import Progress, StepParameters
from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box, Operator, Tensor, ops

# A safety factor for the next adaptive step, and the limits of that step's ratio to the last.
_SAFETY, _LEAST_FACTOR, _LARGEST_FACTOR = 0.9, np.float64(0.2), np.float64(3)
_ERROR_ORDER = 5  # The power of the step with which an attempt's own error estimate falls.
_SHORTEST = 1e-13  # An adaptive step that shrinks past this has failed.
_SETTLED_FACTOR = 1.2  # A step that could grow by more was not limited by its error.


class Attempt(NamedTuple):
    """A step that is not yet accepted.

    Attributes:
      state: The state after the step.
      length: The step's length, in units of tau.
      memory: What the controller keeps for the next step, if this one is accepted.
      error: An estimate of the step's error, as coefficients.
    """

    state: Tensor
    length: Tensor
    memory: tuple[Tensor, ...] = ()
    error: Tensor = None


class Verdict(NamedTuple):
    """The progress with the next step's length, and whether to accept an attempt or to give up."""

    progress: Progress
    accepted: Tensor
    failed: Tensor


class FixedSteps(NamedTuple):
    """The controller whose every step is tau. A step that blows up ends the run."""

    step: Operator

    def first_memory(self, state: Tensor) -> tuple[Tensor, ...]:
        """The memory before the first step."""
        return ()

    def attempt(self, now: Progress, goal: Tensor, memory: tuple[Tensor, ...]) -> Attempt:
        """The next step towards the clock's value `goal`."""
        return Attempt(self.step(now.state), 1.0)

    def verdict(self, now: Progress, attempt: Attempt, is_sound: Tensor, scale: Tensor) -> Verdict:
        """Judges an attempt. `is_sound` says that it has not blown up; `scale` is its mass."""
        return Verdict(now, is_sound, ~is_sound)


class AdaptiveSteps(NamedTuple):
    """The controller for a scheme that estimates its error, with the methods of `FixedSteps`.

    With e the error over the tolerance, the next step is 0.9 e^(-1/5) times the last, within limits
    (Hairer, Norsett and Wanner 1993, II.4). The memory is the nonlinear term at the present state.
    """

    equation: Equation
    grid: Box
    scheme: Scheme
    parameters: StepParameters

    def first_memory(self, state: Tensor) -> tuple[Tensor, ...]:
        return (self.equation.nonlinear(self.grid, state),)

    def attempt(self, now: Progress, goal: Tensor, memory: tuple[Tensor, ...]) -> Attempt:
        assert self.scheme.attempt
        length = ops.minimum(now.next_step, goal - now.clock)
        state, term, error = self.scheme.attempt(
            self.equation, self.grid, length * self.parameters.tau, now.state, *memory
        )
        return Attempt(state, length, (term,), error)

    def verdict(self, now: Progress, attempt: Attempt, is_sound: Tensor, scale: Tensor) -> Verdict:
        squared_error = self.grid.mass(attempt.error) / (self.parameters.tolerance**2 * scale)
        squared_error = ops.where(is_sound, squared_error, np.float64(1e10))
        factor = _SAFETY * ops.exp(-0.5 / _ERROR_ORDER * ops.log(squared_error + TINY))
        wanted = attempt.length * ops.minimum(ops.maximum(factor, _LEAST_FACTOR), _LARGEST_FACTOR)
        wanted = ops.minimum(wanted, np.float64(1))
        # A step that was cut short to end at an output time says little about the next.
        accepted, is_whole = squared_error <= 1, attempt.length >= now.next_step
        next_step = ops.where(accepted & ~is_whole, ops.maximum(now.next_step, wanted), wanted)
        shortest = ops.where(
            accepted & is_whole & (factor < _SETTLED_FACTOR),
            ops.minimum(now.shortest_step, attempt.length),
            now.shortest_step,
        )
        progress = now._replace(next_step=next_step, shortest_step=shortest)
        return Verdict(progress, accepted, next_step < _SHORTEST)
