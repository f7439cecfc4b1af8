"""The state of least energy for given masses, by descent on their spheres.

The energy's gradient is i times the rate of change, so the energy itself is never needed. The
preconditioner is that of Antoine, Levitt and Tang (2017), and the directions are L-BFGS's, which
take one gradient for each step where conjugate gradients take two.
"""

import collections
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hinlri_tf.spectral import Tensor, scale
from hinlri_tf.states.residual import SteadyEquation, add, dot, norm
from hinlri_tf.support.errors import SolverError

_MOST_STEPS, _MOST_HALVINGS = 20000, 12
_MEMORY = 5  # Steps.
_LONGEST = 0.3  # Of a step, over the state's norm.
_SAFETY = 0.03  # Of the tolerance: the last step, which falls short where the energy is flat.
_LEFT_OVER = 10.0  # The error, over that step.
_STALE = 10.0  # A preconditioner is renewed if the energies have fallen so many times.
_ROUND_OFF = 1e-15


class _Point(NamedTuple):
    """A state on the spheres, its gradient along them, and that preconditioned."""

    y: np.ndarray
    gradient: np.ndarray
    smoothed: np.ndarray


class Descent:
    """For a balance whose form has masses, and a guess."""

    def __init__(self, steady: SteadyEquation, guess: np.ndarray) -> None:
        self.steady = steady
        self._groups = [(steady.rows_of(names), m) for names, m in steady.ansatz.masses.items()]
        self.start = self._normalized(guess)
        kinetic = (1j * np.einsum("kii->ik", steady.matrix)).real
        # The equation may be typed with either sign of its energy, which is bounded on one side.
        self._sign = 1.0 if kinetic.max() >= -kinetic.min() else -1.0
        self._kinetic = self._sign * kinetic - (self._sign * kinetic).min(-1, keepdims=True)
        self._shift = self._energy_scale(self.start)
        self._precondition = self._preconditioner(self.start)

    def _normalized(self, y: np.ndarray) -> np.ndarray:
        y = y.copy()
        for rows, mass in self._groups:
            y[rows] *= np.sqrt(mass / self.steady.mass(y[rows]))
        return y

    def _shares(self, y: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For each row, how much of its group's part of a state another array holds."""
        overlaps = np.array(list(map(dot, y, other))) * self.steady.equation.system.volume
        shares = np.zeros((len(y), 1))
        for rows, mass in self._groups:
            shares[rows] = overlaps[rows].sum() / mass
        return shares

    def _along(self, y: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """A vector's part along the spheres, in its place."""
        for row, own, (share,) in zip(vector, y, self._shares(y, vector), strict=True):
            add(row, -share, own)
        return vector

    def frequencies(self, y: np.ndarray) -> np.ndarray:
        """That of each row: its chemical potential."""
        return self._shares(y, 1j * self.steady.residual(y)).ravel()

    def _energy_scale(self, y: np.ndarray) -> float:
        """The size of a state's kinetic energy and of its other terms, for a unit of mass."""
        kinetic, others = self._kinetic, self.steady.residual(y) - self.steady.linear_part(y)
        size = (dot(y, kinetic * y) + norm(y) * norm(others)) / dot(y, y)
        return float(max(size, np.min(kinetic, initial=np.inf, where=kinetic > 0)))

    def _preconditioner(self, y: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Roughly the inverse of the kinetic energy, and of any potential, each plus a shift."""
        steady, kinetic, shift = self.steady, self._kinetic, self._shift
        if steady.equation.uniform:
            return lambda vector: vector / (shift + kinetic)
        faint = 1e-9 * norm(y) * (steady.one.k_over_kmax == 0) * np.ones_like(y)
        felt = 1j * (steady.residual(faint) - steady.linear_part(faint)) / faint[0, 0]
        potential = self._sign * steady.samples(felt).real.reshape(len(y), -1)
        weights = shift / (shift + potential - potential.min(-1, keepdims=True))
        roots, grid, shape = steady.kept / np.sqrt(shift + kinetic), steady.grid, steady.shape

        def precondition(vector: Tensor) -> Tensor:
            fields = []
            for root, weight, c in zip(roots, weights, grid.split(vector)[0], strict=True):
                u = scale(weight, grid.to_physical(scale(root, c), shape))
                fields.append(scale(root, grid.to_spectral(u, shape)))
            return grid.join(fields, None)

        return steady.compiled(precondition)

    def _gradient(self, y: np.ndarray) -> np.ndarray:
        return self._along(y, (self._sign * 1j) * self.steady.residual(y))

    def _point(self, y: np.ndarray, gradient: np.ndarray) -> _Point:
        return _Point(y, gradient, self._along(y, self._precondition(gradient)))

    def solved(self, tolerance: float) -> tuple[np.ndarray, float]:
        """The state at which steps have become far smaller than the tolerance, and its error."""
        here, size = self._point(self.start, self._gradient(self.start)), norm(self.start)
        changes = collections.deque[_Point](maxlen=_MEMORY)
        for _ in range(_MOST_STEPS):
            direction = self._along(here.y, _direction(here, list(changes)))
            left = max(norm(direction), norm(here.smoothed)) / size
            if left <= max(_SAFETY * tolerance, _ROUND_OFF):
                if _STALE * self._energy_scale(here.y) < self._shift:  # It made the steps short.
                    return Descent(self.steady, here.y).solved(tolerance)
                return here.y, max(_LEFT_OVER * left, 10 * _ROUND_OFF)
            there = self._step(here, direction, _LONGEST * size)
            change = _Point(*(new - old for new, old in zip(there, here, strict=True)))
            if dot(change.y, change.gradient) > 0:
                changes.append(change)
            else:
                changes.clear()
            here = there
        raise SolverError(
            f"the energy has not settled after {_MOST_STEPS} steps: try another guess, "
            "or allow a larger error"
        )

    def _step(self, here: _Point, direction: np.ndarray, longest: float) -> _Point:
        """As far as the direction goes, or to where the energy's slope suggests its minimum."""
        slope, share = dot(direction, here.gradient), min(1.0, longest / norm(direction))
        for _ in range(_MOST_HALVINGS):
            y = self._normalized(here.y + share * direction)
            gradient = self._gradient(y)
            later = dot(direction, gradient)
            if later < 0.95 * slope and 4 * share * norm(direction) < longest:
                share *= 4  # It is leaving a saddle.
            elif later <= -0.8 * slope:
                break
            else:
                share *= max(0.1, np.nan_to_num(slope / (slope - later)))
        if not np.isfinite(gradient).all():
            raise SolverError("the equation has no value near the guess: try another")
        return self._point(y, gradient)


def _direction(here: _Point, changes: list[_Point]) -> np.ndarray:
    """The two-loop recursion (Nocedal 1980), over the changes of the last steps."""
    left, direction, weights = here.gradient.copy(), -here.smoothed, []
    curvatures = [dot(change.y, change.gradient) for change in changes]
    for change, curvature in zip(changes[::-1], curvatures[::-1], strict=True):
        weights.append(dot(change.y, left) / curvature)
        add(left, -weights[-1], change.gradient)
        add(direction, weights[-1], change.smoothed)
    if changes:
        direction *= curvatures[-1] / dot(changes[-1].gradient, changes[-1].smoothed)
    for change, curvature, weight in zip(changes, curvatures, weights[::-1], strict=True):
        add(direction, -weight - dot(change.gradient, direction) / curvature, change.y)
    return direction if dot(direction, here.gradient) < 0 else -here.smoothed
