"""Counted work, by which the solver plans. It never reads a clock, so its results are repeatable.

The unit is about a microsecond of one core, fitted to the native engine on a 2 GHz Xeon.
"""

import functools
import math

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme, forms
from hinlri_tf.spectral import Box

_TRANSFORMS = 0.0013  # A pair of complex ones, over N log2 N.
_REAL = 0.6  # Real transforms, over complex ones.
_RUN = 200.0  # What Python spends on any run.
_FILTERS = 12  # A network's filters take as long as the overheads of so many steps.


@functools.lru_cache(maxsize=1024)
def of_step(equation: Equation, grid: Box, scheme: Scheme) -> float:
    """The work of one step of one field."""
    points = math.prod(grid.points(equation.degree))
    term = 1 + _TRANSFORMS * points * math.log2(points) * (_REAL if grid.real else 1)
    if scheme.low_regularity:
        term *= forms.of(equation).cost
    return scheme.cost * grid.fields * term + scheme.overhead


def of_run(equation: Equation, grid: Box, scheme: Scheme, duration: float, steps: float) -> float:
    """The work of a run of one field, over so much of the equation's time."""
    scheme = scheme.at(equation, grid, duration / max(steps, 1))
    return _RUN + _FILTERS * scheme.overhead + (steps + 1) * of_step(equation, grid, scheme)
