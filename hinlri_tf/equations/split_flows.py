"""The flow of the nonlinear terms for splittings, where it is known point by point or line by line.

The terms are of two kinds. A field may be multiplied by a gauge-invariant rate, as by a potential,
the Kerr effect, loss, gain or a sponge. And it may be sheared: differentiated along one axis, with
a coefficient that does not vary along that axis. A rotation is two shears.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hinlri_tf.equations.terms import Terms
from hinlri_tf.language import algebra, functions
from hinlri_tf.language.algebra import Summand, Unknown
from hinlri_tf.language.parser import Node
from hinlri_tf.language.values import AXES
from hinlri_tf.spectral import Box, Tensor, cexp, cis, ops, scale
from hinlri_tf.spectral.axis import Transform

Fields = list[Tensor]  # The samples of each unknown.


class Shear(NamedTuple):
    """A term in an unknown's formula, as its coefficient and the symbol of its derivatives."""

    axis: int
    coefficient: Node
    symbol: Node


class SplitFlow(NamedTuple):
    """The nonlinear terms of one unknown, as u_t = factor * (ratio * u + the shears).

    `keeps_modulus` says whether factor * ratio is imaginary, so that it only rotates the phase.
    """

    factor: complex
    ratio: Node | None
    shears: list[Shear]
    keeps_modulus: bool = False

    @classmethod
    def of(cls, factor: complex, nonlinear: Node | None, unknown: Unknown) -> "SplitFlow | None":
        """The flow of u_t = `factor` * `nonlinear`; None unless each term is a rate or a shear."""
        terms = algebra.summands(nonlinear)
        shears = [_shear(summand, unknown) for summand in terms]
        if any(shears):
            nonlinear = algebra.add(*(x.whole for x, s in zip(terms, shears, strict=True) if not s))
        ratio = nonlinear and algebra.quotient(nonlinear, unknown)
        return cls(factor, ratio, [s for s in shears if s]) if ratio or not nonlinear else None


def _shear(summand: Summand, unknown: Unknown) -> Shear | None:
    symbol = summand.symbol_on(unknown)
    operators = [value for kind, value in algebra.leaves(summand.core) if kind == "operator"]
    axes = {operator[0] if isinstance(operator, tuple) else None for operator in operators}
    if not symbol or len(axes) > 1 or (axis := axes.pop()) is None:
        return None
    others = {*AXES, "t"} - {AXES[axis]}
    is_shear = summand.variables <= others and summand.variables != {"t"}
    return Shear(axis, summand.coefficient, symbol) if is_shear else None


def flow(split_flows: Sequence[SplitFlow], terms: Terms, first: Tensor, span: Tensor) -> Fields:
    """Each unknown's samples after flowing for `span`, with the formulas taken at `terms.time`.

    The parts act in one order for the time `first`, and then in reverse for `span` - `first`. That
    keeps the order of a splitting which is made of a first-order method and its adjoint.
    """
    fields = [terms.field(unknown) for unknown in terms.system.unknowns]
    axes = sorted(
        {shear.axis for split_flow in split_flows for shear in split_flow.shears}, reverse=True
    )
    parts: list[Callable[[Fields, Tensor], Fields]]
    parts = [functools.partial(_sheared, split_flows, terms, axis) for axis in axes]
    # The last axis is first, since its lines are in the cache when they have been transformed.
    parts.insert(1, functools.partial(_multiplied, split_flows, terms))
    for part in parts[:-1]:
        fields = part(fields, first)
    fields = parts[-1](fields, span)
    for part in reversed(parts[:-1]):
        fields = part(fields, span - first)
    return fields


def _multiplied(
    split_flows: Sequence[SplitFlow], terms: Terms, fields: Fields, span: Tensor
) -> Fields:
    """Advances u_t = factor * ratio * u by `span`, exactly if all moduli are constant.

    The rates change only with the moduli, so otherwise log u takes one step of classical RK4.
    """

    def rates_at(samples: Fields) -> list[Tensor]:
        value = terms.of_samples(samples)
        return [
            ops.as_complex(functions.times(split_flow.factor, value(split_flow.ratio)))
            if split_flow.ratio
            else None
            for split_flow in split_flows
        ]

    def moved(rates: list[Tensor], by: Callable[[Tensor], Tensor]) -> Fields:
        pairs = zip(fields, rates, strict=True)
        return [u if rate is None else functions.times(by(rate), u) for u, rate in pairs]

    stages = [rates_at(fields)]
    if all(split_flow.keeps_modulus for split_flow in split_flows):
        return moved(stages[0], lambda rate: cis(span * ops.imag(rate)))

    def grown(lead: Tensor) -> Fields:
        return moved(stages[-1], lambda rate: ops.exp(lead * ops.real(rate)))

    for lead in (0.5 * span, 0.5 * span, span):
        stages.append(rates_at(grown(lead)))
    means = [
        a if a is None else (a + 2 * (b + c) + d) * (1 / 6)
        for a, b, c, d in zip(*stages, strict=True)
    ]
    return moved(means, lambda rate: cexp(scale(span, rate)))


def _sheared(
    split_flows: Sequence[SplitFlow], terms: Terms, axis: int, fields: Fields, span: Tensor
) -> Fields:
    """Applies the shears along `axis` for `span`, by rotating the phases of each line's modes."""
    points = terms.points
    whole = Box.collocated(points, real=False)
    sheared = list(fields)
    for index, split_flow in enumerate(split_flows):
        rates = [
            functions.times(
                split_flow.factor * terms.system.symbol(s.symbol, whole), terms(s.coefficient)
            )
            for s in split_flow.shears
            if s.axis == axis
        ]
        if rates:
            phase = cis(span * ops.imag(functools.reduce(functions.plus, rates)))
            forward, inverse = (
                Transform(whole.axes[axis], points[axis], is_forward)
                for is_forward in (True, False)
            )
            modes = ops.along(fields[index], points, axis, forward)
            sheared[index] = ops.along(phase * modes, points, axis, inverse)
    return sheared
