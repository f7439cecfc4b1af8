"""The grids through which a classical run passes, by one rule.

A run starts on the first grid that holds its fields, and takes the next when the spectral tail of
any field, its norm in the outermost modes, passes that grid's limit. Within a grid that the caller
gave, the limit of a narrower one is round-off. No grid but the last is padded, since the coarser
run's shifted points show what aliases.
"""

import math

import numpy as np

from hinlri_tf.engines import is_fast
from hinlri_tf.planning import demands
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import TAIL_START, Box, fast_size

_ROUND_OFF_TAIL = 1e-13  # Thousands of steps leave about a tenth of this in the tail.
# The tail limits, over the tolerance. What aliases is some hundred times less than the tail.
_UNPADDED_TAIL, _AUTOMATIC_TAIL, _CAUTIOUS_TAIL = 10.0, 0.25, 1e-3

Grids = dict[Box, float]  # Each grid with its tail limit, narrowest first.


def narrower(problem: Problem, change: float) -> list[Box]:
    """The narrower grids that hold the initial fields and all modes that could grow or resonate.

    `change` is the nonlinear rate of change times the length of the run.
    """
    whole, system, spectrum = problem.grid, problem.system, problem.spectrum
    if system.uses("name") & set(system.arrays):
        return []
    tail = _AUTOMATIC_TAIL * problem.tolerance if problem.least_shape else _ROUND_OFF_TAIL
    least = max(spectrum.widest_gap, spectrum.extent(tail) / TAIL_START)
    grids = [grid for grid in whole.narrower if grid.fraction_of(whole) >= least]
    if not problem.least_shape:
        needed = 0 if problem.equation.uniform or not grids else demands.points(problem, tail)
        return [grid for grid in grids if np.all(np.array(grid.points(1)) >= needed)]
    first = whole.with_points(problem.frame.points_for(problem.least_shape))
    if any(isinstance(x, np.ndarray) for x in problem.initial.values()):
        grids.insert(0, first)  # Samples stay on their own grid, if that will do.
    least = max(
        least, first.fraction_of(whole), demands.unstable_modes(problem, change, tail) / TAIL_START
    )
    grids = [grid for grid in dict.fromkeys(grids) if least <= grid.fraction_of(whole) < 1]
    return list(filter(demands.Resonances(problem).are_clear_of, grids))


def grids(problem: Problem, narrower: list[Box], cautious: bool) -> Grids:
    """The grids of a run with their tail limits, of which the first may be those in `narrower`.

    A run is `cautious` about aliasing once more steps have failed to lower the error.
    """
    whole, equation, tolerance = problem.grid, problem.equation, problem.tolerance
    # Double aliasing is measured only where the equation is the same at every point.
    if (
        problem.conserve
        or problem.padding
        or problem.system.noise
        or (equation.has_nested_operator and not equation.uniform)
    ):
        return {whole: math.inf}
    unpadded = whole.with_points(
        tuple(n if is_fast(n) else fast_size(n, 4) for n in problem.frame.points)
    )
    narrower = [] if problem.on_gpu else narrower  # A run on a GPU keeps to one grid.
    if problem.least_shape:  # An automatic grid takes more points rather than padding.
        limit = (_CAUTIOUS_TAIL if cautious else _AUTOMATIC_TAIL) * tolerance
        return dict.fromkeys([*narrower, unpadded], limit)
    limit = _UNPADDED_TAIL * tolerance
    if cautious or problem.spectrum.extent(limit) > TAIL_START:
        return {whole: math.inf}
    if problem.on_gpu:
        return {unpadded: math.inf}
    return dict.fromkeys(narrower, _ROUND_OFF_TAIL) | {unpadded: limit, whole: math.inf}
