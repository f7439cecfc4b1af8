"""The projection that holds mass and Hamiltonian at their initial values."""

import tensorflow as tf

from hinlri_tf.equations import Equation
from hinlri_tf.spectral import Grid, Operator, Tensor, abs2, as_real, scale

_MAX_ITERATIONS = 8
_ROUND_OFF = 2e-16
_LARGEST_MOVE = 1e-2  # Of one Newton step, relative to the field.
_TINY = 1e-280


def projection(equation: Equation, grid: Grid, origin: Tensor) -> Operator:
    """Builds the map c_k -> (1 + alpha + beta k^2) c_k that restores the invariants of `origin`.

    alpha restores the mass exactly, and beta comes from Newton's method on the Hamiltonian.
    At a single mode or a soliton the two invariants have parallel gradients. Newton's step is
    damped there, so that only the mass is corrected.
    """
    points = grid.padded(equation.degree)
    mass = grid.mass(origin)
    kinetic, potential = equation.energies(grid, origin)
    target, size = kinetic + potential, kinetic + tf.abs(potential)

    def project(c: Tensor) -> Tensor:
        c = scale(tf.sqrt(mass / (grid.mass(c) + _TINY)), c)
        power = abs2(c)
        # The direction `tilt * c` is orthogonal to c and has the same norm.
        tilt = grid.k**2 - grid.total(grid.k**2 * power) / (mass + _TINY)
        tilt *= tf.sqrt(mass / (grid.total(tilt**2 * power) + 1e-24 * mass + _TINY))
        u, v = tf.unstack(grid.to_physical(tf.stack([c, scale(tilt, c)]), points))

        def rescaling(beta: Tensor) -> Tensor:
            return tf.sqrt(mass / (grid.total(tf.square(1 + beta * tilt) * power) + _TINY))

        def excess(beta: Tensor) -> Tensor:
            factor = rescaling(beta)
            weights, density = equation.energy_densities(grid, scale(factor, u + scale(beta, v)))
            energy = grid.total(weights * tf.square(factor * (1 + beta * tilt)) * power)
            return energy + tf.reduce_mean(density, axis=-1, keepdims=True) - target

        def newton(beta: Tensor, error: Tensor) -> list[Tensor]:
            slope = (excess(beta + 1e-9) - error) * 1e9
            move = -error * slope / (slope**2 + (1e-4 * size) ** 2 + _TINY)
            trial = beta + tf.clip_by_value(move, as_real(-_LARGEST_MOVE), as_real(_LARGEST_MOVE))
            new = excess(trial)
            # A step that gains little marks round-off or a singular point: stop there.
            better = tf.abs(new) < tf.abs(error) / 2
            return [tf.where(better, trial, beta), tf.where(better, new, tf.zeros_like(new))]

        start = tf.zeros_like(mass)
        beta, _ = tf.while_loop(
            lambda beta, error: tf.reduce_any(tf.abs(error) > _ROUND_OFF * size),
            newton,
            [start, excess(start)],
            maximum_iterations=_MAX_ITERATIONS,
        )
        return scale(rescaling(beta) * (1 + beta * tilt), c)

    return project
