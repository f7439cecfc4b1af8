"""What the loop of `loop.py` carries from step to step, and what it is given for a whole run."""

from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.spectral import Tensor


class Progress(NamedTuple):
    """How far each member of a batch has got. Resume folders store the numbers in this order.

    Attributes:
      state: The coefficients (batch, modes) after the last accepted step. All else is (batch, 1).
      clock: The time, in units of the step tau.
      steps: The number of steps that were tried, with any rejected ones.
      tail: The largest fraction of the mass that has been in the grid's outermost modes.
      under_resolved: 1 once the spectral tail has passed `StepParameters.tail_limit`.
      failed: 1 once the solution has blown up, or an adaptive step has shrunk to nothing.
      next_step: The next adaptive step, in units of tau, which is the longest allowed.
      shortest_step: The shortest adaptive step so far that the error has called for.
      peak_mass: The largest mass so far.
      peak_tail_mass: The largest mass so far in the outermost modes.
      extrapolation: The largest value so far of `Equation.extrapolation`.
    """

    state: Tensor
    clock: Tensor = 0.0
    steps: Tensor = 0.0
    tail: Tensor = 0.0
    under_resolved: Tensor = 0.0
    failed: Tensor = 0.0
    next_step: Tensor = 1.0
    shortest_step: Tensor = 1.0
    peak_mass: Tensor = 0.0
    peak_tail_mass: Tensor = 0.0
    extrapolation: Tensor = 0.0


class StepParameters(NamedTuple):
    """The inputs of a recorded loop that stay fixed during a call. New values record nothing anew.

    Attributes:
      tau: The step, in the equation's time.
      initial_mass: The mass at the start of the run.
      initial_state: The state at the start, if its invariants are to be restored after each step.
      budget: The value of `Progress.steps` at which to pause.
      tail_limit: The fraction of the mass that the outermost modes may hold.
      tolerance: The relative error that is allowed to one adaptive step.
      stagger: 1 if the fields are shifted by part of a cell, as in `Equation.staggered`.
      start_time: The time at which the clock was 0, for a non-autonomous equation.
      values: The equation's `input_values`, or None to take those that it was made with.
      noise: The rows that `controllers.NoisySteps` takes. An engine is given them as an array
        (steps, entries), and gives the loop a function from the `Progress` to the next row.
    """

    tau: Tensor
    initial_mass: Tensor
    initial_state: Tensor = 0.0
    budget: Tensor = np.inf
    tail_limit: Tensor = np.inf
    tolerance: Tensor = 0.0
    stagger: Tensor = 0.0
    start_time: Tensor = 0.0
    values: Tensor = None
    noise: Any = None
