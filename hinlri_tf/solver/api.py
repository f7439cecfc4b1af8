"""`solve`: from a caller's field and coefficients to a `Solution`."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from hinlri_tf import equations, limits
from hinlri_tf.errors import SolverError
from hinlri_tf.files import PathLike
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.exponential import LAWSON4
from hinlri_tf.solver import advice, arguments, methods
from hinlri_tf.solver.frame import Frame
from hinlri_tf.solver.march import Problem, Reporter, Run
from hinlri_tf.solver.solution import Solution
from hinlri_tf.solver.tolerance import search

_DEFAULT_TOLERANCE = 1e-4


def solve(
    u0: npt.ArrayLike,
    equation: str,
    t_final: float = 1.0,
    dt: float | None = None,
    *,
    length: float | None = None,
    dispersion: float | None = None,
    nonlinearity: float | None = None,
    method: str | None = None,
    model: PathLike | None = None,
    tolerance: float | None = None,
    snapshots: int | Sequence[float] = 2,
    conserve: bool = False,
    progress: Reporter | None = None,
    one_off: bool = False,
) -> Solution:
    """Solves a dispersive equation on the periodic interval [0, length).

        kdv:   u_t + a u_xxx + b u u_x = 0        a = 1/6, b = 1     real
        cnls:  i u_t + a u_xx + b |u|^2 u = 0     a = 1,   b = -1    complex
        qnls:  i u_t + a u_xx + b u^2 = 0         a = 1,   b = 1     complex

    Args:
      u0: N equally spaced samples without the right end, or a batch (batch, N).
      equation: "kdv", "cnls" or "qnls".
      t_final: The last time. If it is negative, the solver runs backwards.
      dt: The longest step. Steps shrink evenly to land on each saved time.
      length: The period; 2 pi by default.
      dispersion: a, any number but 0.
      nonlinearity: b, any number.
      method: "hinlri" by default. With a tolerance, no method and no model, the solver takes
        "lawson4" instead where that is cheaper.
      model: A training run's folder, to use in place of the shipped weights.
      tolerance: The relative L2 error of time stepping to reach at `t_final`. Give this or `dt`;
        with neither it is 1e-4.
      snapshots: The number of equally spaced saved times, ends included, or a list of times.
      conserve: Whether to restore mass and Hamiltonian after every step.
      progress: Called about once a second with the method, the steps taken and the steps in
        all. With a tolerance there are several runs, and each counts from zero.
      one_off: Whether this is the only solve of its kind in the program. Importing TensorFlow and
        compiling take seconds, so a run that NumPy would finish sooner is then made with NumPy.

    Raises:
      ValueError: An argument is wrong, or past the limits.
      SolverError: The solution blew up, a step failed, or the tolerance is out of reach.
    """
    named = equations.get(equation)
    u, batched = arguments.samples(u0, named)
    frame = Frame.of(named, u.shape[-1], length, dispersion, nonlinearity)
    t_final = arguments.number("t_final", t_final)
    times = arguments.times(t_final, snapshots, u.size)
    dt, tolerance = _accuracy(dt, tolerance, times)
    for name, switch in (("conserve", conserve), ("one_off", one_off)):
        if not isinstance(switch, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {switch!r}")
    if conserve and not named.conservative:
        raise ValueError(
            f"conserve has no meaning for {equation}, which has no invariants: leave it out"
        )
    if float(np.abs(u).max()) * (abs(frame.amplitude) or 1.0) > 1e50:
        raise ValueError("u0 is too large for double precision: change the units")
    scheme = methods.resolve(frame.equation, method, model)
    advice.check_input(u)

    c, passive = frame.encode(u, t_final)
    problem = Problem(frame, c, times, batched, bool(conserve), progress, one_off)
    estimate = None if dt else 0.0
    run = _closed_form(problem, scheme)
    if run is None:
        if dt:
            run = problem.run(scheme, dt)
            if run.failure:
                remedy = (
                    "shorten dt, or give tolerance to tell a blow-up from a step that is too long"
                )
                raise problem.error(scheme.failure, remedy, run.failure.time, run.failure.field)
            advice.check_step(problem, run)
        else:
            free = method is None and model is None
            run, estimate = search(problem, [scheme, LAWSON4] if free else [scheme], tolerance)
        advice.check_resolution(problem, run)

    result = np.moveaxis(frame.decode(run.states, passive, times[:, None, None]), 0, 1)
    result[:, times == 0] = u[:, None]
    if not np.isfinite(result).all():
        raise problem.error("the phases overflow", "shorten t_final", 0.0, 0)
    result = np.ascontiguousarray(result if batched else result[0])
    return Solution(
        result, times, frame.x, equation, run.scheme.name, run.dt, run.steps, estimate, frame
    )


def _accuracy(
    dt: float | None, tolerance: float | None, times: np.ndarray
) -> tuple[float | None, float]:
    """The checked step, or None and the checked tolerance."""
    if dt is not None and tolerance is not None:
        raise ValueError("give dt or tolerance, not both")
    if dt is not None:
        dt = arguments.number("dt", dt)
        if dt == 0 or (dt < 0 <= times[-1]):
            raise ValueError(
                f"dt must be positive, not {dt}; to run backwards, make t_final negative"
            )
        arguments.schedule(times, abs(dt))
        return abs(dt), _DEFAULT_TOLERANCE
    if tolerance is None:
        return None, _DEFAULT_TOLERANCE
    tolerance = arguments.number("tolerance", tolerance, positive=True)
    if tolerance >= 1:
        raise ValueError(f"tolerance is a relative error and must be under 1, not {tolerance}")
    if tolerance < limits.MIN_TOLERANCE:
        raise SolverError(
            f"tolerance {tolerance:g} is out of reach of double precision: "
            f"take {limits.MIN_TOLERANCE:g} or more",
            0.0,
        )
    return None, tolerance


def _closed_form(problem: Problem, scheme: Scheme) -> Run | None:
    """The exact solution of a problem that is linear, takes no time, or has constant fields."""
    frame, c = problem.frame, problem.initial
    elapsed = np.abs(problem.times * frame.time)[:, None, None]
    if frame.linear or not problem.duration:
        return Run(
            scheme, 0, 0.0, c * np.exp(-1j * elapsed * frame.equation.frequency(frame.grid.k))
        )
    mean = frame.grid.mean(c)
    # A transform of a constant leaves round-off in the other modes.
    if np.any(np.abs(c * frame.grid.nonzero) > 1e-15 * np.abs(mean)):
        return None
    lifetime = frame.equation.constant_lifetime(mean[:, 0])
    if lifetime.min() <= problem.duration:
        time = float(np.copysign(lifetime.min() / frame.time, problem.times[-1]))
        raise problem.error(
            "the solution blows up", "choose an earlier t_final", time, int(lifetime.argmin())
        )
    return Run(
        scheme, 0, 0.0, frame.equation.constant_flow(mean, elapsed) * (1 - frame.grid.nonzero)
    )
