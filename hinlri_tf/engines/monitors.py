"""Monitors: they watch each step for a blow-up, a coarse grid, and functions out of range.

The *mass* is the mean of |u|^2. The *spectral tail* is the part of it in a grid's outermost modes.
"""

import functools
from typing import NamedTuple

import numpy as np

from hinlri_tf.engines.progress import Progress
from hinlri_tf.equations import Equation
from hinlri_tf.spectral import TAIL_START, Box, Tensor, abs2, ops

# An error is relative to the field's norm at its time, or to this fraction of its largest norm if
# that is more. Near a time at which the field is zero, no number of steps would do otherwise.
SMALLEST_NORM = 1e-3
TINY = np.float64(1e-280)  # Added to a divisor that may be zero.
_GROWTH = 3.0  # A run has blown up if a mass that should be kept has grown by this factor.
_OVERFLOW = np.float64(1e120)  # Any run has blown up if its mass passes this.


class Measures(NamedTuple):
    """What is measured of a state.

    Attributes:
      power: |c|^2 for each coefficient.
      mass: The sum of `power` over all modes.
      tail_mass: The sum of `power` over the outermost modes.
      scale: The mass against which errors and tails are measured. See `SMALLEST_NORM`.
      tail: `tail_mass` over `scale`.
      extrapolation: The value of `Equation.extrapolation`.
    """

    power: Tensor
    mass: Tensor
    tail_mass: Tensor
    scale: Tensor
    tail: Tensor
    extrapolation: Tensor


class Monitors:
    """The monitors of an equation on a grid."""

    def __init__(self, equation: Equation, grid: Box) -> None:
        self.equation, self.grid = equation, grid
        self._outermost = grid.beyond(TAIL_START) * (grid.multiplicity if grid.real else 1.0)

    def measure(self, state: Tensor, peak_mass: Tensor) -> Measures:
        """The measures of a state, in a run whose largest mass so far is `peak_mass`."""
        power = abs2(state)
        mass = self.grid.total(power)
        tail_mass = ops.reduce_sum(power * self._outermost, -1, keepdims=True)
        scale = mass + SMALLEST_NORM**2 * peak_mass + TINY
        extrapolation = self.equation.extrapolation(self.grid, state)
        return Measures(power, mass, tail_mass, scale, tail_mass / scale, extrapolation)

    def is_sound(self, mass: Tensor, mass_before: Tensor, initial_mass: Tensor) -> Tensor:
        """Whether a step has left a mass that is finite, and that the equation could have given."""
        is_finite = mass <= _OVERFLOW
        if self.equation.conservative:
            return is_finite & (mass <= _GROWTH * initial_mass)
        if self.equation.largest_growth < np.inf:
            return is_finite & (mass <= self.equation.largest_growth * mass_before)
        return is_finite

    def largest_tail(self, measures: Measures) -> Tensor:
        """The largest tail of any one field over that field's own mass, whatever its unit."""
        if self.grid.fields == 1:
            return measures.tail
        one, faintest = self.grid.of_one_field, self.equation.round_off_mass_fraction
        outermost, mass = one.beyond(TAIL_START).astype(float), measures.mass + TINY
        tails = [
            one.total(x * outermost) / (measures.scale * (one.total(x) / mass + faintest) + TINY)
            for x in self.grid.split(measures.power)[0]
        ]
        return functools.reduce(ops.maximum, tails)


def with_peaks(now: Progress, measures: Measures, is_taken: Tensor) -> Progress:
    """The progress with its largest values brought up to date, where a step `is_taken`."""

    def peak(old: Tensor, new: Tensor) -> Tensor:
        return ops.where(is_taken, ops.maximum(new, old), old)

    return now._replace(
        tail=peak(now.tail, measures.tail),
        peak_mass=peak(now.peak_mass, measures.mass),
        peak_tail_mass=peak(now.peak_tail_mass, measures.tail_mass),
        extrapolation=peak(now.extrapolation, measures.extrapolation),
    )
