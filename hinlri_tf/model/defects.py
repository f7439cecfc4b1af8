"""The terms from which the full-grid head assembles the defect of each equation's step.

No term may contain an exact resonance: those add up over a rollout, and a learned weight could
not cancel them precisely enough.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.equations import Builtin, Equation
from hinlri_tf.schemes import forms
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.forms.kdv import secular_shift
from hinlri_tf.schemes.forms.qnls import averaged
from hinlri_tf.schemes.midpoint import Correction
from hinlri_tf.spectral import Flow, Grid, abs2, fast_size, ops
from hinlri_tf.spectral.ops import Tensor, as_complex, scale

Products = Callable[[Stage], list[Tensor]]


class Defect(NamedTuple):
    """The fixed-scale head's terms, built for a grid, that of the slow fields, and a step."""

    build: Callable[[Builtin, Grid, Grid, Tensor, list[Tensor]], Products]
    terms: int
    filters: int  # How many learned real multipliers, with values in (0, 1), `build` takes.
    onset: float = 1.0  # The tau |omega'| from which the terms start to hold.


def _kdv_ends(equation: Builtin, grid: Grid, tau: Tensor) -> tuple[Flow, Products]:
    """The boundary terms of the step's second-order defect, after two integrations by parts.

    What they leave is the time integral of the antiderivative of u^3. The pair of the field's
    antiderivative comes last.
    """
    flow = equation.flow(grid, tau, grid.padded(3))

    def products(stage: Stage) -> list[Tensor]:
        w = stage.middle
        f, g = flow.pairs(grid.antiderivative(w), grid.antiderivative(stage.increment))
        ends = scale(-2 * grid.nonzero, flow.average(flow.times(f, g)))
        resonant = stage.shift - secular_shift(grid, tau, abs2(stage.start))
        cube = grid.antiderivative(flow.rate(flow.times(flow.times(f, f), f)))
        return [ends - 1j * scale(resonant, w), scale(-2 / 3 * tau, cube), f]

    return flow, products


def _kdv(equation: Builtin, grid: Grid, slow: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
    """The boundary terms, and a fast wave in the square of the slow field."""
    flow, boundary = _kdv_ends(equation, grid, tau)
    slow_flow = equation.flow(slow, tau)
    low, potential = (grid.resize(2 * f, slow) for f in filters)

    def products(stage: Stage) -> list[Tensor]:
        *terms, f = boundary(stage)
        (u,) = slow_flow.pairs(scale(low, grid.resize(stage.middle, slow)))
        square = slow.antiderivative(slow.to_spectral(ops.stack(slow_flow.times(u, u))))
        square = ops.unstack(slow.to_physical(scale(potential, square), flow.points))
        return [*terms, scale(2 * tau * grid.inverse_k**2, flow.rate(flow.times(f, square)))]

    return products


def _by_parts(
    equation: Builtin, grid: Grid, slow: Grid, tau: Tensor, filters: list[Tensor]
) -> Products:
    """Cubic NLS's fast waves in the slow density and the slow current, at both ends of a step."""
    points = fast_size(2 * grid.top + slow.top + 1)
    forward = equation.flow(grid, tau).forward
    low, density, current = (grid.resize(f, slow) for f in filters[:3])
    slow_in = ops.stack([low, low * slow.k])[:, None]
    slow_out = ops.stack([density, current])[:, None] * slow.inverse_k
    # Together the weights make 1 / (n - m), expanded in the slow wavenumber m.
    root = np.sqrt(np.abs(grid.inverse_k))
    fast_in = (filters[3] * np.stack([root * np.sign(grid.k), root**2])[:, None])[:, None]
    fast_out = equation.nonlinearity * np.stack([root, root**2])[:, None]

    def products(stage: Stage) -> list[Tensor]:
        ends = ops.stack([stage.middle, forward * stage.middle])
        u = slow.to_physical(scale(slow_in, grid.resize(ends, slow)), slow.padded(2))
        moments = as_complex(ops.real(u * ops.conj(u[:1])))
        potentials = slow.resize(scale(slow_out, slow.to_spectral(moments)), grid)
        fields = grid.to_physical(ops.stack([scale(fast_in, ends), potentials]), points)
        waves = grid.to_spectral(fields[0] * fields[1])
        return ops.unstack(scale(fast_out, ops.conj(forward) * waves[:, 1] - waves[:, 0]))

    return products


def _cnls(
    equation: Builtin, grid: Grid, slow: Grid, tau: Tensor, filters: list[Tensor]
) -> Products:
    """Takes back all of J's non-resonant part, and puts the integrals by parts in its place."""
    by_parts = _by_parts(equation, grid, slow, tau, [2 * f for f in filters])

    def products(stage: Stage) -> list[Tensor]:
        w = stage.middle
        resonant = stage.shift - equation.nonlinearity * tau * (2 * grid.mass(w) - abs2(w))
        return [-stage.increment - 1j * scale(resonant, w), *by_parts(stage)]

    return products


def _qnls(
    equation: Builtin, grid: Grid, slow: Grid, tau: Tensor, filters: list[Tensor]
) -> Products:
    """The two halves of the fourth-order Magnus commutator, from exact moments in time."""
    flow = equation.flow(grid, tau)

    def moment(a: Tensor, b: Tensor) -> Tensor:
        """The integral of (s / tau - 1/2) N_s(a, b), from pairs of both antiderivatives."""
        ends, inner = flow.average(flow.times(a[0], b[0])), flow.rate(flow.times(a[1], b[1]))
        return 0.25j * inner - scale(0.5, ends)

    def products(stage: Stage) -> list[Tensor]:
        f, g = grid.antiderivative(stage.middle), grid.antiderivative(stage.increment)
        pairs = flow.pairs(f, grid.antiderivative(f), g, grid.antiderivative(g))
        first = moment(pairs[:2], pairs[:2])
        (h,) = flow.pairs(grid.antiderivative(first))
        return [
            scale(2.0, moment(pairs[:2], pairs[2:])),
            scale(-2.0, averaged(flow, stage.middle, first, pairs[0], h)),
        ]

    return products


DEFECTS = {
    "kdv": Defect(_kdv, 3, 2),
    "cnls": Defect(_cnls, 3, 4),
    "qnls": Defect(_qnls, 2, 0, 0.25),
}


class Term(NamedTuple):
    """A term of the scale-free grid head. It is built like a `Defect`, with filters near 1."""

    build: Callable[[Any, Any, Any, Tensor, list[Tensor]], Correction]
    filters: int = 0


def _third_order(equation: Equation, grid: Any, slow: Any, tau: Tensor, filters: Any) -> Correction:
    """The cubic term of the exponential by which a slow field turns a fast wave.

    The iteration stops at the quadratic one, and the phase that it misses adds up over a run.
    """
    increment = forms.of(equation).increment(grid, tau)
    return lambda stage: increment(stage.middle + scale(1 / 3, stage.residual)) - stage.increment


def _boundary(equation: Builtin, grid: Grid, slow: Grid, tau: Tensor, filters: Any) -> Correction:
    """The first two terms of a quadratic equation's defect. They largely cancel."""
    kdv = equation.name == "kdv"
    products = _kdv_ends(equation, grid, tau)[1] if kdv else _qnls(equation, grid, slow, tau, [])
    return lambda stage: operator.add(*products(stage)[:2])


def _slow_potential(
    equation: Builtin, grid: Grid, slow: Grid, tau: Tensor, filters: list[Tensor]
) -> Correction:
    """Exchanges J's average of fast waves in the slow field for the integrals by parts.

    J's average has resonances that the equation has not. Fast waves among themselves stay with J.
    """
    by_parts, form = _by_parts(equation, grid, slow, tau, filters), forms.of(equation)
    increment, shift = form.increment(grid, tau), form.shift(grid, tau)
    assert shift
    passed = 1 - slow.resize(grid.resize(filters[0], slow), grid)

    def detuned(w: Tensor, j: Tensor, theta: Tensor) -> Tensor:
        return j + 1j * scale(theta - equation.nonlinearity * tau * (2 * grid.mass(w) - abs2(w)), w)

    def term(stage: Stage) -> Tensor:
        fast = scale(passed, stage.middle)
        kept = detuned(fast, increment(fast), shift(fast))
        taken = detuned(stage.middle, stage.increment, stage.shift)
        return operator.add(*by_parts(stage)) - taken + kept

    return term


def leading(equation: Equation) -> list[Term]:
    """The terms of the scale-free grid head."""
    if equation.name == "cnls":
        return [Term(_slow_potential, 4)]
    own = [Term(_boundary)] * isinstance(equation, Builtin)
    return own + [Term(_third_order)] * (equation.real or equation.degree == 2)
