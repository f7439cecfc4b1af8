"""From a guess to a state: the checks of its form, its solver, and its grid."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations import recognition
from hinlri_tf.planning import shapes
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import Shape, outermost_tails, resample
from hinlri_tf.states.balance import Balance, Form, dot, norm
from hinlri_tf.states.ground import Descent
from hinlri_tf.states.waves import Waves
from hinlri_tf.support.errors import SolverError

_FIRST_TOLERANCE = 1e-3  # On a grid that may yet prove too coarse.
_LARGE = 2**16  # Modes.
_NOTHING = 1e-5  # Of a norm.
_SLOW_GRIDS = 2  # So many finer grids, each of which gained less than the factor below, end it.
_LEAST_GAIN = 8.0


class State(NamedTuple):
    """One that has been found on a balance's grid.

    Attributes:
      frequencies: That of each unknown.
    """

    balance: Balance
    y: np.ndarray
    frequencies: np.ndarray

    @property
    def samples(self) -> np.ndarray:
        """Those of each unknown."""
        return self.balance.samples(self.y)

    @property
    def edges(self) -> np.ndarray:
        """On each axis, the share of the norm in the outermost modes."""
        return outermost_tails(self.balance.grid, self.y.reshape(1, -1))

    @property
    def residual(self) -> float:
        """What is left of the equation, over the size of its linear terms and of the others."""
        balance, y = self.balance, self.y
        whole, linear = balance.residual(y), balance.linear_part(y)
        turning = 1j * self.frequencies[:, None] * y if balance.form.masses else 0 * y
        size = norm(linear) + norm(whole - linear) + norm(turning)
        return norm(whole + turning) / (size or 1.0)


def _balance(problem: Problem, form: Form, shape: Shape, real: list[str]) -> Balance:
    equation = recognition.equation_of(problem.system, shape, real)
    if equation.real and (form.masses or any(form.frequencies.values())):
        equation = recognition.equation_of(problem.system, shape, [])
    turning = {k: x for k, x in form.frequencies.items() if k not in equation.stays_real}
    return Balance(equation, shape, form._replace(frequencies=turning), problem.workers)


def _require_the_form(balance: Balance, y: np.ndarray) -> None:
    """Refuses an equation that has no solutions of this kind."""
    system, form = balance.equation.system, balance.form
    if not form.masses and not any(form.frequencies.values()):
        return
    y = y * np.exp(1j * np.arange(y.size).reshape(y.shape) ** 0.5)  # A real field would hide much.
    residual, names = balance.residual(y), np.array([name for name, _ in system.unknowns])
    if not np.isfinite(residual).all():
        raise SolverError("the equation has no value at the guess: try another")
    angles = [np.isin(names, group) for group in form.masses]
    if any(form.frequencies.values()):
        rates = np.array([form.frequencies.get(name, 0.0) for name in names])
        angles.append(rates / np.abs(rates).max())
    for turn in (np.exp(0.7j * angle[:, None]) for angle in angles):
        if norm(balance.residual(turn * y) - turn * residual) > _NOTHING * norm(residual):
            raise ValueError(
                "the equation changes when the phase of these fields turns, so it has no state "
                "with a frequency: leave out mass and frequency, and give any speed"
            )
    for rows in map(balance.rows_of, form.masses):
        is_first_order = len(names) == len(system.orders)
        if not is_first_order or abs(dot(y[rows], residual[rows])) > _NOTHING * norm(y) * norm(
            residual
        ):
            raise ValueError(
                "mass is for equations like Schrödinger's, which keep it: give frequency or speed"
            )


def _require_a_wave(y: np.ndarray, guess: np.ndarray) -> None:
    """Refuses the trivial states, unless the guess was one. The mean is the first mode."""
    if guess.any() and norm(y) < _NOTHING * norm(guess):
        raise SolverError("the guess falls to the zero state: take a larger or a better one")
    if norm(y[:, 1:]) < _NOTHING * norm(y) and norm(guess[:, 1:]) > _NOTHING * norm(guess):
        raise SolverError("the guess falls to a uniform state: there may be no other near it")


def _solved(balance: Balance, guess: np.ndarray, tolerance: float) -> State:
    form, names = balance.form, [name for name, _ in balance.equation.system.unknowns]
    if not form.masses:
        y = Waves(balance, guess).solved(tolerance, lambda y: _require_a_wave(y, guess))
        return State(balance, y, np.array([form.frequencies.get(name, 0.0) for name in names]))
    descent = Descent(balance, guess)
    y = descent.solved(tolerance)
    if norm(y[:, 1:]) < tolerance * norm(y):  # It may still be on its way there.
        y = Descent(balance, y).solved(_NOTHING / 10)
    _require_a_wave(y, descent.start)
    return State(balance, y, descent.frequencies(y))


def found(problem: Problem, form: Form) -> tuple[State, float | None]:
    """The state and, if the problem leaves its grid open, the error of the one that was chosen."""
    shape = problem.shape
    if not shape:
        shape = shapes.first(problem.but(tolerance=_FIRST_TOLERANCE))[0]
        shape = shape if problem.system.arrays else shapes.finer(shape)
    fields = problem.sampled(shape)
    real = [name for name, u in fields.items() if np.isrealobj(u)]
    balance = _balance(problem, form, shape, real)
    guess = balance.modes(np.concatenate(list(fields.values())))
    for names in form.masses:
        if not guess[balance.rows_of(names)].any():
            raise ValueError(f"the guess for {' and '.join(names)} is zero, and cannot have a mass")
    _require_the_form(balance, guess)
    if problem.shape:
        return _solved(balance, _improved(problem, balance, guess), problem.tolerance), None
    return _refined(problem, balance, guess)


def _improved(problem: Problem, balance: Balance, guess: np.ndarray) -> np.ndarray:
    """On a large grid, a ground state starts from that on half the points, if those hold it."""
    if not balance.form.masses or guess.size < _LARGE or problem.system.arrays:
        return guess
    half = shapes.at_least(np.divide(balance.shape, 2))
    with contextlib.suppress(SolverError):
        coarse = _moved(problem, State(balance, guess, np.zeros(0)), half)
        state = _solved(*coarse, max(problem.tolerance, _FIRST_TOLERANCE))
        if state.edges.max() < 10 * _FIRST_TOLERANCE:
            return balance.modes(resample(state.samples, balance.shape))
    return guess


def _moved(problem: Problem, state: State, shape: Shape) -> tuple[Balance, np.ndarray]:
    before = state.balance
    balance = _balance(problem, before.form, shape, list(before.equation.stays_real))
    return balance, balance.modes(resample(state.samples, shape))


def _refined(problem: Problem, balance: Balance, y: np.ndarray) -> tuple[State, float]:
    """On ever finer grids, until next to nothing is in the outermost modes, or that is hopeless."""
    tolerance, goal = problem.tolerance, max(problem.tolerance, _FIRST_TOLERANCE)
    before, slow = math.inf, 0
    while True:
        state = _solved(balance, y, goal)
        y, edges = state.y, state.edges
        worst = float(edges.max())
        finer = shapes.finer(balance.shape, edges > tolerance)
        is_crowded = worst > goal and slow < _SLOW_GRIDS and shapes.is_affordable(problem, finer)
        if is_crowded:
            slow, before = slow + 1 if worst > before / _LEAST_GAIN else 0, worst
            balance, y = _moved(problem, state, finer)
        elif goal == tolerance:
            return state, shapes.CUT_OFF * worst if worst <= tolerance else worst
        goal = max(tolerance, min(goal, worst) / 30)


def grid_error(problem: Problem, state: State) -> float:
    """The relative distance of a state from the same on a finer grid."""
    shape = shapes.finer(state.balance.shape)
    if not shapes.is_affordable(problem, shape):
        raise SolverError("the grid's error cannot be estimated: a finer grid is past the limits")
    balance, start = _moved(problem, state, shape)
    y = _solved(balance, start, problem.tolerance).y
    return math.sqrt(balance.mass(y - start) / (balance.mass(y) or 1.0))
