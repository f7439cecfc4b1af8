"""The terms from which the full-grid head assembles the defect of each equation's step.

No term may contain an exact resonance: those add up over a rollout, and a learned weight could
not cancel them precisely enough.
"""

from collections.abc import Callable

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.forms.kdv import secular_shift
from hinlri_tf.spectral import Box, Flow, Tensor, abs2, as_complex, fast_size, ops, scale

Products = Callable[[Stage], list[Tensor]]


def kdv_boundary_terms(equation: Equation, grid: Box, tau: Tensor) -> tuple[Flow, Products]:
    """Builds the boundary terms of KdV's second-order defect, after two integrations by parts.

    The part of the defect that they leave is the time integral of the antiderivative of u^3.

    Returns:
      The linear flow, and a function of a stage. That gives the two terms, and then the
      (value, slope) pair of the field's antiderivative.
    """
    flow = equation.flow(grid, tau, grid.points(3))

    def products(stage: Stage) -> list[Tensor]:
        w = stage.middle
        f, g = flow.pairs(grid.antiderivative(w), grid.antiderivative(stage.increment))
        ends = scale(-2 * grid.nonzero, flow.average(flow.times(f, g)))
        resonant = stage.shift - secular_shift(grid, tau, abs2(stage.start))
        cube = grid.antiderivative(flow.rate(flow.times(flow.times(f, f), f)))
        return [ends - 1j * scale(resonant, w), scale(-2 / 3 * tau, cube), f]

    return flow, products


def slow_waves(
    equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: list[Tensor]
) -> Products:
    """Builds cubic NLS's two terms for fast waves in the slow density and in the slow current.

    Each is a difference of products at the two ends of the step. `slow` is the grid of the slow
    field, and the four `filters` act on that field, its density, its current and the fast waves.
    """
    points = (fast_size(2 * grid.kmax + slow.kmax + 1),)
    forward = equation.flow(grid, tau).forward
    low, density, current = (grid.resize(f, slow) for f in filters[:3])
    slow_in = ops.stack([low, low * slow.k])[:, None]
    slow_out = ops.stack([density, current])[:, None] * slow.inverse_k
    # Together the weights make 1 / (n - m), expanded in the slow wavenumber m.
    root = np.sqrt(np.abs(grid.inverse_k))
    fast_in = (filters[3] * np.stack([root * np.sign(grid.k), root**2])[:, None])[:, None]
    fast_out = equation.traits.nonlinearity * np.stack([root, root**2])[:, None]

    def products(stage: Stage) -> list[Tensor]:
        ends = ops.stack([stage.middle, forward * stage.middle])
        u = slow.to_physical(scale(slow_in, grid.resize(ends, slow)), slow.points(2))
        moments = as_complex(ops.real(u * ops.conj(u[:1])))
        potentials = slow.resize(scale(slow_out, slow.to_spectral(moments)), grid)
        fields = grid.to_physical(ops.stack([scale(fast_in, ends), potentials]), points)
        waves = grid.to_spectral(fields[0] * fields[1])
        return ops.unstack(scale(fast_out, ops.conj(forward) * waves[:, 1] - waves[:, 0]))

    return products


def commutator(equation: Equation, grid: Box, tau: Tensor) -> Callable[[Stage], Tensor]:
    """Builds quadratic NLS's commutator in the fourth-order Magnus expansion, from exact moments.

    The products are added before they are transformed, which takes 12 transforms and not 20.
    """
    flow = equation.flow(grid, tau)

    def moment(inner: Tensor, ends: Tensor) -> Tensor:
        """The integral of (s / tau - 1/2) N_s, from the products of both antiderivatives."""
        return flow.rate([0.25j * a - scale(0.5, b) for a, b in zip(inner, ends, strict=True)])

    def term(stage: Stage) -> Tensor:
        w = stage.middle
        of_w, of_j = grid.antiderivative(w), grid.antiderivative(stage.increment)
        f, ff, gg = flow.pairs(of_w, grid.antiderivative(of_w), grid.antiderivative(of_j))
        first = moment(flow.times(ff, ff), flow.centred(flow.times(f, f)))
        g, h = flow.centred(flow.pair(of_j)), flow.pair(scale(tau, grid.antiderivative(first)))
        (both,) = flow.in_space((g[0] - h[0], g[1] - h[1]))
        means = grid.mean(w) * first + grid.mean(first) * scale(grid.nonzero, w)
        return scale(2.0, moment(flow.times(ff, gg), flow.times(f, both)) - scale(tau, 1j * means))

    return term
