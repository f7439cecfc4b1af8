"""The grids that a classical run may pass through, from the narrowest that holds its fields."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hinlri_tf.engines import supports
from hinlri_tf.planning import constants, demands
from hinlri_tf.planning.constants import Thrift
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import EDGE, Box, fast_size


class Ladder(NamedTuple):
    """The `grids` and the `spills` of a plan."""

    grids: tuple[Box, ...]
    spills: tuple[float, ...] = ()

    @classmethod
    def of(cls, problem: Problem, narrower: list[Box], thrift: Thrift) -> "Ladder":
        """Some narrower grids, the whole one with no padding, and the whole one padded."""
        whole = padded = problem.grid
        if problem.conserve or problem.padding or not thrift.padding:
            return cls((whole,))
        unpadded = whole.on(
            tuple(n if supports(n) else fast_size(n, 4) for n in problem.frame.points)
        )
        nests = problem.equation.nests
        edge, aliased = EDGE, thrift.aliased
        if nests:
            edge, aliased = constants.NESTED_EDGE, min(aliased, constants.NESTED_ALIASED)
        offered = dict.fromkeys(narrower, thrift.spill) | {unpadded: aliased}
        spills = {
            grid: share * problem.tolerance
            for grid, share in offered.items()
            if problem.spectrum.reach(share * problem.tolerance) <= edge * grid.share(whole)
        }
        pays = problem.equation.degree > 2 or problem.equation.splits
        if pays and not nests and whole.size >= constants.LEAST_PADDED:
            padded = whole.padded_by(thrift.padding, problem.frame.points)
        if problem.on_gpu:  # Its runs keep to one grid.
            return cls((unpadded if unpadded in spills else padded,))
        if spills and problem.is_provisional:  # Rather than pad, it takes more points.
            return cls(tuple(spills), tuple(spills.values()))
        return cls((*spills, padded), tuple(spills.values()))

    def pruned(self, work: Callable[[Box], float], setup: float) -> "Ladder":
        """Without the narrower grids that could not save the work of their recording."""
        if len(self.spills) < 2:
            return self
        unpadded = len(self.spills) - 1
        works = [work(grid) for grid in self.grids]
        kept = {i for i in range(unpadded) if works[i + 1] - works[i] > setup}
        if works[unpadded] - works[0] > 2 * setup:
            kept.add(0)
        grids = (*(self.grids[i] for i in sorted(kept)), *self.grids[unpadded:])
        return Ladder(grids, (*(self.spills[i] for i in sorted(kept)), self.spills[unpadded]))


def narrower(problem: Problem) -> list[Box]:
    """The grids whose outermost modes no harmonic and no dispersive wave can skip."""
    whole, system = problem.grid, problem.system
    grids = [grid for grid in whole.narrower if grid.share(whole) >= problem.spectrum.widest_gap]
    if not grids or system.uses("name") & set(system.arrays):
        return []
    grids = list(filter(demands.Resonances(problem).are_clear_of, grids))
    if problem.equation.uniform:
        return grids
    needed = demands.points(problem, problem.tolerance / 4)
    return [grid for grid in grids if np.all(np.array(grid.points(1)) >= needed)]
