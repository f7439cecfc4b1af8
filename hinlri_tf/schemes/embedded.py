"""The embedded and unfiltered low-regularity integrators for KdV.

They are written, as in their sources, for w_t + w_xxx = (w^2)_x / 2, so w = -6u and h = tau / 6.
All three approximate the equation without truncation. They therefore level off at the grid's
own error from the Galerkin solution until tau N^3 is small.
"""

import functools

from hinlri_tf.equations import Equation
from hinlri_tf.schemes.base import Scheme, only
from hinlri_tf.schemes.midpoint import RES1
from hinlri_tf.spectral import Box, Operator, Tensor, ops, scale


def _embedded(variant: str, equation: Equation, grid: Box, tau: Tensor) -> Operator:
    """Builds the step of `variant`: "elri1", "elri2" or "ulri".

    The three differ only in their rule for the last cubic term.
    """
    wide = grid.with_kmax(2 * grid.kmax)
    points = grid.points(3)
    flow, wide_flow = equation.flow(grid, tau).forward, equation.flow(wide, tau).forward
    h = tau / 6

    def physical(band: Box, *fields: Tensor) -> list[Tensor]:
        return ops.unstack(band.to_physical(ops.stack(fields), points))

    def spectral(band: Box, *fields: Tensor) -> list[Tensor]:
        return ops.unstack(band.to_spectral(ops.stack(fields)))

    def step(c: Tensor) -> Tensor:
        w = scale(-6.0, c)
        propagated = flow * grid.antiderivative(w)
        f, g = physical(grid, grid.antiderivative(w), propagated)
        ff, gg = spectral(wide, f * f, g * g)
        first = scale(wide.nonzero / 6, gg - wide_flow * ff)
        (integral,) = physical(wide, wide.antiderivative(first))
        coupling, fff, ggg = spectral(grid, g * integral, f * f * f, g * g * g)
        total = flow * w + wide.resize(first, grid) + scale(grid.nonzero / 3, coupling)
        total -= scale(1 / 54, grid.antiderivative(ggg - flow * fff))
        drift = scale(h * grid.mass(w), propagated)
        if variant == "ulri":
            twice = scale(-(wide.inverse_k**2), first)
            late, early = physical(wide, twice, ops.conj(wide_flow) * twice)
            late, early = spectral(grid, late * g, early * f)
            total += scale(1 / 9, drift) + scale(grid.inverse_k**2 / (27 * h), late - flow * early)
        else:
            samples = physical(grid, w) if variant == "elri1" else physical(grid, w, flow * w)
            cubes = spectral(grid, *(u * u * u for u in samples))
            cube = sum(cubes[1:], flow * cubes[0]) / len(cubes)
            total += scale(1 / 6, drift) - scale(h / 18, grid.antiderivative(cube))
        return scale(-1 / 6, total)

    return step


def _unfiltered(equation: Equation, grid: Box, tau: Tensor) -> Operator:
    """Li and Wu's scheme for KdV. Quadratic NLS has none, and takes the unfiltered `res1`."""
    if equation.name == "kdv":
        return _embedded("ulri", equation, grid, tau)
    return RES1.build(equation, grid, tau)


# Wu and Zhao (2022).
ELRI1 = Scheme("elri1", functools.partial(_embedded, "elri1"), order=1, supports=only("kdv"))
ELRI2 = Scheme("elri2", functools.partial(_embedded, "elri2"), order=2, supports=only("kdv"))
# Li and Wu (2025).
ULRI = Scheme("ulri", _unfiltered, order=1, supports=only("kdv", "qnls"))
