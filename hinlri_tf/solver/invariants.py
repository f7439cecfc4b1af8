"""How far a solution's mass and Hamiltonian have drifted."""

from collections.abc import Mapping

import numpy as np

from hinlri_tf.solver.formula_frame import FormulaFrame
from hinlri_tf.solver.frame import Frame

NAMES = ("mass_drift", "hamiltonian_drift")


def drifts(frame: Frame | FormulaFrame, fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those of `NAMES` that the equation has, since the first of the fields' times."""
    if not frame.equation.conservative:
        return {}
    if isinstance(frame, Frame):
        return dict(zip(NAMES, _invariants(frame, *fields.values()), strict=True))
    space = tuple(range(-len(frame.shape), 0))
    mass = np.sum([np.sum(np.abs(u) ** 2, space) for u in fields.values()], 0)
    return {NAMES[0]: _drift(mass, mass[..., :1])}


def _invariants(frame: Frame, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grid, rows, amplitude = frame.grid, [], frame.amplitude or 1.0
    # One time after another, since products need several times the memory of the samples.
    for part in np.array_split(u, min(u.shape[-2], 1 + u.size // 2**20), axis=-2):
        c = grid.to_spectral(part * amplitude)
        kinetic, potential = frame.equation.energies(grid, c)
        rows.append(
            np.concatenate([grid.mass(c), kinetic, potential * float(not frame.linear)], -1)
        )
    mass, kinetic, potential = np.moveaxis(np.concatenate(rows, axis=-2), -1, 0)
    # The mode N / 2 keeps its share. Without it, a field of that mode alone would be all round-off.
    top = (
        np.abs(u[..., :1, :] @ grid.nyquist(frame.num_points) * (amplitude / frame.num_points)) ** 2
    )
    energy, parts = kinetic + potential, (kinetic + np.abs(potential))[..., :1] + top
    # Where the two parts all but cancel, the drift is measured against their size.
    size = np.where(np.abs(energy[..., :1]) > 1e-3 * parts, np.abs(energy[..., :1]), parts)
    return _drift(mass, mass[..., :1] + top), _drift(energy, size)


def _drift(values: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.abs(values - values[..., :1]) / np.where(size > 0, size, 1.0)
