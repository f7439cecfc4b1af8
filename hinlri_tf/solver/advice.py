"""Warnings about problems that the solver can run but whose results may mislead."""

import warnings

import numpy as np

from hinlri_tf.errors import AccuracyWarning
from hinlri_tf.solver.march import Problem, Run

_STEEP = 1e-3  # The share of the norm in the top third of the modes that counts as reaching it.
_SMOOTH = 8.0  # A smooth field starts with this much less there than below it, or than later.
_LONGEST_TURN = 0.5  # The nonlinear change that one step may take on.
_LARGEST_DRIFT = 0.02  # Of the mass.


def warn(message: str) -> None:
    """Warns at the line that called `solve`."""
    warnings.warn(message, AccuracyWarning, stacklevel=4)


def repeats_endpoint(u: np.ndarray) -> bool:
    """Whether fields (batch, N) end with a copy of their first sample, where they are not flat.

    A field that is flat there, as a pulse is, loses nothing by the copy.
    """
    size = np.abs(u - u[:, :1]).max(axis=-1)
    neighbours = np.minimum(np.abs(u[:, 1] - u[:, 0]), np.abs(u[:, -2] - u[:, -1]))
    gap = np.abs(u[:, -1] - u[:, 0])
    return bool(np.any((neighbours > 1e-9 * size) & (gap <= 1e-6 * neighbours)))


def check_input(u: np.ndarray) -> None:
    """Warns if both ends of the period seem to be present."""
    if repeats_endpoint(u):
        warn(
            "the last sample of u0 equals the first: if both ends of the period are present, "
            "drop the last (np.linspace(..., endpoint=False))"
        )


def check_resolution(problem: Problem, run: Run) -> None:
    """Warns if a smooth field reaches the top of its grid. A rough one always does."""
    grid = problem.frame.grid
    power = np.abs(run.states) ** 2 * grid.multiplicity
    middle, top = (
        np.sqrt(power @ (np.abs(grid.k) > grid.top * start) / (power.sum(-1) + 1e-300))
        for start in (1 / 3, 2 / 3)
    )
    peak = top.max(axis=0)
    smooth = np.maximum(middle[0], peak) > _SMOOTH * top[0]
    if np.any(smooth & (peak > _STEEP)):
        warn(
            f"the field is too steep for its {problem.frame.num_points} points ({peak.max():.0e} "
            "of its norm reaches the top third of the modes): sample u0 on a finer grid"
        )


def check_step(problem: Problem, run: Run) -> None:
    """Warns if the caller's step is too long for the field's amplitude."""
    frame = problem.frame
    rate = float(np.max(frame.equation.nonlinear_rate(frame.grid, run.states))) * abs(frame.time)
    mass = np.abs(run.states[[0, -1]]) ** 2 @ frame.grid.multiplicity
    # The filtered scheme sheds mass by design, so only a gain counts.
    gained = frame.equation.conservative and np.any(mass[1] > (1 + _LARGEST_DRIFT) * mass[0])
    if run.dt * rate > _LONGEST_TURN or gained:
        shorter = min(run.dt / 4, 0.1 / rate)
        warn(
            f"dt={run.dt:.3g} is too long for a field of this amplitude: "
            f"take dt={shorter:.1g} or less, or give tolerance instead"
        )
