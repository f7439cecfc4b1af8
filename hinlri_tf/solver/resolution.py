"""The grid's own error, from solving again on a finer one, and the search for a grid."""

import dataclasses
import math

import numpy as np
import scipy.fft

from hinlri_tf.solver.request import Answer, Request
from hinlri_tf.solver.statement import Shape
from hinlri_tf.spectral import fast_size, resample
from hinlri_tf.support import limits
from hinlri_tf.support.errors import SolverError

_LOOSEST = 1e-2  # The tolerance of a finer solve that is only to show a large distance.
_SURVEYED = {1: 2**15, 2: 2**9, 3: 2**6}  # Points on each axis, to see a formula's spectrum.
_BUDGET = 2e7  # The counted work of one run in the search for a grid: some 20 s.


def _finer(shape: Shape) -> Shape:
    return tuple(fast_size(math.ceil(n * (1.5 if shape[1:] else 2))) for n in shape)


def _affordable(request: Request, shape: Shape) -> bool:
    return math.prod(shape) <= limits.MAX_POINTS and all(
        isinstance(x, str)
        or len(x) * len(request.statement.initial) * math.prod(shape) <= limits.MAX_BATCH_SAMPLES
        for x in request.statement.initial.values()
    )


def _finals(request: Request, fields: dict[str, np.ndarray]) -> np.ndarray:
    """The fields themselves, without time derivatives, as (batch, fields, *shape)."""
    system = request.statement.physics.system
    return np.stack(
        [u[:, -1] for name, u in fields.items() if not system or name in system.orders], 1
    )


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


def _check(request: Request, tolerance: float) -> Request:
    """The request for the last time alone, by any method."""
    ends = request.times[[0, -1]]
    return Request(
        request.statement,
        ends,
        tolerance,
        progress=request.progress,
        workers=request.workers,
        budget=request.budget,
        journal=request.journal,
    )


def grid_error(request: Request, fields: dict[str, np.ndarray], guess: float) -> float:
    """The distance of solved fields from the solution with the same interpolant on a finer grid."""
    coarse = _finals(request, fields)
    shape = coarse.shape[2:]
    request = dataclasses.replace(request, statement=request.statement.sampled(shape))
    if not _affordable(request, finer := _finer(shape)):
        raise SolverError("the grid's error cannot be estimated: a finer grid is past the limits")
    floor = max(1e-11 if request.dt else request.tolerance / 2, limits.MIN_TOLERANCE)
    tolerance = max(floor, min(_LOOSEST, max(guess / 6, 1e-4 if request.dt else 0)))
    while True:
        try:
            fine = _check(request, tolerance).answer(finer)
        except SolverError as error:
            cause = f"the grid's error cannot be estimated, because on a finer grid {error}"
            raise SolverError(cause, error.time, error.field) from error
        distance = _distance(coarse, _finals(request, fine.fields))
        if distance > 3 * (fine.estimate or 0) or tolerance <= floor:
            return distance
        tolerance = max(floor, min(distance, tolerance) / 6)


def _first_shape(request: Request) -> tuple[Shape, bool]:
    """A grid that holds the initial fields, and whether one was found."""
    statement = request.statement
    if statement.shape:
        return statement.shape, True
    dimension = len(statement.physics.lengths)
    most = _SURVEYED[dimension]
    levels, tails = statement.tail((most,) * dimension)
    reach = levels[min(int(np.searchsorted(-tails, -request.tolerance / 4)), levels.size - 1)]
    held = reach < 0.5
    points = (
        max(32 if dimension < 3 else 16, 1.1 * reach * most)
        if held
        else most // (128, 8, 2)[dimension - 1]
    )
    return (fast_size(math.ceil(points)),) * dimension, held


def refined(request: Request) -> tuple[Answer, float]:
    """The answer on the first grid whose whole error meets the tolerance, and that error."""
    goal, (shape, held) = request.tolerance, _first_shape(request)
    request = dataclasses.replace(request, tolerance=max(goal / 3, limits.MIN_TOLERANCE))
    tolerance = request.tolerance if held else max(request.tolerance, _LOOSEST / 3)
    before, errors, reached = None, list[float](), shape
    while True:
        last = tolerance <= request.tolerance
        step = request if last else _check(request, tolerance)
        try:
            answer = dataclasses.replace(
                step, budget=math.inf if before is None and held else _BUDGET
            ).answer(shape)
        except SolverError as error:
            if not errors or "out of reach" not in str(error):
                raise
            break
        finals = _finals(request, answer.fields)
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
            whole = distance / min(max(growth**order - 1, 0.4), 1.0) + (answer.estimate or 0)
            if last and whole <= goal:
                return answer, whole
            errors, reached = [*errors, max(distance, 1e-300)], shape
            # Only a fall that is slow and steady says how far off the tolerance is.
            steady = errors[2:] and max(errors[-3:]) < 0.3 and errors[-3] / errors[-1] < growth**5
            if steady and shape[0] * (distance / goal) ** (1 / max(order, 0.25)) > 64 * shape[0]:
                break
            tolerance = (
                max(request.tolerance, min(tolerance, distance / 30))
                if not held or distance < 30 * goal
                else tolerance
            )
        before, shape = finals, _finer(shape)
        if not _affordable(request, shape):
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
