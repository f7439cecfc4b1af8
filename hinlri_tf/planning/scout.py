"""A rough run that takes a finer grid whenever the field reaches its outermost modes.

It finds about the grid that a solution needs, or the time from which none will do, without ever
following the chaos that sets in on a grid that is too coarse.
"""

import numpy as np

from hinlri_tf.planning import constants, shapes
from hinlri_tf.running import cost
from hinlri_tf.running.march import March
from hinlri_tf.running.plan import Plan, Schedule
from hinlri_tf.running.problem import Problem
from hinlri_tf.schemes.lawson import LAWSON5
from hinlri_tf.spectral import EDGE, Shape
from hinlri_tf.support.errors import OutOfReachError


class _Nobody:
    """Takes states, and keeps none."""

    durable = False

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        pass

    def wants(self, index: int, count: int) -> bool:
        return False

    def holds(self, part: slice, index: int) -> bool:
        return True


def _until_crowded(problem: Problem, spill: float, budget: float) -> tuple[March, float]:
    """The march of the largest field, which has left its first grid if crowded; and its work."""
    grid, field = problem.grid.on(problem.frame.points), int(problem.masses.argmax())
    schedule = Schedule.of(problem.times, problem.span / constants.LEAST_STEPS)
    grids, local = (grid, problem.grid.widened(1)), constants.SCOUTED_NOISE * spill
    plan = Plan(LAWSON5, schedule, grids, (spill,), local, first=1e-2)
    march = March(problem, plan, slice(field, field + 1), problem.state)
    each = cost.of_step(problem.equation, grid, LAWSON5)
    for _ in march.job(1, _Nobody()):
        if march.place.grid or march.now.steps * each > budget:
            break
    return march, (march.now.steps + constants.SCOUTING_SETUP) * each


def scouted(problem: Problem) -> Shape:
    """The grid on which it ends, from the problem's own, as far as its budget takes it.

    Raises:
      OutOfReachError: It was still taking finer grids: at nearly one time, or ever sooner and with
        no end in sight.
    """
    start, end = problem.times[[0, -1]]
    here = problem.at(np.array([start, end]), conserve=False)
    spill, budget = max(problem.tolerance, constants.SCOUTED_SPILL), constants.SCOUTING_WORK
    crowded_at: list[float] = []
    while True:
        march, work = _until_crowded(here, spill, budget)
        time, budget = float(here.time_at(march.elapsed / here.span)), budget - work
        if not march.place.grid:
            break
        crowded_at.append(time)
        state = march.state
        edges = shapes.beyond(here.grid, state, EDGE)
        finer = shapes.finer(here.shape, edges >= edges.max() / 10)
        if budget < 0 or not shapes.is_affordable(problem, finer):
            break
        fields = here.fields(state[:, None], np.array([time]), march.part)
        initial: dict[str, np.ndarray | str] = {name: u[:, 0] for name, u in fields.items()}
        here = here.but(initial=initial, shape=finer, times=np.array([time, end]))
    if march.place.landed or march.failure or len(crowded_at) < constants.SINGULAR_GRIDS:
        return here.shape
    # The time that each of the last grids has lasted.
    earlier, before, last = np.abs(np.diff([*crowded_at[-3:], time]))
    sudden = before + last <= constants.SINGULAR_SPREAD * abs(time - start)
    endless = work * abs(end - time) > constants.HOPELESS_WORK * last > 0
    if not sudden and not (endless and earlier > before > last):
        return here.shape
    remedy = (
        f"it outgrew every grid up to {shapes.text(here.shape)} points, and may be singular there, "
        "as a shock or a collapse is. End the run before that, or give num_points"
    )
    cause = "the solution stops being resolved"
    raise problem.error(cause, remedy, crowded_at[-1], march.part.start, OutOfReachError)
