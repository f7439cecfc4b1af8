"""A formula in the form in which a model or a dataset stores it."""

import dataclasses
import functools
import math

import numpy as np

from hinlri_tf.equations.equation import Equation
from hinlri_tf.equations.system import System
from hinlri_tf.equations.traits import Canonical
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
    def of(cls, equation: Equation) -> "Source | None":
        """The stored form of an equation; None if its key alone says which it is."""
        if isinstance(equation.traits, Canonical):
            return None
        system = equation.system
        box = Box.of((max(_TABULATED, 4 * equation.grid(*equation.shape).top),), False)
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

    def equation(self, num_points: int = _COMPARED, length: float | None = None) -> Equation:
        """The equation on a grid, by default in its own box."""
        if any(num_points > len(values) + 1 for _, values, _ in self.operators):
            raise ValueError(
                f"the model's operators are not stored for {num_points} points: "
                "give --equation and --operators too"
            )
        return _equation(self, num_points, length or self.length)

    def __str__(self) -> str:
        values = [f"{name} = {re + 1j * im if im else re:g}" for name, re, im in self.parameters]
        return ", ".join([self.text, *values, f"for a {'real' if self.real else 'complex'} field"])

    def describes(self, equation: Equation) -> bool:
        """Whether an equation is this one, however it is spelled and in whatever box."""
        ours = self.equation(length=equation.system.lengths[0])
        kinds = [(e.key, e.real, set(e.powers)) for e in (ours, equation)]
        if kinds[0] != kinds[1]:
            return False
        grid = ours.grid(min(*ours.shape, *equation.shape))
        parts = [
            [e.symbol(grid), *(g for _, g in sorted(e.couplings(grid).items()))]
            for e in (ours, equation)
        ]
        # The margin is for an operator that was interpolated.
        return all(
            np.abs(a - b).max() <= 1e-3 * np.abs(a).max() for a, b in zip(*parts, strict=True)
        )


@functools.lru_cache(maxsize=16)
def _equation(source: Source, num_points: int, length: float) -> Equation:
    parameters = {name: np.array(re + 1j * im if im else re) for name, re, im in source.parameters}
    operators = {
        name: (
            2 * math.pi / source.length * (np.arange(len(re)) - len(re) // 2),
            np.array(re) + 1j * np.array(im),
        )
        for name, re, im in source.operators
    }
    system = System.of([source.text], (length,), (0.0,), parameters, operators)
    return Equation(system, (num_points,), system.names if source.real else [])
