"""The compiled loop that applies a scheme's step many times."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf import ops
from hinlri_tf.equations import Equation
from hinlri_tf.lazy import tensorflow_imported, tf
from hinlri_tf.ops import Tensor
from hinlri_tf.schemes import Scheme
from hinlri_tf.solver.conserve import projection
from hinlri_tf.spectral import Grid

# A field has failed once its mass grows by this factor in one step, or at all if the equation
# conserves it. No accurate step does that, and no step can cross a pole without doing it.
_GROWTH = 3.0
# NumPy's work is counted in `midpoint` steps times modes.
_OVERHEAD_MODES = 512  # Its calls cost as much as this many more modes would.
_WORTH_COMPILING = 2**22
_WORTH_IMPORTING = 2**24  # For a program that has not imported TensorFlow yet.


class Progress(NamedTuple):
    """The outcome of a rollout."""

    state: Tensor  # (batch, modes). It means nothing for a field that failed.
    steps: Tensor  # (batch,): how many steps each field took before it failed, if it did.
    mass: Tensor  # (batch,): each field's mass after its last good step.


class Rollout:
    """One XLA-compiled loop. The step size and count are tensors, so they never recompile it."""

    def __init__(self, equation: Equation, grid: Grid, scheme: Scheme, conserve: bool) -> None:
        self.equation, self.grid, self.scheme, self.conserve = equation, grid, scheme, conserve

    @functools.cached_property
    def compiled(self) -> Any:
        """`loop` as a `tf.function`."""
        state = tf.TensorSpec([None, self.grid.size], tf.complex128)
        scalars = [tf.TensorSpec([], tf.int32), tf.TensorSpec([], tf.bool)]
        return tf.function(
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
            alive = ops.equal(state.steps, index)
            return (index < steps) & (ops.reduce_all(alive) | (ops.reduce_any(alive) & ~halt))

        def advance(index: Tensor, state: Progress) -> tuple[Tensor, Progress]:
            new = step(state.state)
            mass = grid.mass(new)[:, 0]
            before = initial if self.equation.conservative else state.mass
            good = ops.equal(state.steps, index) & (mass <= _GROWTH * before)
            new = ops.ensure_shape(project(new) if project else new, c.shape)
            taken = state.steps + ops.cast(good, np.int32)
            return index + 1, Progress(new, taken, ops.where(good, mass, state.mass))

        start = Progress(c, ops.zeros_like(initial, np.int32), grid.mass(c)[:, 0])
        return ops.while_loop(running, advance, (0, start))[1]

    def compiles(self, steps: int, tau: float, size: int, one_off: bool) -> bool:
        """Whether to compile a job of so many steps on `size` coefficients.

        It is compiled, unless it is small and is either made once or set to run eagerly.
        """
        imported = tensorflow_imported()
        if not one_off and not (imported and tf.config.functions_run_eagerly()):
            return True
        work = steps * self.scheme.effort(tau) * (size + _OVERHEAD_MODES)
        return work > (_WORTH_COMPILING if imported else _WORTH_IMPORTING)

    def run(
        self, c: Tensor, origin: Tensor, tau: Tensor, steps: int, halt: bool, compiled: bool
    ) -> Progress:
        """`loop` from arrays to arrays, by XLA or by NumPy."""
        if compiled:
            tensors = map(tf.constant, (c, origin, tau, steps, halt))
            return Progress(*(part.numpy() for part in self._concrete(*tensors)))
        with np.errstate(all="ignore"):  # A field that overflows is counted as failed.
            return self.loop(c, origin, tau, steps, np.bool_(halt))

    @functools.cached_property
    def _concrete(self) -> Callable[..., Progress]:
        return self.compiled.get_concrete_function()

    def __call__(self, c: Tensor, tau: Tensor, steps: int, one_off: bool = False) -> np.ndarray:
        """Advances a batch of coefficients. A field that fails comes back as NaN."""
        c, tau = np.asarray(c, complex), np.asarray(tau, float).reshape(-1, 1)
        compiled = self.compiles(steps, tau.max(), c.size, one_off)
        result = self.run(c, c, tau, int(steps), False, compiled)
        return np.where(result.steps[:, None] == steps, result.state, np.nan)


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
