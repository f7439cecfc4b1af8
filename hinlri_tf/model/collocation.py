"""A step resolved in time, by Gauss collocation in the twisted frame."""

from collections.abc import Callable

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import forms
from hinlri_tf.spectral import Box, Tensor, as_complex, cis, ops, scale


def refinement(
    equation: Equation, grid: Box, tau: Tensor, nodes: int, sweeps: int, rotating: bool = False
) -> Callable[[Tensor, Tensor], Tensor]:
    """Builds the map from a state and a coarse increment over the step to a fine one.

    The state is propagated to each node. Layers of products alternate with a mixing of the times.
    If the equation is blind to a constant phase, a frame `rotating` with it saves them that work.
    """
    times, weights, mixing = _gauss(nodes)
    forward = cis(times[:, None, None] * tau * equation.symbol(grid).imag)
    backward = scale(tau, ops.conj(forward))
    ramp, form = as_complex(times[:, None, None]), forms.of(equation)
    increment = form.increment(grid, tau) if form.exact else None

    def slopes(states: Tensor, angle: Tensor = None) -> Tensor:
        change = backward * equation.nonlinear(grid, forward * states)
        return change if angle is None else change - 1j * scale(angle, states)

    def mix(matrix: np.ndarray, values: Tensor) -> Tensor:
        mixed = ops.matmul(as_complex(matrix), ops.reshape(values, [nodes, -1]))
        return ops.reshape(mixed, [len(matrix), -1, grid.size])

    def refine(c: Tensor, coarse: Tensor, angle: Tensor = None) -> Tensor:
        path, missed = ramp * coarse, 0.0
        if increment is not None:
            # J gives the first-order term exactly, so the nodes need only supply the rest.
            middle = c + scale(0.5, coarse)
            frozen = slopes(middle)
            missed = increment(middle) - mix(weights, frozen)[0]
            path = mix(mixing, frozen) + ramp * missed
        for _ in range(sweeps - 1):
            path = mix(mixing, slopes(c + path, angle)) + ramp * missed
        return mix(weights, slopes(c + path, angle))[0] + missed

    def refine_rotating(c: Tensor, coarse: Tensor) -> Tensor:
        overlap = grid.total(ops.imag(ops.conj(c) * coarse))
        turn = cis(angle := overlap / (grid.mass(c) + np.float64(1e-100)))
        return turn * (c + refine(c, ops.conj(turn) * (c + coarse) - c, angle)) - c

    return refine_rotating if rotating else refine


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss nodes on [0, 1], their weights, and the matrix that integrates up to each node."""
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(count)
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    mixing = legendre.legvander(nodes, count) @ legendre.legint(basis, lbnd=-1)
    return (nodes + 1) / 2, weights[None] / 2, mixing / 2
