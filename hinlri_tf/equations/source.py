"""Formulas in the form in which a model or a dataset stores them."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from hinlri_tf.equations import coordinate_map, linear
from hinlri_tf.equations.equation import Equation
from hinlri_tf.equations.system import System
from hinlri_tf.language.tables import Tabulated
from hinlri_tf.spectral import Box

_TABULATED = 1024  # The fewest points for which an operator is stored.
_COMPARED = 32  # The points on which two equations are compared.

# Each array's name, real part and imaginary part.
Tables = tuple[tuple[str, tuple[float, ...], tuple[float, ...]], ...]


@dataclasses.dataclass(frozen=True)
class Source:
    """Formulas in one dimension, as plain numbers and text.

    Attributes:
      text: The formulas, with "; " between them.
      real: Whether all fields are real.
      real_names: The names of the unknowns that are real, if not all fields are.
      parameters: Each parameter's name, real part and imaginary part.
      operators: Each operator's values on the modes -K ... K.
    """

    text: str
    length: float
    real: bool
    parameters: tuple[tuple[str, float, float], ...] = ()
    operators: Tables = dataclasses.field(default=(), repr=False)
    arrays: Tables = dataclasses.field(default=(), repr=False)
    origin: float = 0.0
    real_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, equation: Equation) -> "Source | None":
        """The stored form of an equation; None if its key alone says which it is."""
        if equation.traits.is_canonical:
            return None
        system = equation.system.typed or equation.system
        if system.uses("function"):
            raise ValueError("a corrector cannot be trained for an equation that has functions")
        box = Box.of((max(_TABULATED, 4 * equation.grid(*equation.shape).kmax),), False)
        tables = {name: np.fft.fftshift(system.multiplier(name, box)) for name in system.operators}
        numbers = sorted(system.parameters.items())
        return cls(
            "; ".join(system.texts),
            system.lengths[0],
            equation.real,
            tuple((name, float(x.real), float(x.imag)) for name, x in numbers),
            _stored(tables),
            _stored(system.arrays),
            system.origins[0] if system.uses("name") else 0.0,
            () if equation.real else tuple(sorted(equation.stays_real)),
        )

    def posed(self, num_points: int, like: System | None = None) -> tuple[System, list[str]]:
        """The system, in the stored box or that of `like`, and the names of its real unknowns."""
        if any(num_points > len(values) + 1 for _, values, _ in self.operators):
            raise ValueError(
                f"the model's operators are not stored for {num_points} points: "
                "give --equation and --operators too"
            )
        values = {name: _restored(*parts) for name, *parts in self.parameters + self.arrays}
        operators = {}
        for name, re, im in self.operators:
            k = math.tau / self.length * (np.arange(len(re)) - len(re) // 2)
            operators[name] = Tabulated(k, _restored(re, im), is_straight=True)
        box = (like.lengths, like.origins) if like else ((self.length,), (self.origin,))
        system = System.of(self.text.split("; "), *box, values, operators)
        return system, system.names if self.real else list(self.real_names)

    def equation(self, like: System | None = None) -> Equation:
        """The stored equation, in the stored box or that of the system `like`."""
        return _equation(self, like)

    def __str__(self) -> str:
        values = [f"{name} = {re + 1j * im if im else re:g}" for name, re, im in self.parameters]
        return ", ".join([self.text, *values, f"for a {'real' if self.real else 'complex'} field"])

    def describes(self, equation: Equation) -> bool:
        """Whether `equation` is the stored one, however it is spelled and in whatever box."""
        ours = self.equation(equation.system)
        kinds = [(e.key, e.real, len(e.system.unknowns)) for e in (ours, equation)]
        if kinds[0] != kinds[1]:
            return False
        grid = ours.grid(min(*ours.shape, *equation.shape))

        def agrees(other: Equation) -> bool:
            pairs = zip(_rates(ours, grid), _rates(other, grid), strict=True)
            # The margin is for an operator that was interpolated.
            return all(np.abs(a - b).max() <= 1e-3 * np.abs(a).max() for a, b in pairs)

        straight = equation.system.with_straight_tables()  # As older models store tables.
        return agrees(equation) or agrees(Equation(straight, equation.shape, equation.stays_real))


def _stored(arrays: Any) -> Tables:
    parts = sorted(arrays.items())
    return tuple((name, (*x.real.tolist(),), (*x.imag.tolist(),)) for name, x in parts)


def _restored(re: Any, im: Any) -> np.ndarray:
    return np.asarray(np.array(re) + 1j * np.array(im) if np.any(im) else np.array(re))


def _rates(equation: Equation, grid: Box) -> list[np.ndarray]:
    """The linear and the nonlinear rate of change of each unknown, in a fixed arbitrary state."""
    parts, chirps = equation.linear(grid), np.arange(1, grid.fields + 1)[:, None, None]
    c = grid.join(linear.apply(parts.inverse, list(np.exp(1j * chirps * grid.k**2) / 4)), None)
    changes = (equation.symbol(grid) * c, equation.nonlinear(grid, c))
    return [y for x in changes for y in linear.apply(parts.basis, grid.split(x)[0])]


@functools.lru_cache(maxsize=16)
def _equation(source: Source, like: System | None) -> Equation:
    system, real = source.posed(_COMPARED, like)
    found = coordinate_map.of(system)
    return Equation(found.system if found else system, (_COMPARED,), real)
