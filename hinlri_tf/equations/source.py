"""A formula in the form in which a model or a dataset stores it."""

import dataclasses
import functools
import math

import numpy as np

from hinlri_tf.equations.formula import Formula
from hinlri_tf.equations.system import System
from hinlri_tf.spectral import Box

_TABULATED = 1024  # The fewest points for which an operator is stored.
_COMPARED = 32  # The points on which two equations are compared.


@dataclasses.dataclass(frozen=True)
class Source:
    """One formula in one dimension, as plain numbers and text.

    Attributes:
      real: Whether the field is real.
      parameters: Each one's name, real part and imaginary part.
      operators: Each one's name, and the real and imaginary parts of its values on the modes
        -K ... K.
    """

    text: str
    length: float
    real: bool
    parameters: tuple[tuple[str, float, float], ...] = ()
    operators: tuple[tuple[str, tuple[float, ...], tuple[float, ...]], ...] = dataclasses.field(
        default=(), repr=False
    )

    @classmethod
    def of(cls, equation: Formula) -> "Source":
        """The stored form of an equation."""
        system = equation.system
        box = Box.of((max(_TABULATED, 4 * equation.grid.top),), False)
        tables = {name: np.fft.fftshift(system.multiplier(name, box)) for name in system.operators}
        return cls(
            system.texts[0],
            system.lengths[0],
            equation.real,
            tuple(
                (name, float(x.real), float(x.imag))
                for name, x in sorted(system.parameters.items())
            ),
            tuple(
                (name, (*x.real.tolist(),), (*x.imag.tolist(),))
                for name, x in sorted(tables.items())
            ),
        )

    def formula(self, num_points: int = _COMPARED, length: float | None = None) -> Formula:
        """The equation on a grid, by default in its own box."""
        if any(num_points > len(values) + 1 for _, values, _ in self.operators):
            raise ValueError(
                f"the model's operators are not stored for {num_points} points: "
                "give --equation and --operators too"
            )
        return _formula(self, num_points, length or self.length)

    def describes(self, equation: Formula) -> bool:
        """Whether an equation is this one, however it is spelled and in whatever box."""
        ours = self.formula(length=equation.system.lengths[0])
        if equation.real != ours.real or set(equation.powers or ()) != set(ours.powers or ()):
            return False
        grid = ours.grid.with_top(min(ours.grid.top, equation.grid.top))
        parts = [
            [e.symbol(grid), *(g for _, g in sorted(e.couplings(grid).items()))]
            for e in (ours, equation)
        ]
        # The margin is for an operator that was interpolated.
        return all(
            np.abs(a - b).max() <= 1e-3 * np.abs(a).max() for a, b in zip(*parts, strict=True)
        )


@functools.lru_cache(maxsize=16)
def _formula(source: Source, num_points: int, length: float) -> Formula:
    parameters = {name: np.array(re + 1j * im if im else re) for name, re, im in source.parameters}
    operators = {
        name: (
            2 * math.pi / source.length * (np.arange(len(re)) - len(re) // 2),
            np.array(re) + 1j * np.array(im),
        )
        for name, re, im in source.operators
    }
    system = System.of([source.text], (length,), (0.0,), parameters, operators)
    return Formula(system, (num_points,), system.names if source.real else [])
