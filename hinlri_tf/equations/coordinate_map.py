"""Liouville's change of coordinate, which evens out a highest derivative's coefficient c(x).

For a derivative of order n, dy/dx is proportional to c^(-1/n). With u = w v, the coefficient of the
next derivative becomes constant too, so that what is left to step explicitly is far less stiff.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations.rewriting import Rewriter, differentiated, is_resolved, varies
from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra, functions
from hinlri_tf.language.parser import Node
from hinlri_tf.language.polynomials import Polynomial
from hinlri_tf.spectral import Box, Operator, fast_size, resample, sampler, values_at

_POINTS = (256, 1024, 4096)  # On which c may turn out to be resolved.
_LEAST_SLOPE = 1 / 8  # The state needs the inverse of this times the modes.
_SPARE_POINTS = 32  # A spectrum that ends sharply in x has a tail in y.
_NEWTON_STEPS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class CoordinateMap:
    """Both coordinates have the same period.

    Attributes:
      system: The formulas for v, with y in the place of x.
      y_minus_x: y - x over the period, at even points in x.
      x_minus_y: x - y over the period, at even points in y...
      slope: ...dy/dx there...
      gauges: ...and each unknown's w.
    """

    system: System
    y_minus_x: np.ndarray
    x_minus_y: np.ndarray
    slope: np.ndarray
    gauges: list[np.ndarray]

    def points(self, count: int) -> int:
        """Those in y that hold a field of so many in x."""
        return fast_size(math.ceil(count / self.slope.min()) + _SPARE_POINTS)

    def forward(self, index: int, count: int, real: bool) -> Operator:
        """From an unknown's samples in x to those of v, on its `points`."""
        grid, points = Box.of((count,), real), self.points(count)
        values = sampler(grid, np.arange(points) / points + _on(self.x_minus_y, points))
        inverse = 1 / _on(self.gauges[index], points)
        return lambda u: functions.times(inverse, values(grid.to_spectral(u)))

    def inverse(self, index: int, grid: Box, count: int) -> Operator:
        """From the modes of v to so many samples of an unknown in x."""
        places = np.arange(count) / count + _on(self.y_minus_x, count)
        values, gauge = sampler(grid, places), values_at(self.gauges[index], places)
        return lambda c: functions.times(gauge, values(c))

    def density(self, index: int, points: int) -> np.ndarray:
        """The weight of |v|^2 in the mean of |u|^2, at even points in y."""
        return np.asarray(np.abs(_on(self.gauges[index], points)) ** 2 / _on(self.slope, points))

    @property
    def keeps_norms(self) -> bool:
        """Whether the mass of v stands for that of u."""
        return not varies(np.array([abs(w) ** 2 / self.slope for w in self.gauges]))


def _on(samples: np.ndarray, points: int) -> np.ndarray:
    """A smooth function's values on other even points, however few."""
    factor = -(-samples.size // points)
    return resample(samples, (factor * points,))[::factor]


def _order(node: Node | None) -> int:
    """That of the highest derivative of a field."""
    if node is None or not algebra.has(node, "field"):
        return 0
    own = 0 if node.kind != "operator" else 2 if node.value == "laplacian" else node.value[1]
    return own + max(map(_order, node.parts), default=0)


@functools.lru_cache(maxsize=16)
def of(system: System) -> CoordinateMap | None:
    """None if no such coefficient varies, or if no chart evens out all of them.

    It must be smooth, periodic and of one sign, and the only operators must be derivatives.
    """
    others = {x for x in system.uses("operator") if not isinstance(x, tuple)} - {"laplacian"}
    if system.lengths[1:] or others or not system.uses("name") - {"t"}:
        return None
    pairs = zip(system.nonlinear_terms, system.trees, strict=True)
    if not any(_order(rest) == _order(tree) > 1 for rest, tree in pairs):
        return None
    return next(filter(None, (_resolved_on(system, points) for points in _POINTS)), None)


class _Leading(NamedTuple):
    """A formula's field, the order of its highest linear term, and two coefficients from there."""

    field: str
    order: int
    highest: np.ndarray
    next: np.ndarray


def _leading(rewriter: Rewriter, polynomial: Polynomial) -> _Leading | None:
    """None unless it has just one highest time derivative, under no operator."""
    terms = polynomial.terms
    tops = {rewriter.field(top).node for top in rewriter.system.orders.items()}
    driven = [key[0] for key in terms if key and key[0].node in tops]
    if len(driven) != 1 or driven[0].axes:
        return None
    name = driven[0].node.value[0]
    highest = max(len(factor.axes) for product in terms for factor in product)
    own = {n: terms.get((rewriter.field((name, 0), n),)) for n in range(highest + 1)}
    found = {n: samples for n, samples in own.items() if samples is not None}
    order, zeros = max(found, default=0), 0 * terms[driven[0],]
    return _Leading(name, order, found.get(order, zeros), found.get(order - 1, zeros))


def _resolved_on(system: System, points: int) -> CoordinateMap | None:
    plain = Rewriter(system, np.zeros(points), dict.fromkeys(system.orders, np.ones(points)))
    formulas = [x for tree in system.trees if (x := _leading(plain, plain(tree)))]
    first = next((x for x in formulas if x.order > 1 and varies(x.highest)), None)
    if first is None or len({x.field for x in formulas}) < len(system.trees):
        return None
    ratio = first.highest / first.highest[np.abs(first.highest).argmax()]
    if varies(1 + ratio.imag) or ratio.real.min() <= 0:
        return None
    slope = ratio.real ** (-1 / first.order)
    slope /= slope.mean()
    y_minus_x = differentiated(slope, 1.0, -1).real
    places = _inverse(y_minus_x, slope)
    gauges = {x.field: values_at(_gauge(x, slope, *system.lengths), places) for x in formulas}
    x_minus_y, slope = places - np.arange(points) / points, values_at(slope, places)
    if slope.min() < _LEAST_SLOPE or not all(map(is_resolved, (slope, *gauges.values()))):
        return None
    rewriter, trees = Rewriter(system, x_minus_y * system.lengths[0], gauges), []
    for tree, formula in zip(system.trees, formulas, strict=True):
        terms = rewriter(tree).scaled(1 / gauges[formula.field])
        if (now := _leading(rewriter, terms)) and now.order > 1 and varies(now.highest):
            return None
        trees.append(rewriter.tree(terms))
    changed = dataclasses.replace(system, trees=trees, arrays=rewriter.arrays, typed=system)
    return CoordinateMap(
        changed, y_minus_x, x_minus_y, slope, [gauges[name] for name, _ in system.unknowns]
    )


def _inverse(y_minus_x: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The shares of the period in x at which y is evenly spaced."""
    even = np.arange(y_minus_x.size) / y_minus_x.size
    places = even - np.interp(even, even + y_minus_x, y_minus_x, period=1)
    for _ in range(_NEWTON_STEPS):
        places -= (places + values_at(y_minus_x, places) - even) / values_at(slope, places)
    return places


def _gauge(formula: _Leading, slope: np.ndarray, length: float) -> np.ndarray:
    """w, at even points in x."""
    if formula.order < 2 or not np.all(formula.highest):
        return np.ones(slope.size)
    drift = formula.next / (formula.order * formula.highest)
    exponent = differentiated(drift.mean() * slope - drift, length, -1)
    w = slope ** ((1 - formula.order) / 2) * np.exp(exponent)
    return np.asarray(w if varies(1 + exponent.imag) else w.real)
