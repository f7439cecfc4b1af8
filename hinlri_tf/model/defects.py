"""The terms from which the full-grid head assembles the defect of each equation's step.

No term may contain an exact resonance: those add up over a rollout, and a learned weight could
not cancel them precisely enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations import Builtin
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.forms.kdv import secular_shift
from hinlri_tf.schemes.forms.qnls import averaged
from hinlri_tf.spectral import Grid, abs2, fast_size, ops
from hinlri_tf.spectral.ops import Tensor, as_complex, scale

SLOW_TOP = 24  # The highest mode of the slow fields.

Products = Callable[[Stage], list[Tensor]]


class Defect(NamedTuple):
    """One equation's terms."""

    build: Callable[[Builtin, Grid, Tensor, list[Tensor]], Products]
    terms: int
    filters: int  # How many learned real multipliers, with values in (0, 1), `build` takes.
    onset: float = 1.0  # The tau |omega'| from which the terms start to hold.


def _kdv(equation: Builtin, grid: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
    """The boundary terms of the step's second-order defect, after two integrations by parts.

    What they leave is the time integral of the antiderivative of u^3. The last term is its
    leading part at high wavenumbers, a fast wave in the square of the slow field.
    """
    flow = equation.flow(grid, tau, grid.padded(3))
    slow = grid.with_top(min(grid.top, SLOW_TOP))
    slow_flow = equation.flow(slow, tau)
    low, potential = (grid.resize(2 * f, slow) for f in filters)

    def products(stage: Stage) -> list[Tensor]:
        w = stage.middle
        f, g = flow.pairs(grid.antiderivative(w), grid.antiderivative(stage.increment))
        ends = scale(-2 * grid.nonzero, flow.average(flow.times(f, g)))
        resonant = stage.shift - secular_shift(grid, tau, abs2(stage.start))
        cube = grid.antiderivative(flow.rate(flow.times(flow.times(f, f), f)))
        (u,) = slow_flow.pairs(scale(low, grid.resize(w, slow)))
        square = slow.antiderivative(slow.to_spectral(ops.stack(slow_flow.times(u, u))))
        square = ops.unstack(slow.to_physical(scale(potential, square), flow.points))
        return [
            ends - 1j * scale(resonant, w),
            scale(-2 / 3 * tau, cube),
            scale(2 * tau * grid.inverse_k**2, flow.rate(flow.times(f, square))),
        ]

    return products


def _cnls(equation: Builtin, grid: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
    """Terms that exchange J's treatment of fast waves in a slow potential for a better one.

    The first takes back J's non-resonant part. The others are integrals by parts, taken at
    the two ends of the step: the fast waves in the slow density, and in the slow current.
    """
    slow = grid.with_top(min(grid.top, SLOW_TOP))
    points = fast_size(2 * grid.top + slow.top + 1)
    forward = equation.flow(grid, tau).forward
    low, density, current = (grid.resize(2 * f, slow) for f in filters[:3])
    slow_in = ops.stack([low, low * slow.k])[:, None]
    slow_out = ops.stack([density, current])[:, None] * slow.inverse_k
    # Together the weights make 1 / (n - m), expanded in the slow wavenumber m.
    root = np.sqrt(np.abs(grid.inverse_k))
    fast_in = (2 * filters[3] * np.stack([root * np.sign(grid.k), root**2])[:, None])[:, None]
    fast_out = equation.nonlinearity * np.stack([root, root**2])[:, None]

    def products(stage: Stage) -> list[Tensor]:
        w = stage.middle
        resonant = stage.shift - equation.nonlinearity * tau * (2 * grid.mass(w) - abs2(w))
        ends = ops.stack([w, forward * w])
        u = slow.to_physical(scale(slow_in, grid.resize(ends, slow)), slow.padded(2))
        moments = as_complex(ops.real(u * ops.conj(u[:1])))
        potentials = slow.resize(scale(slow_out, slow.to_spectral(moments)), grid)
        fields = grid.to_physical(ops.stack([scale(fast_in, ends), potentials]), points)
        waves = grid.to_spectral(fields[0] * fields[1])
        early, late = waves[:, 0], waves[:, 1]
        changes = ops.unstack(scale(fast_out, ops.conj(forward) * late - early))
        return [-stage.increment - 1j * scale(resonant, w), *changes]

    return products


def _qnls(equation: Builtin, grid: Grid, tau: Tensor, filters: list[Tensor]) -> Products:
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
