"""Counted work, by which the solver plans. It never reads a clock, so its results are repeatable.

The unit is about a microsecond of one core, fitted to the native engine on a 2 GHz Xeon.
"""

import functools
import math

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.solver.problem import Problem
from hinlri_tf.spectral import Box, Modes

_BANDED = 3.0  # A formula's low-regularity step, over a tuned one.
_RUN = 200.0  # What Python spends on any run.


@functools.lru_cache(maxsize=1024)
def of_step(equation: Equation, grid: Modes, scheme: Scheme) -> float:
    """The work of one step of one field."""
    points = grid.product_points(equation.degree)
    term = 1.0 + 0.0013 * points * math.log2(points) * (0.6 if grid.real else 1.0)
    if isinstance(grid, Box):
        term *= grid.fields * (1.3 if scheme.classical else _BANDED)
    return scheme.cost * term + scheme.overhead


def of_run(problem: Problem, grid: Modes, scheme: Scheme, steps: float) -> float:
    """The work of a run of one field. A network's filters take as long as a dozen steps."""
    scheme = scheme.at(problem.equation, grid, problem.duration / max(steps, 1))
    return _RUN + 12 * scheme.overhead + (steps + 1) * of_step(problem.equation, grid, scheme)
