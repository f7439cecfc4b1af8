"""A guess at a given grid's error, for the warning. Unlike `grid.grid_error`, it solves nothing."""

import math

import numpy as np

from hinlri_tf.engines import SMALLEST_NORM
from hinlri_tf.equations import coefficients
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.run import Run
from hinlri_tf.spectral import TAIL_START, squared_norm

_NEGLIGIBLE = 3e-5  # A spectral tail or an error below this is ignored.
_MOST_MODES = 2**20  # On more modes, the nonlinear term is not formed again just for a guess.
_FINER = 8  # A coefficient that is not resolved on this many times the points has a jump or a kink.


def grid_guess(run: Run) -> float:
    """The relative error from a run's grid, to within a small factor in most cases.

    It is 0 for an automatic grid, whose error is known already, and if noise is white in x.
    """
    problem = run.problem
    if run.grid_error is not None or problem.system.white_noises:
        return 0.0
    if not run.steps:
        return _from_the_last_mode(problem)
    return _from_the_last_mode(problem) + _from_the_modes_beyond(run) + _from_jumps(run)


def _from_the_modes_beyond(run: Run) -> float:
    """The error from what the nonlinear term N would drive beyond the grid.

    A mode beyond the grid responds with N / detuning, and in turn shifts the frequency of what
    drives it by |N|^2 / detuning. The outermost modes drive their neighbours with little detuning,
    but that response cannot much exceed their own norm. The bulk of the field is detuned by the
    whole frequency of the driven mode, but its shift rotates the phase of the whole field. The
    weights were fitted to finer solves.
    """
    problem, grid = run.problem, run.problem.grid
    # The harmonics of a sparse spectrum can leave the grid without passing its outermost modes.
    is_sparse = problem.spectrum.widest_gap >= 1
    if run.whole_grid_tail < _NEGLIGIBLE and not is_sparse:
        return 0.0
    if problem.state.size > _MOST_MODES:
        return run.whole_grid_tail / 8
    wide, c = grid.widened(2 if is_sparse else 1.5), np.concatenate([problem.state, run.state])
    faint = SMALLEST_NORM**2 * min(x.progress.peak_mass for x in run.integrators)
    c = c[grid.mass(c)[:, 0] > faint]  # A field of round-off says nothing.
    if not len(c):
        return 0.0
    k_over_kmax = wide.k_over_kmax / grid.fraction_of(wide) + 0.5 / grid.size
    with np.errstate(all="ignore"):
        drive = np.abs(problem.equation.nonlinear(wide, grid.resize(c, wide))) ** 2 / grid.mass(c)
    drive *= wide.multiplicity * (k_over_kmax > 1)
    phases = problem.duration * np.abs(problem.equation.symbol(wide))
    detuning = phases * (1 - np.maximum(k_over_kmax, 1) ** -2.5) + 1

    # The drive is known at the ends of the run, and grows with the tail in between.
    ends = math.sqrt(np.max(grid.mass(c * grid.beyond(TAIL_START)) / grid.mass(c))) + 1e-300
    tail = max(run.whole_grid_tail, ends)
    growth = 1.0 if is_sparse else (tail / ends) ** 2

    def total(weights: np.ndarray) -> float:
        return growth * problem.duration**2 * float(np.max(drive @ weights))

    response = math.sqrt(total(detuning**-2))
    # With no linear term to hold it back, what passes the outermost modes adds up.
    most = max(tail, min(response if is_sparse else math.sqrt(total(phases < 1)), 1.0))
    outermost = min(response, most) + min(total(1 / detuning) / (most + 1e-300), most) / 3
    phase_error = total(
        problem.duration * np.abs(problem.equation.symbol(wide).imag) / (phases + 1) ** 2
    )
    return 0.28 * outermost + min(0.5 * phase_error, 1.0)


def _from_jumps(run: Run) -> float:
    """The error from a jump or a kink in a coefficient, which samples misplace by part of a cell.

    Both the spectral tail that the run gains and the waves that this sheds are in proportion to the
    jump times the field there. The waves add up like a random walk.
    """
    problem, system, grid = run.problem, run.problem.system, run.problem.grid
    if problem.equation.uniform or run.whole_grid_tail < 1e-3 * _NEGLIGIBLE:
        return 0.0
    initial = np.max(grid.mass(problem.state * grid.beyond(TAIL_START)) / (problem.masses + 1e-300))
    phase = problem.duration * np.abs(problem.equation.symbol(grid).imag).max()
    error = math.sqrt(max(run.whole_grid_tail**2 - 4 * initial, 0) * (1 + phase))
    points, times = tuple(_FINER * n for n in problem.shape), tuple(problem.times[[0, -1]])
    is_smooth = (coefficients.is_resolved(system, tree, points, times) for tree in system.trees)
    return 0.0 if error < _NEGLIGIBLE or all(is_smooth) else error


def _from_the_last_mode(problem: Problem) -> float:
    """The error from the Nyquist modes k = N / 2, which take no part in products."""
    u, frame = problem.samples, problem.frame
    if not problem.span or (frame.is_canonical and frame.equation.is_linear):
        return 0.0
    fields, fraction = u.reshape(len(u), -1, *frame.shape), 0.0
    mass = squared_norm(u) + 1e-300
    for axis, count in enumerate(frame.shape, 2):
        if count % 2 == 0:
            lines = fields.swapaxes(axis, -1)
            nyquist = (lines[..., ::2] - lines[..., 1::2]).sum(-1).reshape(len(u), -1)
            fraction = max(fraction, math.sqrt(np.max(squared_norm(nyquist) / mass) / count))
    if not frame.is_canonical or fraction < 3 * _NEGLIGIBLE:
        return fraction
    # The mode flows linearly, and is off only by as much as the nonlinearity would change it.
    size = fraction * abs(frame.amplitude) * np.sqrt(mass / u.shape[-1])[:, None]
    rates = frame.equation.nonlinear_rate(frame.grid, problem.state + size * (frame.grid.k == 1))
    return fraction * min(1.0, problem.duration * float(np.max(rates)) / 4)
