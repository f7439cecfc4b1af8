"""KdV with dispersion c(x) = 1 + 0.1 sin x: u_t + c(x) u_xxx / 6 + u u_x = 0.

The perturbation is as stiff as the main term, so the linear flow is a dense matrix exponential.
"""

import functools
from typing import Any

import numpy as np
import scipy.linalg

from hinlri_tf.equations import Equation
from hinlri_tf.model.network import HinLri
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.lawson import RK4
from hinlri_tf.spectral import Box, Operator, Tensor, cis, from_real_vector, ops, to_real_vector


def propagator(grid: Box, t: float, ripple: float = 0.1) -> Operator:
    """The linear flow over a time t, as a real matrix on the parts of the coefficients."""
    points = 2 * grid.top + 4
    basis = from_real_vector(np.eye(2 * grid.size))
    third = grid.to_physical(basis * (1j * grid.k) ** 3, (points,))
    speed = 1 + ripple * np.sin(2 * np.pi * np.arange(points) / points)
    matrix = scipy.linalg.expm(t * np.asarray(to_real_vector(grid.to_spectral(-speed * third / 6))))
    return lambda c: from_real_vector(ops.matmul(to_real_vector(c), matrix))


def reference_scheme(grid: Box, tau: float) -> Scheme:
    """Lawson RK4 around the dense flow, for this one step size."""
    half = propagator(grid, tau / 2)
    return Scheme("dense_lawson4", functools.partial(RK4.around, lambda span, c: half(c)), 4)


def adapt(step: Operator, equation: Equation, grid: Box, tau: Tensor, half: Operator) -> Operator:
    """Exchanges the linear flow of a constant-dispersion step for the dense one."""
    undo = equation.flow(grid, tau / 2).backward

    def adapted(c: Tensor) -> Tensor:
        c = half(c)
        # This equation moves the mean, which carries the field along.
        carried = cis(-tau * ops.real(grid.mean(c)) * grid.k)
        return half(undo * carried * step(undo * c))

    return adapted


class AdaptedModel(HinLri):
    """A copy of a model whose steps, all of length `tau`, have the dense linear flow."""

    def __init__(self, model: HinLri, grid: Box, tau: float) -> None:
        super().__init__(model.architecture)
        self.set_weights(model.get_weights())
        corrector: Any = self.corrector
        self.half, plain = propagator(grid, tau / 2), corrector.step

        def step(equation: Equation, grid: Box, tau: Tensor, *rest: Any, **more: Any) -> Operator:
            return adapt(plain(equation, grid, tau, *rest, **more), equation, grid, tau, self.half)

        corrector.step = step
