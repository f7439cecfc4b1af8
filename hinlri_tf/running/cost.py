"""Counted work, by which the solver plans. It never reads a clock, so its results are repeatable.

The unit is about a microsecond of one core, fitted to the native engine on a 2 GHz Xeon.
"""

import functools
import math

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme, forms
from hinlri_tf.spectral import Box

_FFT_WORK = 0.0013  # The work of a pair of complex transforms of N points, over N log2 N.
_REAL_FACTOR = 0.6  # The work of a real transform over that of a complex one.
_RUN_WORK = 200.0  # The work that Python spends on any run.
_FILTERS = 12  # The work of computing a corrector's filters, over the overhead of one step.


@functools.lru_cache(maxsize=1024)
def of_step(equation: Equation, grid: Box, scheme: Scheme) -> float:
    """The counted work of one step of one member of a batch."""
    points = math.prod(grid.points(equation.degree))
    term = 1 + _FFT_WORK * points * math.log2(points) * (_REAL_FACTOR if grid.real else 1)
    if scheme.low_regularity:
        term *= forms.of(equation).cost
    return scheme.cost * grid.fields * term + scheme.overhead


def of_run(equation: Equation, grid: Box, scheme: Scheme, duration: float, steps: float) -> float:
    """The counted work of `steps` steps of one member, over `duration` in the equation's time."""
    scheme = scheme.at(equation, grid, duration / max(steps, 1))
    return _RUN_WORK + _FILTERS * scheme.overhead + (steps + 1) * of_step(equation, grid, scheme)
