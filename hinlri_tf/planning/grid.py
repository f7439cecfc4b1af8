"""The grid's own error, from solving again on a finer one, and the search for a grid."""

import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.planning import constants, demands, scout, shapes
from hinlri_tf.planning.comparison import Sample
from hinlri_tf.planning.search import planned
from hinlri_tf.running.problem import Fields, Problem
from hinlri_tf.running.run import Run
from hinlri_tf.spectral import EDGE, Shape
from hinlri_tf.support import limits
from hinlri_tf.support.errors import OutOfReachError, SolverError

_LOOSEST = 1e-2  # The tolerance of a solve that is only to show a large distance.
_MOST_COMPARED = {1: 513, 2: 65, 3: 9}  # Saved times. Of more, evenly spread ones stand for all.


def _compared(problem: Problem) -> np.ndarray:
    """The indices of the saved times at which grids are compared."""
    count = min(problem.times.size, _MOST_COMPARED[len(problem.system.lengths)])
    return np.linspace(0, problem.times.size - 1, count).round().astype(int)


def _check(problem: Problem, tolerance: float) -> Problem:
    """The problem for those times alone, by any method."""
    free = {"dt": None, "method": None, "model": None, "conserve": False, "padding": None}
    return problem.at(problem.times[_compared(problem)], tolerance=tolerance, **free)


def grid_error(problem: Problem, fields: Fields, guess: float) -> float:
    """The distance of solved fields from the solution on a finer grid, at the worst saved time."""
    coarse = np.stack([fields[name][:, _compared(problem)] for name in problem.system.orders], 2)
    needed = 3 * demands.modes(problem, _LOOSEST / 10)
    shape = shapes.at_least(np.maximum(shapes.finer(problem.shape), needed))
    if not shapes.is_affordable(problem, shape):
        raise SolverError("the grid's error cannot be estimated: a finer grid is past the limits")
    floor = max(1e-11 if problem.dt else problem.tolerance / 2, limits.MIN_TOLERANCE)
    tolerance = max(floor, min(_LOOSEST, max(guess / 6, 1e-4 if problem.dt else 0)))
    while True:
        check = _check(problem.but(shape=shape), tolerance)
        try:
            fine = planned(check, _room(check))
            distance = float(Sample(fine, check.times).distances(coarse).max())
        except SolverError as error:
            cause = f"the grid's error cannot be estimated, because on a finer grid {error}"
            raise SolverError(cause, error.time, error.field) from error
        if distance > 3 * (fine.estimate or 0) or tolerance <= floor:
            return distance
        tolerance = max(floor, min(distance, tolerance) / 6)


def _room(problem: Problem) -> float:
    """A search that may be resumed can hold no states."""
    return 0 if problem.journal else limits.MAX_OUTPUT_SAMPLES / 4


class _Rung(NamedTuple):
    """A grid's run against that on the grid before."""

    shape: Shape
    growth: float  # Of the points on an axis.
    distances: np.ndarray
    work: float

    @property
    def distance(self) -> float:
        return max(float(self.distances.max()), constants.ROUND_OFF)


def _order(rungs: list[_Rung]) -> float:
    """The power of the points at which the last distances fell."""
    growth = math.prod(rung.growth for rung in rungs[:-1])
    return math.log(rungs[0].distance / rungs[-1].distance) / math.log(growth)


def _error(rungs: list[_Rung], smooth: bool) -> float:
    """That of the last grid. The distance is the coarser's, and bounds it if errors fall fast."""
    order = 2.0 if smooth else 0.5
    if rungs[1:]:
        order = min(_order(rungs[-2:]), 10.0)
    return rungs[-1].distance / float(np.clip(rungs[-1].growth ** order - 1, 0.4, 1.0))


def _is_hopeless(rungs: list[_Rung], goal: float) -> bool:
    """Whether distances fall slowly and steadily, towards a grid that would take too long."""
    last = rungs[-3:]
    if len(last) < 3 or last[0].distance > constants.UNRELATED:
        return False
    if max(_order(last[:2]), _order(last[1:])) > constants.SLOW_ORDER:
        return False
    factor = (last[-1].distance / goal) ** (1 / max(_order(last), 0.25))
    return last[-1].work * factor ** (len(last[-1].shape) + 1) > constants.HOPELESS_WORK


def _within_a_generous_grid(problem: Problem, first: Shape, room: float) -> Run | None:
    """A run that never came near the end of its grid, if one search finds it.

    Its coarser run was staggered, so its estimate holds what the grid aliased. What the grid cut
    off is far less than what reached its outermost modes.
    """
    goal, shape = problem.tolerance, shapes.generous(problem, first)
    tolerance = constants.STEPPING_SHARE * goal
    if problem.padding or problem.conserve or tolerance < limits.MIN_TOLERANCE:
        return None
    posed = problem.but(shape=shape, tolerance=tolerance, asked=goal, is_provisional=True)
    if posed.has_closed_form or posed.equation.is_linear:
        return None
    if posed.scheme and posed.scheme.low_regularity:  # It would take every mode.
        return None
    try:
        run = planned(posed, max(room, _room(posed)))
    except SolverError:
        return None
    error = (run.estimate or 0.0) + constants.CUT_OFF * run.spilled
    is_checked = run.plan.staggered is not None and demands.Resonances(posed).are_clear_of(run.grid)
    if not is_checked or error > goal:
        return None
    run.grid_error = error
    if run.grid.share(posed.grid) < 1:
        used, chart = run.grid.points(1), posed.frame.chart
        if chart:
            used = shapes.at_least(chart.slope.max() * np.array(used))
        run.move_to(posed.but(shape=tuple(np.clip(used, first, shape).tolist())))
    return run


def _scouted(problem: Problem) -> Shape:
    if problem.has_closed_form or problem.equation.is_linear:
        return problem.shape
    # The scout's varying steps cannot follow a field out of nothing.
    if demands.is_switched_on(problem, demands.breaks(problem, _LOOSEST)):
        return problem.shape
    return scout.scouted(problem)


def refined(problem: Problem, room: float) -> Run:
    """A run whose whole error meets the tolerance at the saved times."""
    shape, smooth = shapes.first(problem)
    if not smooth:
        return _on_ever_finer_grids(problem, shape, smooth, room)
    if run := _within_a_generous_grid(problem, shape, room):
        return run
    scouted = _scouted(problem.but(shape=shape))
    if scouted != shape and (run := _within_a_generous_grid(problem, scouted, room)):
        return run
    return _on_ever_finer_grids(problem, scouted, smooth, room)


def _on_ever_finer_grids(problem: Problem, shape: Shape, smooth: bool, room: float) -> Run:
    """The run on the first that agrees with the one before."""
    goal, times = problem.tolerance, problem.times[_compared(problem)]
    strict = problem.but(tolerance=max(goal / 3, limits.MIN_TOLERANCE), asked=goal)
    tolerance = strict.tolerance if smooth else max(strict.tolerance, _LOOSEST / 3)
    before, rungs = None, list[_Rung]()
    while True:
        converges = _order(rungs[-2:]) > constants.SLOW_ORDER if rungs[1:] else smooth
        budget = math.inf if converges else constants.GRID_WORK[len(shape)]
        is_last = tolerance <= strict.tolerance
        step = (strict if is_last else _check(strict, tolerance)).but(shape=shape, budget=budget)
        try:
            run = planned(step, max(room, _room(step)))
        except OutOfReachError:
            if not rungs:
                raise
            break
        sample = Sample(run, times)
        if before is not None:
            growth = float(np.max(np.divide(shape, before.shape[3:])))
            rungs.append(_Rung(shape, growth, sample.distances(before), run.work(run.steps)))
            run.grid_error = _error(rungs, smooth) + (run.estimate or 0)
            if is_last and run.grid_error <= goal:
                return run
            if _is_hopeless(rungs, goal):
                break
            tolerance = max(strict.tolerance, min(tolerance, rungs[-1].distance / 30))
        edges = shapes.beyond(step.grid, np.concatenate([step.state, run.state]), EDGE)
        crowded = (edges > goal) | (bool(rungs) and edges >= edges.max() / 10)
        candidates = (shapes.finer(shape, x, constants.LEAST_FINER) for x in (crowded, False))
        before = sample.fields
        shape = next((x for x in candidates if shapes.is_affordable(step, x)), ())
        if not shape:
            if is_last and rungs and rungs[-1].distance < constants.NEAR_MISS * goal:
                return run  # With a warning.
            break
    raise _out_of_reach(problem, times, rungs, smooth)


def _out_of_reach(
    problem: Problem, times: np.ndarray, rungs: list[_Rung], smooth: bool
) -> SolverError:
    if not rungs:
        return SolverError("the grid that these formulas need is past the limits: give num_points")
    last = rungs[-1]
    lost = times[np.argmax(last.distances >= min(problem.tolerance, last.distance))]
    time = float(lost if smooth else times[0])
    return OutOfReachError(
        f"an error of {problem.tolerance:g} is out of reach of any affordable grid: on "
        f"{shapes.text(last.shape)} points it is about {last.distance:.1e}. The solution is not "
        f"resolved at t = {time:.6g}, and may be singular there, with a jump or a kink: "
        "smooth it, allow a larger error, or give num_points and read grid_error",
        time,
    )
