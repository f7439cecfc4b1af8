"""The compiled loop that applies a scheme's step many times."""

import functools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.solver.conserve import projection
from hinlri_tf.spectral import Grid, Tensor, as_complex, as_real

# A field has failed once its mass grows by this factor in one step, or at all if the equation
# conserves it. No accurate step does that, and no step can cross a pole without doing it.
_GROWTH = 3.0


class Progress(NamedTuple):
    """The outcome of a rollout."""

    state: Tensor  # (batch, modes). It means nothing for a field that failed.
    steps: Tensor  # (batch,): how many steps each field took before it failed, if it did.
    mass: Tensor  # (batch,): each field's mass after its last good step.


class Rollout:
    """One XLA-compiled loop. The step size and count are tensors, so they never recompile it."""

    def __init__(self, equation: Equation, grid: Grid, scheme: Scheme, conserve: bool) -> None:
        self.equation, self.grid, self.scheme, self.conserve = equation, grid, scheme, conserve
        state = tf.TensorSpec([None, grid.size], tf.complex128)
        scalars = [tf.TensorSpec([], tf.int32), tf.TensorSpec([], tf.bool)]
        self.compiled = tf.function(
            self.loop,
            input_signature=[state, state, tf.TensorSpec([None, 1], tf.float64), *scalars],
            jit_compile=True,
            autograph=False,
        )

    def loop(self, c: Tensor, origin: Tensor, tau: Tensor, steps: Tensor, halt: Tensor) -> Progress:
        """The loop itself, for use inside another traced function.

        Args:
          c: The coefficients to advance, (batch, modes).
          origin: The coefficients at time zero, whose invariants are the reference.
          tau: The step, (1, 1) or (batch, 1).
          steps: How many to take.
          halt: Whether to stop when one field fails, rather than when all have.
        """
        grid = self.grid
        step = self.scheme.build(self.equation, grid, tau)
        project = projection(self.equation, grid, origin) if self.conserve else None
        initial = grid.mass(origin)[:, 0]

        def running(index: Tensor, state: Progress) -> Tensor:
            alive = tf.equal(state.steps, index)
            return (index < steps) & (tf.reduce_all(alive) | (tf.reduce_any(alive) & ~halt))

        def advance(index: Tensor, state: Progress) -> tuple[Tensor, Progress]:
            new = step(state.state)
            mass = grid.mass(new)[:, 0]
            before = initial if self.equation.conservative else state.mass
            good = tf.equal(state.steps, index) & (mass <= _GROWTH * before)
            new = tf.ensure_shape(project(new) if project else new, c.shape)
            taken = state.steps + tf.cast(good, tf.int32)
            return index + 1, Progress(new, taken, tf.where(good, mass, state.mass))

        start = Progress(c, tf.zeros_like(initial, tf.int32), grid.mass(c)[:, 0])
        return tf.while_loop(running, advance, (0, start))[1]

    def __call__(self, c: Tensor, tau: Tensor, steps: int) -> np.ndarray:
        """Advances a batch of coefficients. A field that fails comes back as NaN."""
        c, tau = as_complex(c), as_real(np.reshape(tau, (-1, 1)))
        # A long run is worth compiling even while functions are set to run eagerly.
        function = self.compiled.get_concrete_function() if steps >= 16 else self.compiled
        result = function(c, c, tau, tf.constant(steps), tf.constant(False))
        return np.where(result.steps.numpy()[:, None] == steps, result.state.numpy(), np.nan)


@functools.lru_cache(maxsize=64)
def _cached(equation: Equation, grid: Grid, scheme: Scheme, conserve: bool) -> Rollout:
    return Rollout(equation, grid, scheme, conserve)


def rollout(equation: Equation, grid: Grid, scheme: Scheme, conserve: bool = False) -> Rollout:
    """The rollout for these settings, which is kept so that it is compiled only once."""
    return _cached(equation, grid, scheme, conserve)


def distance(grid: Grid, c: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The relative L2 distance of each field from its reference; absolute from a zero field."""
    difference, size = (np.abs(x) ** 2 @ grid.multiplicity for x in (c - reference, reference))
    return np.sqrt(difference / np.where(size > 0, size, 1.0))
