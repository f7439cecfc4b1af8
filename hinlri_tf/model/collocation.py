"""A step resolved in time, by Gauss collocation in the twisted frame."""

import math
from collections.abc import Callable

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import forms
from hinlri_tf.spectral import Box, Tensor, as_complex, cis, ops, scale


def refinement(
    equation: Equation,
    grid: Box,
    tau: Tensor,
    nodes: int,
    sweeps: int,
    rotating: bool = False,
    spread: float = 0.0,
) -> Callable[[Tensor, Tensor], Tensor]:
    """Builds the map from a state c and a coarse increment over the step to a fine increment.

    It makes `sweeps` Picard iterations of w(t) = c + integral from 0 to t of U(-s) N(U(s) w(s)) ds
    at `nodes` times, and returns w(tau) - c. See docs/method.md, "The corrector".

    Args:
      rotating: Whether to work in a frame that rotates with the field's overall phase, which the
        sweeps then need not resolve. The equation must be gauge invariant.
      spread: 0 for Gauss's nodes, and up to 1 for more evenly spaced ones.
    """
    times, weights, mixing = _spread(*_gauss(nodes), spread)
    forward = cis(times[:, None, None] * tau * ops.imag(equation.symbol(grid)))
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
            # J gives the first-order term exactly, so the nodes supply only the higher orders.
            middle = c + scale(0.5, coarse)
            frozen = slopes(middle)
            missed = increment(middle) - mix(weights, frozen)[0]
            path = mix(mixing, frozen) + ramp * missed
        for _ in range(sweeps - 1):
            path = mix(mixing, slopes(c + path, angle)) + ramp * missed
        return mix(weights, slopes(c + path, angle))[0] + missed

    def refine_rotating(c: Tensor, coarse: Tensor) -> Tensor:
        overlap = grid.total(ops.imag(ops.conj(c) * coarse))
        phase_factor = cis(angle := overlap / (grid.mass(c) + np.float64(1e-100)))
        return phase_factor * (c + refine(c, ops.conj(phase_factor) * (c + coarse) - c, angle)) - c

    return refine_rotating if rotating else refine


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss nodes on [0, 1], their weights, and the matrix that integrates up to each node."""
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(count)
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    mixing = legendre.legvander(nodes, count) @ legendre.legint(basis, lbnd=-1)
    return (nodes + 1) / 2, weights[None] / 2, mixing / 2


def _spread(
    times: np.ndarray, weights: np.ndarray, mixing: np.ndarray, spread: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gauss rule, mapped by a truncated series of the arcsine (Hale and Trefethen 2008).

    Gauss's nodes cluster at the ends. Evened out, they resolve phases up to 1.5 times as fast.
    """
    if not spread:
        return times, weights, mixing
    series = [(math.comb(2 * n, n) * (spread / 4) ** n, 0) for n in range(len(times) // 4 + 1)]
    slope = np.polynomial.Polynomial(np.ravel(series))
    mapping, stretch = slope.integ(), slope(2 * times - 1)
    stretch /= weights @ stretch
    return (mapping(2 * times - 1) / mapping(1) + 1) / 2, weights * stretch, mixing * stretch
