"""The functions that a user gives to a formula: tables, learned networks and Keras layers.

A call of one is a "call" node whose value is a `Named`, so every evaluator of trees can take it.
"""

import abc
import dataclasses
import functools
from typing import Any

import numpy as np

from hinlri_tf.language.tables import Tabulated
from hinlri_tf.spectral import Tensor, ops

_LANDMARKS = 16  # The most points of a table that are looked at for narrow features.


class UserFunction(abc.ABC):
    """A function of real arguments, written in `ops` so that every engine evaluates it."""

    leeway = 1e-6  # The fraction of one of its `ranges` by which a run may leave that unwarned.

    @abc.abstractmethod
    def __call__(self, *arguments: Tensor) -> Tensor:
        """The values, point by point, for arguments that broadcast against each other."""

    @property
    @abc.abstractmethod
    def numbers(self) -> np.ndarray:
        """All numbers that define the function, so that two functions can be compared."""

    @property
    def ranges(self) -> list[tuple[float, float]]:
        """For each argument, the interval on which the function is known; empty if none is set."""
        return []

    @property
    def is_complex(self) -> bool:
        """Whether the function's values are complex."""
        return False

    @property
    def landmarks(self) -> np.ndarray:
        """Values of the first argument near which the function may have a narrow feature."""
        return np.zeros(0)


@dataclasses.dataclass(frozen=True)
class Named:
    """A user's function, with the name by which formulas call it."""

    name: str
    function: UserFunction

    def __str__(self) -> str:
        return self.name


@dataclasses.dataclass(frozen=True, eq=False)
class TableFunction(UserFunction):
    """A function of one argument that interpolates a table."""

    table: Tabulated

    def __call__(self, *arguments: Tensor) -> Tensor:
        points, rows = self.table.points, self.table.cubics
        x = ops.minimum(ops.maximum(arguments[0], points[0]), points[-1])
        real = ops.piecewise(x, points, np.ascontiguousarray(rows.real))
        if not self.is_complex:
            return real
        imaginary = np.column_stack([points, rows[:, 1:].imag])
        return ops.make_complex(real, ops.piecewise(x, points, imaginary))

    @property
    def numbers(self) -> np.ndarray:
        return np.array([self.table.points, self.table.values])

    @property
    def ranges(self) -> list[tuple[float, float]]:
        return [(self.table.points[0], self.table.points[-1])]

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.table.values)

    @functools.cached_property
    def landmarks(self) -> np.ndarray:
        """The sharpest bend in each of the stretches of the table that bend most."""
        bends = np.abs(np.diff(self.table.values, 2, prepend=0, append=0))[1:-1]
        stretches = np.array_split(np.arange(bends.size), min(max(bends.size, 1), 1024))
        sharpest = np.array([x[bends[x].argmax()] for x in stretches if x.size], int)
        return self.table.points[1 + sharpest[np.argsort(-bends[sharpest])[:_LANDMARKS]]]


def checked(name: str, given: Any) -> UserFunction:
    """The entry `name` of a caller's `functions`."""
    if isinstance(given, UserFunction):
        return given
    table = None if callable(given) else Tabulated.of(given)
    if table is None or not np.isfinite(table.values).all():
        raise ValueError(
            f"function {name} must be a table (points, values) of finite numbers, with distinct "
            "points. Tabulate a Python function; only a Stepper takes a Keras layer"
        )
    if not table.values.imag.any():
        table = Tabulated(table.points, table.values.real)
    return TableFunction(table)
