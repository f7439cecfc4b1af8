"""The state of a given speed and frequency that a guess leads to, by Newton's method.

From a rough guess that alone often falls to zero. So it may be led in by Petviashvili's (1976)
iteration, which suits a pulse, or by ever longer implicit steps in time, which suit damping.
"""

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.sparse.linalg

from hinlri_tf.states import pins
from hinlri_tf.states.balance import Balance, dot, norm
from hinlri_tf.support.errors import SolverError

Map = Callable[[np.ndarray], np.ndarray]

_NEWTON_STEPS, _PETVIASHVILI_STEPS, _TIME_STEPS = 40, 300, 300
_KRYLOV_VECTORS, _KRYLOV_RESTARTS, _KRYLOV_TOLERANCE = 60, 4, 1e-3
_NEAR = 0.03  # The correction, over the norm, of a guess that is left to Newton's method first.
_LED_IN = 1e-4  # The same for a state that has been led in.
_SAFETY, _ROUND_OFF = 0.03, 1e-14


class Waves:
    """For a balance whose form has no masses, and a guess."""

    def __init__(self, balance: Balance, guess: np.ndarray) -> None:
        self.balance, self.guess, self.pins = balance, guess, pins.of(balance, guess)
        others = balance.residual(guess) - balance.linear_part(guess)
        # The shift keeps modes that resonate with the form from swamping the others.
        self._rate = norm(others) / norm(guess) if guess.any() else 1.0
        self._precondition = self._inverse(0.1 * self._rate)

    def residual(self, y: np.ndarray) -> np.ndarray:
        """That of the balance, with the pins in the places where it has none."""
        found = self.balance.residual(y)
        for pin in self.pins:
            found[pin.row] = np.where(pin.free, pin.of(y) - pin.target, found[pin.row])
        return found

    def _inverse(self, shift: float) -> Map:
        """That of the residual's linear part, less a shift."""
        identity = np.eye(len(self.guess))
        matrix = self.balance.matrix - shift * identity
        for pin in self.pins:
            matrix[pin.free, pin.row] = identity[pin.field]
        if len(identity) > 1:
            inverse = np.linalg.pinv(matrix, 1e-30)
        else:
            inverse = np.divide(1, matrix, out=np.zeros_like(matrix), where=matrix != 0)

        def solve(right: np.ndarray) -> np.ndarray:
            y = np.ascontiguousarray(np.einsum("kij,jk->ik", inverse, right))
            for pin in self.pins:
                y[pin.field] += right[pin.row] * pin.free - pin.of(y)
            return y

        return solve

    def _distance(self, y: np.ndarray, residual: np.ndarray) -> float:
        """Roughly how far a state is from a solution, over the guess's norm if that is larger."""
        size = max(norm(y), 1e-3 * norm(self.guess), 1e-300)
        return float(np.nan_to_num(norm(self._precondition(residual)) / size, nan=np.inf))

    def solved(self, tolerance: float, check: Callable[[np.ndarray], None]) -> np.ndarray:
        """The first solution that passes a check, which raises `SolverError` for the others."""
        ways: list[Map] = [self._petviashvili]
        if self.balance.matrix.real.any():  # A driven system's stable state is the one to find.
            is_driven = self.balance.residual(0 * self.guess).any()
            ways.insert(0 if is_driven else 1, self._relaxed)
        is_near = self._distance(self.guess, self.residual(self.guess)) < _NEAR
        ways.insert(0 if is_near else 1, lambda y: y)
        refused = None
        for lead in ways:
            with contextlib.suppress(_LostError), np.errstate(all="ignore"):
                y = self._newton(lead(self.guess), max(_SAFETY * tolerance, _ROUND_OFF), tolerance)
                try:
                    check(y)
                except SolverError as error:
                    refused = error
                else:
                    return y
        raise refused or SolverError(
            "the iteration does not converge from this guess: there may be no such state at this "
            "speed and frequency, or none near the guess"
        )

    def _correction(self, y: np.ndarray, residual: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """Newton's, or with a damping that of an implicit step of its inverse, by GMRES."""
        precondition = self._inverse(damping) if damping > self._rate else self._precondition
        evolves = np.ones(y.shape)
        for pin in self.pins:
            evolves[pin.row] = ~pin.free

        def state(vector: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(vector).view(complex).reshape(y.shape)

        def product(vector: np.ndarray) -> np.ndarray:
            v = state(vector)
            nudge = 1e-7 * (norm(y) or 1.0) / (norm(v) or 1.0)
            change = (self.residual(y + nudge * v) - residual) / nudge - damping * evolves * v
            return precondition(change).view(float).ravel()

        operator = scipy.sparse.linalg.LinearOperator((2 * y.size,) * 2, product, dtype=float)
        right = -precondition(residual).view(float).ravel()
        how = {"rtol": _KRYLOV_TOLERANCE, "restart": _KRYLOV_VECTORS, "maxiter": _KRYLOV_RESTARTS}
        return state(scipy.sparse.linalg.gmres(operator, right, **how)[0])

    def _unshifted(self, y: np.ndarray, step: np.ndarray) -> np.ndarray:
        """A step without what would only move a state along, or turn its phase."""
        balance = self.balance
        ways = [balance.one.flat(1j * k) * y for k in balance.one.wavenumbers]
        ways = ways if balance.equation.uniform else []
        for way in ways + ([1j * y] if any(balance.form.frequencies.values()) else []):
            step = step - dot(way, step) / (dot(way, way) + 1e-20 * dot(y, y) or 1.0) * way
        return step

    def _newton(self, y: np.ndarray, aim: float, enough: float) -> np.ndarray:
        """Each step is halved until it helps. Round-off may stop it short of its aim."""
        residual = self.residual(y)
        distance = self._distance(y, residual)
        for _ in range(_NEWTON_STEPS):
            if distance <= aim or distance == np.inf:
                break
            step = self._correction(y, residual)
            trials = [(self._unshifted(y, step), 0.1)]
            trials += [(share * step, 1 - share / 10) for share in 0.5 ** np.arange(7)]
            for change, enough_left in trials:
                there = self.residual(y + change)
                if self._distance(y, there) < enough_left * distance:
                    break
            else:
                break
            y, residual = y + change, there
            distance = self._distance(y, residual)
        if distance > enough:
            raise _LostError
        return y

    def _petviashvili(self, y: np.ndarray) -> np.ndarray:
        """A fixed-point iteration, with a factor that undoes the growth of the amplitude."""
        inverse = self._inverse(0.0)
        for _ in range(_PETVIASHVILI_STEPS):
            image, larger = (x - inverse(self.residual(x)) for x in (y, 1.01 * y))
            if norm(image - y) <= _LED_IN * norm(y):
                break
            overlap = np.float64(dot(y, image))
            degree = np.log(dot(y, larger) / overlap) / np.log(1.01)
            if not (overlap > 0 and degree > 1.05):
                raise _LostError
            y = (dot(y, y) / overlap) ** (degree / (degree - 1)) * image
        return y

    def _relaxed(self, y: np.ndarray) -> np.ndarray:
        """Follows the equation in time. The steps lengthen as the change dies away."""
        damping, residual = 10 * self._rate, self.residual(y)
        for _ in range(_TIME_STEPS):
            distance = self._distance(y, residual)
            if not _LED_IN < distance < np.inf:
                break
            y = y + self._correction(y, residual, damping)
            residual = self.residual(y)
            damping *= np.clip(self._distance(y, residual) / distance, 0.5, 2) * 0.97
        return y


class _LostError(Exception):
    """One way to a solution has failed."""
