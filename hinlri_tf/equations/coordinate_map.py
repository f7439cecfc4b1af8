"""Liouville's change of coordinate, which makes a highest derivative's coefficient c(x) constant.

For a derivative of order n, dy/dx is proportional to c^(-1/n). With u = w v, the coefficient of the
next derivative becomes constant too, so that what is left to step explicitly is far less stiff.
See docs/method.md, "A medium that varies".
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

_POINTS = (256, 1024, 4096)  # The grids that are tried in turn, until one resolves the map.
_LEAST_SLOPE = 1 / 8  # The smallest dy/dx allowed. A state needs 1 / min(dy/dx) times the modes.
_SPARE_POINTS = 32  # Extra points in y, since a spectrum that ends sharply in x has a tail in y.
_NEWTON_STEPS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class CoordinateMap:
    """The map between the caller's x and Liouville's y, of the same period, with u = w v.

    Attributes:
      system: The formulas for v, with y in the place of x.
      y_minus_x: y - x as a fraction of the period, at evenly spaced points in x.
      x_minus_y: x - y as a fraction of the period, at evenly spaced points in y.
      slope: dy/dx, at evenly spaced points in y.
      gauges: Each unknown's w, at evenly spaced points in y.
    """

    system: System
    y_minus_x: np.ndarray
    x_minus_y: np.ndarray
    slope: np.ndarray
    gauges: list[np.ndarray]

    def points(self, count: int) -> int:
        """The number of points in y that resolves a field of `count` points in x."""
        return fast_size(math.ceil(count / self.slope.min()) + _SPARE_POINTS)

    def forward(self, index: int, count: int, real: bool) -> Operator:
        """Builds the map from `count` samples of unknown `index` in x to samples of its v in y."""
        grid, points = Box.of((count,), real), self.points(count)
        values = sampler(grid, np.arange(points) / points + _on(self.x_minus_y, points))
        inverse = 1 / _on(self.gauges[index], points)
        return lambda u: functions.times(inverse, values(grid.to_spectral(u)))

    def inverse(self, index: int, grid: Box, count: int) -> Operator:
        """Builds the map from v's modes on `grid` to `count` samples of unknown `index` in x."""
        places = np.arange(count) / count + _on(self.y_minus_x, count)
        values, gauge = sampler(grid, places), values_at(self.gauges[index], places)
        return lambda c: functions.times(gauge, values(c))

    def density(self, index: int, points: int) -> np.ndarray:
        """|w|^2 dx/dy for unknown `index`, on `points` in y: the weight of |v|^2 in mean |u|^2."""
        return np.asarray(np.abs(_on(self.gauges[index], points)) ** 2 / _on(self.slope, points))

    @property
    def keeps_norms(self) -> bool:
        """Whether the mass of v is a constant multiple of the mass of u."""
        return not varies(np.array([abs(w) ** 2 / self.slope for w in self.gauges]))


def _on(samples: np.ndarray, points: int) -> np.ndarray:
    """Interpolates a smooth periodic function to evenly spaced `points`, with no mode cut off."""
    factor = -(-samples.size // points)
    return resample(samples, (factor * points,))[::factor]


def _order(node: Node | None) -> int:
    """The order of the highest spatial derivative of a field in a tree."""
    if node is None or not algebra.has(node, "field"):
        return 0
    own = 0 if node.kind != "operator" else 2 if node.value == "laplacian" else node.value[1]
    return own + max(map(_order, node.parts), default=0)


@functools.lru_cache(maxsize=16)
def of(system: System) -> CoordinateMap | None:
    """The coordinate map of a system; None if it needs none, or if no one map suits all formulas.

    The varying coefficient must be smooth, periodic and of one sign, the system must have one
    dimension, and its only operators must be derivatives.
    """
    others = {x for x in system.uses("operator") if not isinstance(x, tuple)} - {"laplacian"}
    if system.lengths[1:] or others or not system.uses("name") - {"t"}:
        return None
    pairs = zip(system.nonlinear_terms, system.trees, strict=True)
    if not any(_order(nonlinear) == _order(tree) > 1 for nonlinear, tree in pairs):
        return None
    return next(filter(None, (_resolved_on(system, points) for points in _POINTS)), None)


class _Leading(NamedTuple):
    """A formula's field, its highest linear order n, and the coefficients of orders n and n - 1."""

    field: str
    order: int
    highest: np.ndarray
    next: np.ndarray


def _leading(rewriter: Rewriter, polynomial: Polynomial) -> _Leading | None:
    """A formula's leading terms; None unless it has one highest time derivative, with no d/dx."""
    terms = polynomial.terms
    time_derivatives = {rewriter.field(top).node for top in rewriter.system.orders.items()}
    driven = [key[0] for key in terms if key and key[0].node in time_derivatives]
    if len(driven) != 1 or driven[0].axes:
        return None
    name = driven[0].node.value[0]
    highest = max(len(factor.axes) for product in terms for factor in product)
    own = {n: terms.get((rewriter.field((name, 0), n),)) for n in range(highest + 1)}
    found = {n: samples for n, samples in own.items() if samples is not None}
    order, zeros = max(found, default=0), 0 * terms[driven[0],]
    return _Leading(name, order, found.get(order, zeros), found.get(order - 1, zeros))


def _resolved_on(system: System, points: int) -> CoordinateMap | None:
    """The coordinate map on a grid of `points`; None if there is none, or it is unresolved."""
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
        if (leading := _leading(rewriter, terms)) and leading.order > 1 and varies(leading.highest):
            return None
        trees.append(rewriter.tree(terms))
    changed = dataclasses.replace(system, trees=trees, arrays=rewriter.arrays, typed=system)
    return CoordinateMap(
        changed, y_minus_x, x_minus_y, slope, [gauges[name] for name, _ in system.unknowns]
    )


def _inverse(y_minus_x: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The x, as fractions of the period, at which y is evenly spaced, by Newton's method."""
    even = np.arange(y_minus_x.size) / y_minus_x.size
    places = even - np.interp(even, even + y_minus_x, y_minus_x, period=1)
    for _ in range(_NEWTON_STEPS):
        places -= (places + values_at(y_minus_x, places) - even) / values_at(slope, places)
    return places


def _gauge(formula: _Leading, slope: np.ndarray, length: float) -> np.ndarray:
    """The gauge w at evenly spaced points in x, for leading terms c d^n u + b d^(n-1) u.

    With s = dy/dx and r = b / (n c), w = s^((1 - n) / 2) exp(integral of (mean(r) s - r) dx).
    """
    if formula.order < 2 or not np.all(formula.highest):
        return np.ones(slope.size)
    drift = formula.next / (formula.order * formula.highest)
    exponent = differentiated(drift.mean() * slope - drift, length, -1)
    w = slope ** ((1 - formula.order) / 2) * np.exp(exponent)
    return np.asarray(w if varies(1 + exponent.imag) else w.real)
