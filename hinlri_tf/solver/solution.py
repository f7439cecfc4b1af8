"""The result of a solve."""

import dataclasses
import functools

import numpy as np

from hinlri_tf.solver.frame import Frame


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A solved field, or a batch of them.

    Attributes:
      u: The samples, (times, N) or (batch, times, N).
      t: The saved times, from 0 to exactly `t_final`.
      x: The sample points.
      equation: The equation's name.
      method: The method that was used.
      dt: The length of the longest step.
      steps: The number of steps.
      error_estimate: With `tolerance`, the estimated relative L2 error of time stepping at
        `t_final`, for the worst field of a batch. None with `dt`.
    """

    u: np.ndarray = dataclasses.field(repr=False)
    t: np.ndarray = dataclasses.field(repr=False)
    x: np.ndarray = dataclasses.field(repr=False)
    equation: str
    method: str
    dt: float
    steps: int
    error_estimate: float | None
    _frame: Frame = dataclasses.field(repr=False)

    @property
    def mass_drift(self) -> np.ndarray | None:
        """|M(t) - M(0)| / M(0), of shape (times,) or (batch, times); None for qnls."""
        return self._drifts[0]

    @property
    def hamiltonian_drift(self) -> np.ndarray | None:
        """|H(t) - H(0)| / |H(0)|, of shape (times,) or (batch, times); None for qnls."""
        return self._drifts[1]

    def summary(self) -> str:
        """The method, the steps, the error estimate and the drift, in one line."""
        parts = [f"{self.method}: {self.steps} steps of {self.dt:.4g} to t = {self.t[-1]:g}"]
        if self.error_estimate is not None:
            parts.append(f"estimated error {self.error_estimate:.1e}")
        for name, drift in zip(("mass", "Hamiltonian"), self._drifts, strict=True):
            if drift is not None:
                parts.append(f"{name} drift {drift.max():.1e}")
        return ", ".join(parts)

    @functools.cached_property
    def _drifts(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        frame, grid = self._frame, self._frame.grid
        if not frame.equation.conservative:
            return None, None
        # One time after another, since products need several times the memory of the samples.
        rows = []
        for part in np.array_split(self.u, min(self.t.size, 1 + self.u.size // 2**20), axis=-2):
            c = grid.to_spectral(part * (frame.amplitude or 1.0))
            kinetic, potential = frame.equation.energies(grid, c)
            rows.append(
                np.concatenate([grid.mass(c), kinetic, potential * float(not frame.linear)], -1)
            )
        mass, kinetic, potential = np.moveaxis(np.concatenate(rows, axis=-2), -1, 0)
        energy, parts = kinetic + potential, (kinetic + np.abs(potential))[..., :1]
        # Where the two parts all but cancel, the drift is measured against their size.
        size = np.where(np.abs(energy[..., :1]) > 1e-3 * parts, np.abs(energy[..., :1]), parts)
        return _drift(mass, mass[..., :1]), _drift(energy, size)


def _drift(values: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.abs(values - values[..., :1]) / np.where(size > 0, size, 1.0)
