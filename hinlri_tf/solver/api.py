"""`solve`: from a caller's field and equation to a `Solution`."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from hinlri_tf.equations.presets import PRESETS
from hinlri_tf.solver import advice, arguments, resolution
from hinlri_tf.solver.problem import Reporter
from hinlri_tf.solver.request import Answer, Request
from hinlri_tf.solver.solution import Solution
from hinlri_tf.solver.statement import Physics, Shape, Statement
from hinlri_tf.support.errors import AccuracyWarning
from hinlri_tf.support.files import PathLike

_DEFAULT_POINTS = {1: 1024, 2: 256, 3: 64}  # For a formula with `dt`.


def solve(
    u0: npt.ArrayLike | Mapping[str, npt.ArrayLike],
    equation: str | Sequence[str],
    t_final: float = 1.0,
    dt: float | None = None,
    *,
    length: float | Sequence[float] | None = None,
    origin: float | Sequence[float] | None = None,
    num_points: int | Sequence[int] | str | None = None,
    dispersion: float | None = None,
    nonlinearity: float | None = None,
    parameters: Mapping[str, npt.ArrayLike] | None = None,
    operators: Mapping[str, Any] | None = None,
    method: str | None = None,
    model: PathLike | None = None,
    tolerance: float | None = None,
    snapshots: int | Sequence[float] = 2,
    conserve: bool = False,
    periodic: bool = False,
    progress: Reporter | None = None,
    workers: int | None = None,
    one_off: bool = False,
) -> Solution:
    """Solves an evolution equation on a periodic box.

        kdv:   u_t + a u_xxx + b u u_x = 0        a = 1/6, b = 1     real
        cnls:  i u_t + a u_xx + b |u|^2 u = 0     a = 1,   b = -1    complex
        qnls:  i u_t + a u_xx + b u^2 = 0         a = 1,   b = 1     complex

    Args:
      u0: Equally spaced samples without the right end, with a leading axis for a batch; or a
        formula such as "2*sech(x)". For several fields, or for u_tt, a dict of these by name.
      equation: One of the three above, a preset's name, a formula such as
        "u_t + u_xxx + 6*u^2*u_x = 0", or a list of formulas, one for each field.
      t_final: The last time. If it is negative, the solver runs backwards.
      dt: The longest step. Steps shrink evenly to land on each saved time.
      length: The period, 2 pi by default; in two or three dimensions, one for each axis.
      origin: The position of the first sample, 0 by default.
      num_points: The grid to sample a formula on, or to interpolate samples to. "auto" refines it
        until its error meets `tolerance` too, and is the default for a formula without `dt`.
      dispersion: a, any number but 0.
      nonlinearity: b, any number.
      parameters: The numbers, or arrays on the grid, that formulas name.
      operators: The Fourier multipliers that formulas name: functions of k, or tables (k, values).
      method: By default the solver chooses one for a tolerance. With `dt` it is "hinlri" for the
        three equations above, and otherwise "krogstad" or, for a complex field, "lawson4".
      model: A training run's folder, to use in place of the shipped weights.
      tolerance: The relative L2 error of time stepping to reach at `t_final`. Give this or `dt`;
        with neither it is 1e-4.
      snapshots: The number of equally spaced saved times, ends included, or a list of times.
      conserve: Whether to restore mass and Hamiltonian after every step of KdV or cubic NLS.
      periodic: Says that the period is meant, which silences the warnings about the box.
      progress: Called several times a second with the method, the steps taken and the steps in
        all. With a tolerance there are several runs, and each counts from zero.
      workers: The most cores to use; all by default. It does not change the result.
      one_off: Has no effect. It is accepted for older programs.

    Raises:
      ValueError: An argument is wrong, or past the limits.
      SolverError: The solution blew up, a step failed, or the tolerance is out of reach.
    """
    for name, switch in (("periodic", periodic), ("one_off", one_off)):
        arguments.switch(name, switch)
    request, shape = requested(
        u0,
        equation,
        t_final,
        dt,
        length=length,
        origin=origin,
        num_points=num_points,
        dispersion=dispersion,
        nonlinearity=nonlinearity,
        parameters=parameters,
        operators=operators,
        method=method,
        model=model,
        tolerance=tolerance,
        snapshots=snapshots,
        conserve=conserve,
        progress=progress,
        workers=workers,
    )
    answer, grid_error = (request.answer(shape), None) if shape else resolution.refined(request)
    return concluded(request, answer, grid_error, periodic)


def requested(
    u0: Any,
    equation: Any,
    t_final: Any = 1.0,
    dt: Any = None,
    *,
    num_points: Any = None,
    method: Any = None,
    model: Any = None,
    tolerance: Any = None,
    snapshots: Any = 2,
    conserve: Any = False,
    progress: Any = None,
    workers: Any = None,
    **physics: Any,
) -> tuple[Request, Shape | None]:
    """The checked arguments of `solve`, and the grid unless it is to be found."""
    statement = Statement.of(u0, Physics.of(equation, **physics))
    times = arguments.times(arguments.number("t_final", t_final), snapshots)
    dt, tolerance = arguments.accuracy(dt, tolerance, times)
    conserve, dimension = arguments.switch("conserve", conserve), len(statement.physics.lengths)
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function of (method, done, total), not {progress!r}")
    workers = None if workers is None else arguments.count("workers", workers, 1, 2**16)
    request = Request(statement, times, tolerance, dt, method, model, conserve, progress, workers)
    if num_points is None:
        num_points = statement.shape or (_DEFAULT_POINTS[dimension] if dt else "auto")
    if not (isinstance(num_points, str) and num_points == "auto"):
        return request, arguments.shape(num_points, dimension)
    if dt:
        raise ValueError('num_points="auto" needs tolerance, not dt')
    return request, None


def concluded(
    request: Request, answer: Answer, grid_error: float | None, periodic: bool
) -> Solution:
    """The solution, after any warnings about it. The grid's error is known if it was refined."""
    guess = advice.grid_guess(answer) if grid_error is None else 0.0
    for message in advice.warnings_for(request, answer, guess, periodic):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    request = dataclasses.replace(request, progress=None, journal=None)
    return Solution.of(request, answer, guess, grid_error)


def demo_arguments(name: str) -> dict[str, Any]:
    """The arguments of `solve` for a preset's demo."""
    if not isinstance(name, str) or name not in PRESETS:
        raise ValueError(f"the demo must be one of {', '.join(PRESETS)}, not {name!r}")
    preset = PRESETS[name]
    box = {
        "length": preset.length,
        "origin": np.multiply(preset.length, -0.5).tolist(),
        "periodic": True,
        "tolerance": 1e-3,
    }
    return {
        "u0": preset.initial,
        "equation": name,
        "t_final": preset.t_final,
        "num_points": preset.num_points,
        **box,
    }


def demo(name: str, **changes: Any) -> Solution:
    """Solves a preset's demo, to a tolerance of 1e-3. `changes` are keywords of `solve`."""
    call = demo_arguments(name)
    call.update({"tolerance": None} if "dt" in changes else {}, **changes)
    return solve(**call)
