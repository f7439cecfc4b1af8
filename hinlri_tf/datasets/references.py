"""Reference trajectories, each with an estimate of its own error."""

import dataclasses
import functools
import math

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.running.rollout import distance, rollout
from hinlri_tf.schemes import Scheme, forms
from hinlri_tf.schemes.lawson import LAWSON4
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.spectral import Box

MARGIN = 0.2  # A reference's estimated error must be under this fraction of midpoint's.
_ROUND_OFF = 1e-13  # A reference with an error this small is usable, whatever midpoint's.
_REFINEMENTS = 2  # The most times that a reference's step is halved.
# Refinement stops once this fraction of a batch is usable or has blown up. Refining a whole batch
# for its last one or two fields is not worth the time.
_ENOUGH = 0.75


@dataclasses.dataclass(frozen=True)
class Reference:
    """Trajectories of a batch of fields. Every array has the batch on its first axis.

    Attributes:
      states: The coefficients at each saved time, the initial one included.
      error: The relative L2 distance at the last time from a run with twice the step. That is
        the coarser run's error, so it errs on the high side.
      baseline: The error of `midpoint` at the last time, at the step that is to be corrected.
    """

    states: np.ndarray
    error: np.ndarray
    baseline: np.ndarray

    @property
    def blown_up(self) -> np.ndarray:
        """Which fields did not reach the last time."""
        return ~np.isfinite(self.error + self.baseline)

    @property
    def usable(self) -> np.ndarray:
        """Which references are well under the error that they are to measure."""
        return self.error <= MARGIN * self.baseline + _ROUND_OFF


def choose(equation: Equation, grid: Box, interval: float, steps: int) -> tuple[Scheme, int]:
    """A scheme and an even step count for `interval`, no worse than `steps` of `midpoint`.

    Where the low-regularity integral J is not exact, Lawson RK4 is far better once it resolves
    every phase on the grid, and three of its steps cost about one of `midpoint`.
    """
    resolved = max(4, 2 * math.ceil(interval * np.abs(equation.symbol(grid)).max() / 4))
    if not forms.of(equation).exact and resolved <= 3 * steps:
        return LAWSON4, resolved
    return MIDPOINT, steps + steps % 2


def solve(
    equation: Equation,
    grid: Box,
    c: np.ndarray,
    tau: np.ndarray,
    *,
    stride: int,
    saves: int,
    refinement: int,
) -> Reference:
    """Makes references for a solver that will take steps of `tau`, one value per field.

    Args:
      equation: The canonical equation.
      grid: The modes of `c`.
      c: The initial coefficients, (batch, modes).
      tau: The steps, (batch,).
      stride: The number of steps of `tau` between saved states.
      saves: The number of saved states after the first.
      refinement: The initial ratio of `tau` to the reference's step. That step is
        halved up to twice more while over a quarter of the references are not usable.
    """
    scheme, steps = choose(equation, grid, stride * tau.max(), stride * refinement)
    advance = functools.partial(rollout, equation, grid, scheme)
    uncorrected = rollout(equation, grid, MIDPOINT, c, tau, stride * saves)
    coarse = advance(c, 2 * stride * tau / steps, saves * steps // 2)
    for _ in range(1 + _REFINEMENTS):
        states = [c]
        for _ in range(saves):
            states.append(advance(states[-1], stride * tau / steps, steps))
        error, baseline = (distance(grid, x, states[-1]) for x in (coarse, uncorrected))
        reference = Reference(np.stack(states, axis=1), error, baseline)
        if np.mean(reference.usable | reference.blown_up) >= _ENOUGH:
            break
        coarse, steps = states[-1], 2 * steps
    return reference
