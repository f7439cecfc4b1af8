"""The base class of all results, and the result of `stationary`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hinlri_tf.io import solutions
from hinlri_tf.io.solutions import Stored
from hinlri_tf.support import locks
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.files import PathLike

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Result:
    """Fields on a grid, which can be saved, drawn, and passed to `solve` as `u0`."""

    def __init__(self, stored: Stored) -> None:
        self.x, self.y, self.z = stored.axes["x"], stored.axes.get("y"), stored.axes.get("z")
        self.equation: str = stored.metadata["equation"]
        self._kept = stored

    @property
    def _stored(self) -> Stored:
        """Everything that the result's file would hold."""
        return self._kept

    def to_xarray(self) -> "xarray.Dataset":
        """The content of the NetCDF file that `save` writes."""
        return solutions.to_xarray(self._stored)

    def save(self, path: PathLike) -> None:
        """Writes a .nc or a .npz file, with the grid's error if that has been computed."""
        with locks.writing(path):
            solutions.write(self._stored, path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """A page of pictures as a matplotlib figure, also written to any .png, .pdf or .svg."""
        from hinlri_tf.io import pictures

        return pictures.page(self._stored, path)

    @property
    def _grid_in_words(self) -> list[str]:
        error, points = self._kept.metadata["grid_error"], " x ".join(map(str, self._kept.shape))
        return [] if error is None else [f"grid error {error:.1e} on {points} points"]


class Stationary(Result):
    """A solution of the form U(x - speed t) exp(-i frequency t), at t = 0.

    Attributes:
      u: The samples of the first field.
      fields: Each field by name, with any time derivative and those that constraints define.
      x: The sample points; `y` and `z` are those of further axes, or None.
      frequency: A number, or a dict by field if `mass` or `frequency` was one.
      speed: The speed along x.
      mass: The integral of |u|^2: the total, or a dict by field like `frequency`.
      residual: What is left of the equation, over the size of its terms.
    """

    def __init__(self, stored: Stored, measure: Callable[[], float] | None = None) -> None:
        """For the solver's own use. `measure` finds the grid's error; a loaded state has none."""
        super().__init__(stored)
        self.fields: dict[str, np.ndarray] = {name: u[0] for name, u in stored.fields.items()}
        self.u: np.ndarray = next(iter(self.fields.values()))
        self.frequency: Any = stored.stationary["frequency"]
        self.speed: float = stored.stationary["speed"]
        self.mass: Any = stored.stationary["mass"]
        self.residual: float = stored.stationary["residual"]
        self._measure = measure

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_measure": None}

    def __repr__(self) -> str:
        return f"<Stationary state of {self.equation}>"

    @property
    def grid_error(self) -> float:
        """The estimated relative L2 distance from the state on an infinitely fine grid in its box.

        If the grid was given, the first use of this property finds the state again on a finer one.

        Raises:
          SolverError: The finer search failed, or the state is from a file that lacks this error.
        """
        metadata = self._kept.metadata
        if metadata["grid_error"] is None:
            if self._measure is None:
                raise SolverError("the file does not hold the grid's error")
            metadata["grid_error"] = self._measure()
        return float(metadata["grid_error"])

    def summary(self) -> str:
        """The frequency, the speed, the mass and the errors that are known, in one line."""

        def text(value: Any) -> str:
            if isinstance(value, dict):
                return " and ".join(f"{x:.10g} ({name})" for name, x in value.items())
            return f"{value:.10g}"

        parts = [f"{name} {text(getattr(self, name))}" for name in ("frequency", "speed", "mass")]
        return ", ".join([*parts, f"residual {self.residual:.1e}", *self._grid_in_words])
