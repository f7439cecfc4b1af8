"""The projection that holds mass and Hamiltonian at their initial values."""

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, ops, scale

_MAX_ITERATIONS = 8
_ROUND_OFF = 2e-16  # The relative error of the Hamiltonian at which Newton's method stops.
_LARGEST_MOVE = np.float64(1e-2)  # The largest Newton step, relative to the field.
_TINY = 1e-280


def projection(equation: Equation, grid: Box, origin: Tensor) -> Operator:
    """Builds the map c_k -> (1 + alpha + beta k^2) c_k that restores the invariants of `origin`.

    alpha restores the mass exactly, and beta comes from Newton's method on the Hamiltonian.
    At a single mode or a soliton the two invariants have parallel gradients. Newton's step is
    damped there, so that only the mass is corrected.
    """
    points = grid.points(equation.degree)
    mass = grid.mass(origin)
    kinetic, potential = equation.energies(grid, origin)
    target, size = kinetic + potential, kinetic + ops.absolute(potential)

    def project(c: Tensor) -> Tensor:
        c = scale(ops.sqrt(mass / (grid.mass(c) + _TINY)), c)
        power = abs2(c)
        # The direction `tilt * c` is orthogonal to c and has the same norm.
        tilt = grid.k**2 - grid.total(grid.k**2 * power) / (mass + _TINY)
        tilt *= ops.sqrt(mass / (grid.total(tilt**2 * power) + 1e-24 * mass + _TINY))
        u, v = ops.unstack(grid.to_physical(ops.stack([c, scale(tilt, c)]), points))

        def rescaling(beta: Tensor) -> Tensor:
            return ops.sqrt(mass / (grid.total(ops.square(1 + beta * tilt) * power) + _TINY))

        def energy_error(beta: Tensor) -> Tensor:
            factor = rescaling(beta)
            weights, density = equation.traits.energy_densities(
                grid, scale(factor, u + scale(beta, v))
            )
            energy = grid.total(weights * ops.square(factor * (1 + beta * tilt)) * power)
            return energy + ops.reduce_mean(density, axis=-1, keepdims=True) - target

        def newton(beta: Tensor, error: Tensor) -> list[Tensor]:
            slope = (energy_error(beta + 1e-9) - error) * 1e9
            move = -error * slope / (slope**2 + (1e-4 * size) ** 2 + _TINY)
            trial = beta + ops.minimum(ops.maximum(move, -_LARGEST_MOVE), _LARGEST_MOVE)
            new = energy_error(trial)
            # A step that gains little marks round-off or a singular point: stop there.
            better = ops.absolute(new) < ops.absolute(error) / 2
            return [ops.where(better, trial, beta), ops.where(better, new, ops.zeros_like(new))]

        start = ops.zeros_like(mass)
        beta, _ = ops.while_loop(
            lambda beta, error: ops.reduce_any(ops.absolute(error) > _ROUND_OFF * size),
            newton,
            [start, energy_error(start)],
            maximum_iterations=_MAX_ITERATIONS,
        )
        return scale(rescaling(beta) * (1 + beta * tilt), c)

    return project
