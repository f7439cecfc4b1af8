"""What the distance between two runs proves about the error of the finer.

On rough data the error comes from phases that the step happens to resonate with. It falls
irregularly, and no local estimate can see it, so whole runs are compared.
"""

import math

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box

# The coarser run is to have this many times the error of the finer. With less, their distance is a
# small difference of large errors. With more, it overstates the error of a method of higher order.
CONTRAST = 2.4
# Stiff terms often take an order from a method of fourth or fifth, so no more is relied on.
HIGHEST_TRUSTED_ORDER = 3
LEAST_RATIO = CONTRAST ** (1 / HIGHEST_TRUSTED_ORDER)  # The least ratio of the two runs' steps.
SAFETY = 1.2  # On top of the factor that the argument of `margin` gives.
# Modes that are too fast for both runs err alike. Per unit of norm, their error is taken as
# SHARED_BIAS times that of the modes which only the finer run follows. In all it is taken as at
# most MOST_SHARED_BIAS times the distance of the runs.
SHARED_BIAS, MOST_SHARED_BIAS = 0.4, 10.0
# Along a path, errors fall at first order, or at order 1/2 if several noises multiply the fields.
# They scatter widely, so less is relied on.
_ADDITIVE_ORDER, _MULTIPLICATIVE_ORDER, _NONCOMMUTING_ORDER = 0.6, 0.5, 0.35
ROUND_OFF = 2e-15  # No relative distance of two runs counts as less than this.
# Only a small error can be trusted to fade. After a larger distance than this, both runs may have
# settled on the same wrong state, such as a soliton that should have died.
MAY_FADE = 0.03
UNRELATED = 0.3  # Runs further apart than this say nothing about the error.


def highest_order(equation: Equation) -> float:
    """The highest order of any method: 1 with noise, 2 if the dispersion jumps, or else inf."""
    if equation.system.driving_noises:
        return 1
    return math.inf if all(x.is_smooth for x in equation.varying_dispersions) else 2


def trusted_order(
    equation: Equation, scheme: Scheme, truncates: bool = False, resolution: float = 0.0
) -> float:
    """The power of the step with which a method's error can be relied on to fall.

    Args:
      equation: The equation that is solved.
      scheme: The method.
      truncates: Whether products leave the grid. A splitting cuts them off after each stage, which
        is an error of first order.
      resolution: The number of steps, over the fewest at which no mode resonates. Up to `CONTRAST`,
        the truncation is only a part of the error of a second-order splitting.
    """
    if noises := equation.system.driving_noises:
        if not equation.system.multiplicative_noises:
            return _ADDITIVE_ORDER
        return _NONCOMMUTING_ORDER if noises[1:] else _MULTIPLICATIVE_ORDER
    if scheme.low_regularity or scheme.order == 1:
        return scheme.order / 2  # Rough data halves the order.
    if scheme.family == "splitting" and truncates:
        return 1.5 if scheme.order == 2 and resolution < CONTRAST else 1.0
    return min(scheme.order, HIGHEST_TRUSTED_ORDER, highest_order(equation))


def step_ratio(order: float) -> float:
    """The coarser run's step over the finer's, for errors that fall like the step to `order`."""
    return float(CONTRAST ** (1 / order))


def margin(ratio: float, order: float, unresolved: float = 0.0) -> float:
    """A bound on e / d, for the finer run's error e and the distance d of the two runs.

    `ratio` is that of their steps. If errors fall like the step to `order`, the coarser run's is
    ratio^order e, and so d >= (ratio^order - 1) e. If they are resonant, they are independent and
    fall only at first order, so d^2 = (1 + ratio^2) e^2. What both runs get wrong alike is not in d
    at all: `unresolved` is the norm in modes too fast for both, over that in modes too fast for the
    coarser alone. See docs/error_control.md.
    """
    converging, independent = 1 / (ratio**order - 1), 1 / math.hypot(1, ratio)
    return SAFETY * max(converging, independent, min(SHARED_BIAS * unresolved, MOST_SHARED_BIAS))


def double_aliasing(equation: Equation, grid: Box, c: np.ndarray) -> float:
    """The relative rate of change of states `c` from aliasing that no shift of the points shows.

    What aliases once changes its sign if the points move by half a cell. In a term such as
    u*dx(abs(u)^2), a mode can alias in the inner product and back again in the outer one, and that
    does not. So this is the mean of N(c) over both sets of points, less N(c) with full padding.
    """
    half_cell = np.pi / np.array(grid.points(equation.degree))
    moved, padded = c.copy(), grid.fully_padded
    grid.shift(moved, half_cell)
    between = equation.nonlinear(grid, moved)
    grid.shift(between, -half_cell)
    aliased = grid.resize((equation.nonlinear(grid, c) + between) / 2, padded)
    difference = aliased - equation.nonlinear(padded, grid.resize(c, padded))
    return math.sqrt(np.max(padded.mass(difference) / (grid.mass(c) + 1e-300)))
