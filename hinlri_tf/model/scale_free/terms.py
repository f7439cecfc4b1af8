"""The terms of the grid head, for each equation."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from hinlri_tf.equations import Equation
from hinlri_tf.model.defects import commutator, kdv_boundary_terms, slow_waves
from hinlri_tf.schemes import forms
from hinlri_tf.schemes.forms import Stage
from hinlri_tf.schemes.midpoint import Correction
from hinlri_tf.spectral import Box, Tensor, abs2, ops, scale

_CLEARANCE = 2.0  # The phase, in radians, below which `_ends_faded_near_kmax` fades out.


class DefectTerm(NamedTuple):
    """One term of the grid head.

    Attributes:
      build: Makes the term from (equation, grid, the grid of the slow fields, tau, filters).
      filters: The number of learned filters near 1 that `build` takes.
      cost: Roughly how many evaluations of the nonlinear term this term is worth.
    """

    build: Callable[[Equation, Box, Box, Tensor, list[Tensor]], Correction]
    filters: int = 0
    cost: float = 4.0


def _third_order(equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: Any) -> Correction:
    """Builds J(w + r / 3) - j, the cubic term of a fast wave's rotation by a slow field.

    The iteration stops at the exponential's quadratic term, and what it misses adds up over a run.
    """
    increment = forms.of(equation).increment(grid, tau)
    return lambda stage: increment(stage.middle + scale(1 / 3, stage.residual)) - stage.increment


def _ends(equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: Any) -> Correction:
    """Builds the sum of the two boundary terms of KdV's defect, which largely cancel."""
    products = kdv_boundary_terms(equation, grid, tau)[1]
    return lambda stage: operator.add(*products(stage)[:2])


def _ends_faded_near_kmax(
    equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: Any
) -> Correction:
    """Builds the sum of KdV's two boundary terms, on the modes for which they do cancel.

    A slow mode m takes a fast mode k to k + m and back. The first term lacks that path if k + m is
    beyond the grid, and the second has it. What is left over is larger than the defect itself if
    the path's phase tau k^2 m / 2 is small, as it is in a wide box, and it makes mode k grow. So
    the terms fade out where that phase, for the least m that leaves the grid, is under a few
    radians.
    """
    ends = _ends(equation, grid, slow, tau, filters)
    phase = tau * (grid.kmax**2 * (grid.kmax + 1 - grid.k) / 2)
    gate = 1 - 1 / (1 + ops.square(ops.square(phase / _CLEARANCE)))
    return lambda stage: scale(gate, ends(stage))


def _magnus(equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: Any) -> Correction:
    """The leading term of quadratic NLS's defect."""
    return commutator(equation, grid, tau)


def _slow_potential(
    equation: Equation, grid: Box, slow: Box, tau: Tensor, filters: list[Tensor]
) -> Correction:
    """Builds the term that replaces J's average of fast waves in the slow field, for cubic NLS.

    That average has resonances that the equation has not, so the integrals by parts of `slow_waves`
    take its place. Interactions among fast waves stay with J.
    """
    by_parts, form = slow_waves(equation, grid, slow, tau, filters), forms.of(equation)
    increment, shift = form.increment(grid, tau), form.shift(grid, tau)
    assert shift
    high_pass = 1 - slow.resize(grid.resize(filters[0], slow), grid)

    def detuned(w: Tensor, j: Tensor, theta: Tensor) -> Tensor:
        return j + 1j * scale(
            theta - equation.traits.nonlinearity * tau * (2 * grid.mass(w) - abs2(w)), w
        )

    def term(stage: Stage) -> Tensor:
        fast = scale(high_pass, stage.middle)
        kept = detuned(fast, increment(fast), shift(fast))
        taken = detuned(stage.middle, stage.increment, stage.shift)
        return operator.add(*by_parts(stage)) - taken + kept

    return term


_TUNED = {
    "kdv": [DefectTerm(_ends), DefectTerm(_third_order)],
    "qnls": [DefectTerm(_magnus, cost=12.0), DefectTerm(_third_order)],
    "cnls": [DefectTerm(_slow_potential, 4, cost=8.0)],
}
_STABILIZED = _TUNED | {"kdv": [DefectTerm(_ends_faded_near_kmax), DefectTerm(_third_order)]}


def leading(equation: Equation, stabilized: bool) -> list[DefectTerm]:
    """The grid head's terms for an equation: those derived for it alone, or the general ones."""
    general = [DefectTerm(_third_order)] if equation.real or equation.degree == 2 else []
    return (_STABILIZED if stabilized else _TUNED).get(equation.name, general)
