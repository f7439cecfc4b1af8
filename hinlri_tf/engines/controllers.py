"""Controllers: how long each step is, and whether its result is accepted.

A controller makes an `Attempt` and, once the monitors have measured that, gives a `Verdict`.
Lengths are in units of the run's step tau.
"""

from typing import NamedTuple

import numpy as np

from hinlri_tf.engines.monitors import TINY
from hinlri_tf.engines.progress import Progress, StepParameters
from hinlri_tf.equations import Equation
from hinlri_tf.language.algebra import Unknown
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, ops, scale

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


class FixedSteps:
    """The controller whose every step is tau. A step that blows up ends the run."""

    def __init__(self, step: Operator) -> None:
        self.step = step

    def first_memory(self, state: Tensor) -> tuple[Tensor, ...]:
        """The memory before the first step."""
        return ()

    def attempt(self, now: Progress, goal: Tensor, memory: tuple[Tensor, ...]) -> Attempt:
        """The next step towards the clock's value `goal`."""
        return Attempt(self.step(now.state), 1.0)

    def verdict(self, now: Progress, attempt: Attempt, is_sound: Tensor, mass: Tensor) -> Verdict:
        """Judges an attempt. `is_sound` says that it has not blown up; `mass` sets the scale."""
        return Verdict(now, is_sound, ~is_sound)


def noise_sizes(equation: Equation, grid: Box) -> list[int]:
    """The sizes of the parts of a row of noise: a state's kick, and then each noise's modes."""
    system, modes = equation.system, grid.of_one_field.size
    sizes = [1 if system.noise[x] == "uniform" else modes for x in system.multiplicative_noises]
    return [grid.size * system.has_additive_noise, *sizes]


class NoisySteps(FixedSteps):
    """Fixed steps, each with a row of noise.

    Multiplicative noise is constant during a step, which gives Stratonovich's rule (Wong and Zakai
    1965). Additive noise is a kick Z, which has been integrated against the linear flow E already.
    The step is c -> step(c + a Z) + (1 - E a) Z, with a = conj(E) / (1 + |E|^2). That is exact for
    a linear equation, and lets the nonlinear terms see half of the kick unless it is damped away.
    """

    def __init__(
        self, equation: Equation, grid: Box, scheme: Scheme, parameters: StepParameters
    ) -> None:
        self._equation, self._grid, self._parameters = equation, grid, parameters
        self._modes: dict[Unknown, Tensor] = {}  # Those of each noise, in the present step.
        super().__init__(scheme.build(equation.with_noise(self._modes_on), grid, parameters.tau))
        flow = equation.propagator(grid, parameters.tau)
        self._after = 1 / (1 + abs2(flow))
        self._before = scale(self._after, ops.conj(flow))

    def _modes_on(self, grid: Box) -> dict[Unknown, Tensor]:
        return {key: self._grid.of_one_field.resize(x, grid) for key, x in self._modes.items()}

    def attempt(self, now: Progress, goal: Tensor, memory: tuple[Tensor, ...]) -> Attempt:
        """The next step. `memory` holds its row of noise."""
        equation, grid, row = self._equation, self._grid, memory[0]
        ends = np.cumsum([0, *noise_sizes(equation, grid)]).tolist()
        for name, start, stop in zip(
            equation.system.multiplicative_noises, ends[1:], ends[2:], strict=False
        ):
            missing = grid.of_one_field.size - (stop - start)
            part = row[..., start:stop]
            self._modes[name, 0] = ops.pad_end(part, missing) if missing else part
        if not ends[1]:
            return Attempt(self.step(now.state), 1.0)
        kick = row[..., : ends[1]]
        if equation.varying_dispersions:
            middle = grid.split(now.state)[1] + self._parameters.tau / 2
            kick = grid.join(equation.dispersed(grid, grid.split(kick)[0], middle, -1), 0.0)
        return Attempt(self.step(now.state + self._before * kick) + scale(self._after, kick), 1.0)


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

    def verdict(self, now: Progress, attempt: Attempt, is_sound: Tensor, mass: Tensor) -> Verdict:
        squared_error = self.grid.mass(attempt.error) / (self.parameters.tolerance**2 * mass)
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
