"""What is left of an equation when a stationary form is put into it."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hinlri_tf.engines import rows, supports
from hinlri_tf.equations import Equation, linear
from hinlri_tf.spectral import Operator, Shape, Tensor, scale

_PIECE = 2**14  # Numbers that stay in the cache.


class Form(NamedTuple):
    """What is given of a state.

    Attributes:
      frequencies: That of each field which turns, by name.
      masses: The integral of |u|^2 over each group of fields, whose frequency is to be found.
    """

    speed: float
    frequencies: Mapping[str, float]
    masses: Mapping[tuple[str, ...], float]


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The real inner product of complex arrays, with none of BLAS's threads."""
    return float(np.einsum("i,i", a.ravel().view(float), b.ravel().view(float)))


def add(a: np.ndarray, factor: float, b: np.ndarray) -> None:
    """Adds a multiple of one contiguous array to another, with none in between."""
    flat, other = (x.ravel().view(float) for x in (a, b))
    for start in range(0, flat.size, _PIECE):
        flat[start : start + _PIECE] += factor * other[start : start + _PIECE]


def norm(a: np.ndarray) -> float:
    """The one that goes with it."""
    return math.sqrt(dot(a, a))


class Balance:
    """On the points of a grid, with no padding. A state is each unknown's modes, (unknowns, modes).

    Attributes:
      kept: 0 for the modes N / 2, which would spoil the symmetry of k and -k, and 1 for the others.
    """

    def __init__(self, equation: Equation, shape: Shape, form: Form, workers: int | None) -> None:
        self.equation, self.shape, self.form, self._workers = equation, shape, form, workers
        self.grid = equation.grid(*shape).on(shape)
        self.one, system = self.grid.of_one_field, equation.system
        self.kept = 1.0 * (self.one.reach < 1)
        slope = self.one.flat(system.multiplier((0, 1), self.one))
        self._moving = [
            form.speed * slope + 1j * form.frequencies.get(name, 0.0) for name, _ in system.unknowns
        ]
        self._residual = self.compiled(self._on_any_engine)

    def compiled(self, function: Operator) -> Operator:
        """A function of flat states, as one of states. It runs natively if it can."""

        def call(y: np.ndarray) -> np.ndarray:
            if not all(map(supports, self.shape)):
                with np.errstate(all="ignore"):
                    return np.reshape(function(y.reshape(1, -1)), y.shape)
            out = np.empty((1, y.size), complex)
            rows.fill(out, function, y.reshape(1, -1), workers=self._workers)
            return out.reshape(y.shape)

        return call

    def _on_any_engine(self, y: Tensor) -> Tensor:
        equation, grid, parts = self.equation, self.grid, self.equation.linear(self.grid)
        unknowns = grid.split(y)[0]
        c = grid.join(linear.apply(parts.inverse, unknowns), None)
        change = grid.split(equation.symbol(grid) * c + equation.nonlinear(grid, c))[0]
        terms = zip(linear.apply(parts.basis, change), self._moving, unknowns, strict=True)
        return grid.join([scale(self.kept, rate + m * modes) for rate, m, modes in terms], None)

    def residual(self, y: np.ndarray) -> np.ndarray:
        """The rate of change of a state, in the frame that moves and turns with the form."""
        return np.asarray(self._residual(y))

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """The linear part of the residual, as (modes, unknowns, unknowns)."""
        rates = linear.dense(linear.rates(self.equation.system, self.one), self.one.size)
        return np.asarray(rates + np.transpose(self._moving)[..., None] * np.eye(len(self._moving)))

    def linear_part(self, y: np.ndarray) -> np.ndarray:
        """That of the residual."""
        return np.asarray(np.einsum("kij,jk->ik", self.matrix, y))

    def modes(self, samples: np.ndarray) -> np.ndarray:
        """A state, from each unknown's samples."""
        flat = samples.reshape(len(samples), -1)
        flat = flat.real if self.grid.real else flat + 0j
        return np.ascontiguousarray(self.one.to_spectral(flat, self.shape) * self.kept)

    def samples(self, y: np.ndarray) -> np.ndarray:
        """The inverse, as (unknowns, *shape)."""
        return np.reshape(self.one.to_physical(y, self.shape), (len(y), *self.shape))

    def rows_of(self, names: tuple[str, ...]) -> list[int]:
        """Those of some fields in a state, without their time derivatives."""
        return [self.equation.system.unknowns.index((name, 0)) for name in names]

    def mass(self, y: np.ndarray) -> float:
        """The integral of |u|^2, summed over these rows."""
        return float(self.one.mass(y).sum()) * self.equation.system.volume
