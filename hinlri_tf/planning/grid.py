"""The grid's own error, from solving again on a finer one, and the search for a grid."""

import math

import numpy as np
import scipy.fft

from hinlri_tf.planning.search import planned
from hinlri_tf.running.problem import Fields, Problem
from hinlri_tf.running.run import Run
from hinlri_tf.running.sinks import Memory
from hinlri_tf.spectral import Box, Shape, Spectrum, fast_size, resample
from hinlri_tf.support import limits
from hinlri_tf.support.errors import OutOfReachError, SolverError

_LOOSEST = 1e-2  # The tolerance of a finer solve that is only to show a large distance.
_SURVEYED = {1: 2**15, 2: 2**9, 3: 2**6}  # Points on each axis, to see a formula's spectrum.
_BUDGET = 2e7  # The counted work of one run in the search for a grid: some 20 s.


def _finer(shape: Shape) -> Shape:
    return tuple(fast_size(math.ceil(n * (1.5 if shape[1:] else 2))) for n in shape)


def _affordable(problem: Problem, shape: Shape) -> bool:
    samples = problem.batch * len(problem.initial) * math.prod(shape)
    return math.prod(shape) <= limits.MAX_POINTS and samples <= limits.MAX_BATCH_SAMPLES


def _finals(problem: Problem, fields: Fields) -> np.ndarray:
    """The fields themselves, without time derivatives, as (batch, fields, *shape)."""
    return np.stack([u[:, -1] for name, u in fields.items() if name in problem.system.orders], 1)


def _distance(coarse: np.ndarray, fine: np.ndarray) -> float:
    """The largest relative L2 distance in a batch, with the modes that the coarse grid lacks."""
    shape, axes = coarse.shape[2:], tuple(range(2, coarse.ndim))
    power = np.abs(scipy.fft.fftn(fine, axes=axes, norm="forward")) ** 2
    beyond = np.zeros(fine.shape[2:], bool)
    for k, n in zip(
        np.ix_(*(scipy.fft.fftfreq(m, 1 / m) for m in fine.shape[2:])), shape, strict=True
    ):
        beyond |= 2 * np.abs(k) > n + 0.5
    within = np.mean(np.abs(resample(fine, shape) - coarse) ** 2, axes).sum(1)
    error, size = within + (power * beyond).sum((1, *axes)), power.sum((1, *axes))
    return float(np.sqrt(error / np.where(size > 0, size, 1.0)).max())


def _check(problem: Problem, tolerance: float) -> Problem:
    """The problem for the last time alone, by any method."""
    free = {"dt": None, "method": None, "model": None, "conserve": False}
    return problem.but(times=problem.times[[0, -1]], tolerance=tolerance, **free)


def _ends(run: Run) -> np.ndarray:
    if not run.steps:
        sink = Memory()
        run.deliver(sink)
        return _finals(run.problem, sink.fields)
    return _finals(run.problem, run.problem.fields(run.state[:, None], run.problem.times[-1:]))


def grid_error(problem: Problem, fields: Fields, guess: float) -> float:
    """The distance of solved fields from the solution with the same interpolant on a finer grid."""
    coarse = _finals(problem, fields)
    problem = problem.but(initial=problem.sampled(problem.shape), shape=_finer(problem.shape))
    if not _affordable(problem, problem.shape):
        raise SolverError("the grid's error cannot be estimated: a finer grid is past the limits")
    floor = max(1e-11 if problem.dt else problem.tolerance / 2, limits.MIN_TOLERANCE)
    tolerance = max(floor, min(_LOOSEST, max(guess / 6, 1e-4 if problem.dt else 0)))
    while True:
        try:
            fine = planned(_check(problem, tolerance), 0)
        except SolverError as error:
            cause = f"the grid's error cannot be estimated, because on a finer grid {error}"
            raise SolverError(cause, error.time, error.field) from error
        distance = _distance(coarse, _ends(fine))
        if distance > 3 * (fine.estimate or 0) or tolerance <= floor:
            return distance
        tolerance = max(floor, min(distance, tolerance) / 6)


def _first_shape(problem: Problem) -> tuple[Shape, bool]:
    """A grid that holds the initial fields, and whether one was found."""
    shapes = [x.shape[1:] for x in problem.initial.values() if not isinstance(x, str)]
    for shape in shapes + [x.shape for x in problem.system.arrays.values()]:
        return shape, True
    dimension = len(problem.system.lengths)
    most = (_SURVEYED[dimension],) * dimension
    fields = problem.sampled(most).values()
    box = Box.of(most, False, len(fields))
    c = box.join([box.to_spectral(u.reshape(len(u), -1), most) for u in fields], None)
    reach = Spectrum(box, c).reach(problem.tolerance / 4)
    points = max(32 if dimension < 3 else 16, 1.1 * reach * most[0])
    if reach >= 0.5:
        points = most[0] // (128, 8, 2)[dimension - 1]
    return (fast_size(math.ceil(points)),) * dimension, reach < 0.5


def refined(problem: Problem, room: float) -> Run:
    """The run on the first grid whose whole error meets the tolerance."""
    goal, (shape, held) = problem.tolerance, _first_shape(problem)
    problem = problem.but(tolerance=max(goal / 3, limits.MIN_TOLERANCE))
    tolerance = problem.tolerance if held else max(problem.tolerance, _LOOSEST / 3)
    before, errors, reached = None, list[float](), shape
    while True:
        last = tolerance <= problem.tolerance
        step = problem if last else _check(problem, tolerance)
        try:
            run = planned(
                step.but(shape=shape, budget=math.inf if before is None and held else _BUDGET), room
            )
        except OutOfReachError:
            if not errors:
                raise
            break
        finals = _ends(run)
        if before is not None:
            distance, growth = _distance(before, finals), shape[0] / before.shape[-len(shape)]
            order = (
                math.log(errors[-1] / (distance + 1e-300), growth)
                if errors
                else 1.0
                if held
                else 0.5
            )
            # The distance is the coarser grid's error. This one's is less only if they fall fast.
            whole = distance / min(max(growth**order - 1, 0.4), 1.0) + (run.estimate or 0)
            if last and whole <= goal:
                run.grid_error = whole
                return run
            errors, reached = [*errors, max(distance, 1e-300)], shape
            # Only a fall that is slow and steady says how far off the tolerance is.
            steady = errors[2:] and max(errors[-3:]) < 0.3 and errors[-3] / errors[-1] < growth**5
            if steady and shape[0] * (distance / goal) ** (1 / max(order, 0.25)) > 64 * shape[0]:
                break
            tolerance = (
                max(problem.tolerance, min(tolerance, distance / 30))
                if not held or distance < 30 * goal
                else tolerance
            )
        before, shape = finals, _finer(shape)
        if not _affordable(problem, shape):
            break
    found = (
        f"on {' x '.join(map(str, reached))} points the error is about {errors[-1]:.1e}"
        if errors
        else "a finer grid is past the limits"
    )
    raise SolverError(
        f"tolerance {goal:g} is out of reach of any affordable grid: {found}; "
        "loosen it, smooth the field, or give num_points and read grid_error"
    )
