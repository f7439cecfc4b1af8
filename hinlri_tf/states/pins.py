"""Conditions for the modes that an equation leaves free, such as the mean of a solitary wave."""

import numpy as np

from hinlri_tf.states.balance import Balance

_FLAT = 0.02  # Of a field's range.


class Pin:
    """Takes the place of one unknown's residual in some modes, and holds its field there.

    A travelling pulse keeps the guess's level far from it, which is 0 if it is nearly so. Anything
    else keeps those modes as the guess has them. Modes that have no time derivative are 0, but for
    the mean.
    """

    def __init__(self, balance: Balance, row: int, free: np.ndarray, guess: np.ndarray) -> None:
        self.balance, self.row, self.free, self._far = balance, row, free, None
        name = balance.equation.system.unknowns[row][0]
        (self.field,), one = balance.rows_of((name,)), balance.one
        held = np.any(np.broadcast_arrays(*balance.equation.held(balance.grid), free)[:-1], 0)
        (u,) = balance.samples(guess[[self.field]])
        across = np.abs(u - np.median(u.real)).reshape(len(u), -1).max(1)
        far, width, flat = across.argmax() + len(u) // 2, len(u) // 16, _FLAT * across.max()
        is_pulse = (
            np.abs(np.diff(u.take([far - width, far, far + width], 0, mode="wrap"), axis=0)).max()
            < flat
        )
        is_plane = np.array_equal(free, one.flat(one.wavenumbers[0] == 0))
        if (
            (balance.form.speed or "speed" in balance.form.free)
            and is_pulse
            and is_plane
            and not held.any()
        ):
            self._far = far % len(u)
        self.target = self.of(guess) * ~(held & (one.reach > 0))
        if self._far is not None and np.abs(u[self._far]).max() < flat:
            self.target *= 0

    def of(self, y: np.ndarray) -> np.ndarray:
        """What it holds of a state, in the free modes."""
        if self._far is None:
            return np.asarray(y[self.field] * self.free)
        u = self.balance.samples(y[[self.field]])
        level = np.broadcast_to(u[:, self._far, None], u.shape)
        return np.asarray(self.balance.modes(level)[0] * self.free)


def of(balance: Balance, guess: np.ndarray) -> list[Pin]:
    """One for each unknown whose residual vanishes in some modes, whatever the state."""
    rng, reach = np.random.default_rng(0), balance.one.reach
    noise = balance.modes(rng.standard_normal((len(guess), *balance.shape)))
    probe = noise * (reach <= max(0.05, reach[reach > 0].min())) * np.abs(guess).max()
    sizes = np.abs(balance.residual(guess * (reach < 0.2) + probe))
    free = ~balance.matrix.any(-1).T & (sizes <= 1e-9 * sizes.max())
    return [Pin(balance, row, modes, guess) for row, modes in enumerate(free) if modes.any()]
