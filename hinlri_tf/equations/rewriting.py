"""Rewrites formulas of one dimension in another coordinate y, and for the fields v = u / w.

A tree is multiplied out into products of derivatives, whose coefficients are samples in y. A part
that cannot be multiplied out, such as a function of a field or a potential that jumps, stays whole.
"""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra
from hinlri_tf.language.parser import Node
from hinlri_tf.language.polynomials import Expander, Factor, Polynomial
from hinlri_tf.language.values import Evaluator
from hinlri_tf.spectral import interpolate, resample, values_at

_ROUND_OFF = 1e-14  # A mode under this fraction of the largest is round-off.
_NEGLIGIBLE = 1e-10  # The relative round-off in a coefficient, after a few derivatives.


class _Sampled(Polynomial):
    """A polynomial whose weights are samples in y."""

    total = staticmethod(functools.partial(Polynomial.total, round_off=_NEGLIGIBLE))


def is_resolved(samples: np.ndarray) -> bool:
    """Whether `samples` resolve a periodic function: the upper half of its modes is round-off."""
    c = np.abs(np.fft.fft(samples))
    return bool(c[c.size // 4 : -c.size // 4].max() <= 10 * _ROUND_OFF * c.max())


def varies(samples: np.ndarray) -> bool:
    """Whether `samples` differ from their mean by more than round-off."""
    return bool(np.abs(samples - samples.mean()).max() > _NEGLIGIBLE * np.abs(samples).max())


def differentiated(samples: np.ndarray, length: float, order: int = 1) -> np.ndarray:
    """The spectral derivative of `samples` of period `length`.

    An `order` of -1 gives the antiderivative, of zero mean, of the samples less their mean.
    """
    c, k = np.fft.fft(samples), np.fft.fftfreq(samples.size, length / math.tau / samples.size)
    kept = (np.abs(c) > _ROUND_OFF * np.abs(c).max()) & (k != 0)
    return np.fft.ifft(kept * c * (1j * np.where(kept, k, 1)) ** order)


class Rewriter(Expander):
    """Expands trees into polynomials in v and its y-derivatives; operators must be derivatives.

    Args:
      system: The formulas.
      shift: x - y, at evenly spaced points in y.
      gauges: Each field's w, at the same points.
    """

    def __init__(self, system: System, shift: np.ndarray, gauges: Mapping[str, np.ndarray]) -> None:
        self.system, self._shift, self._gauges = system, shift, gauges
        (self._length,), self._ones = system.lengths, np.ones(shift.size, complex)
        self._slope = 1 / (1 + differentiated(shift, self._length))
        self._nodes, self._ranks = dict[Any, Node](), dict[Node, int]()
        self.arrays = {"_shift": shift}
        self._samples = Evaluator(self._leaf)

    def _leaf(self, node: Node) -> np.ndarray:
        if node.kind == "parameter":
            return np.asarray(self.system.parameters[node.value])
        if node.value == "x":
            return np.asarray(self.system.coordinates(self._shift.shape)["x"] + self._shift)
        return self._array(node.value, self._shift.size)

    def _array(self, name: str, points: int) -> np.ndarray:
        given, shift = self.system.arrays[name], resample(self._shift, (points,))
        places = np.arange(points) / points + shift / self._length
        return values_at(interpolate(given, (2 * given.size,)), places)

    def _node(self, kind: str, value: Any, *parts: Node) -> Node:
        node = self._nodes.setdefault((kind, value, parts), Node(kind, value, parts))
        self._ranks.setdefault(node, len(self._ranks))
        return node

    def factor(self, node: Node, order: int = 0) -> Factor:
        """The y-derivative of `order` of a `node` that this rewriter has made, as a factor."""
        return Factor(node, self._ranks[node], axes=(0,) * order)

    def field(self, unknown: algebra.Unknown, order: int = 0) -> Factor:
        """The y-derivative of `order` of the v of `unknown`, as a factor."""
        return self.factor(self._node("field", unknown), order)

    def constant(self, node: Node) -> Polynomial | None:
        if algebra.has(node, "field", "operator") or ("name", "t") in algebra.leaves(node):
            return None
        samples = self._ones * self._samples(node)
        return (
            _Sampled({(): samples}) if np.isfinite(samples).all() and is_resolved(samples) else None
        )

    def other(self, node: Node) -> Polynomial:
        kind, parts = node.kind, node.parts
        if kind == "field":
            return _Sampled({(self.field(node.value),): self._ones * self._gauges[node.value[0]]})
        if (
            kind == "/"
            and set(below := self(parts[1]).terms) == {()}
            and is_resolved(1 / below[()])
        ):
            return self(parts[0]).scaled(1 / below[()])
        if kind == "operator":
            count = 2 if node.value == "laplacian" else node.value[1]
            return functools.reduce(lambda x, _: self._derivative(x), range(count), self(parts[0]))
        if kind == "call" and node.value == "conj":
            return self(parts[0]).conj()
        return _Sampled({(self.factor(self._whole(node)),): self._ones})

    def _whole(self, node: Node) -> Node:
        """Rewrites a node that stays one factor, by rewriting its parts."""
        if node.parts:
            return self._node(node.kind, node.value, *(self.tree(self(x)) for x in node.parts))
        if node.value == "x":
            return self._node("+", None, node, self._node("name", "_shift"))
        if node.value in self.system.arrays:
            points = max(self._shift.size, 4 * self.system.arrays[node.value].size)
            self.arrays[node.value] = self._array(node.value, points)
        return self._node(node.kind, node.value)

    def _derivative(self, polynomial: Polynomial) -> Polynomial:
        """The x-derivative of a polynomial: dy/dx times the y-derivative of weights and factors."""
        weights = {
            p: differentiated(x, self._length) for p, x in polynomial.terms.items() if varies(x)
        }
        return (_Sampled(weights) + polynomial.derivative(0)).scaled(self._slope)  # type: ignore[operator]

    def tree(self, polynomial: Polynomial) -> Node:
        """The tree of `polynomial`; each varying coefficient, less its mean, joins `arrays`."""
        summands = []
        for key, samples in polynomial.terms.items():
            factors = [self._factor_tree(factor) for factor in key]
            for coefficient in self._coefficients(samples):
                summands.append(functools.reduce(self._times, factors, coefficient))
        if len(summands) > 1:
            return self._node("+", None, *summands)
        return summands[0] if summands else self._node("number", 0.0)

    def _times(self, a: Node, b: Node) -> Node:
        return self._node("*", None, a, b)

    def _factor_tree(self, factor: Factor) -> Node:
        node = factor.node
        node = self._node("operator", (0, len(factor.axes)), node) if factor.axes else node
        return self._node("call", "conj", node) if factor.side < 0 else node

    def _coefficients(self, samples: np.ndarray) -> Iterable[Node]:
        least = _NEGLIGIBLE * np.abs(samples).max()
        for unit, part in ((1.0, samples.real), (1j, samples.imag)):
            mean = float(part.mean()) if np.ptp(part) else float(part[0])
            if abs(mean) > least:
                yield self._node("number", unit * mean)
            if np.ptp(part) > least:
                self.arrays[name := f"_{len(self.arrays)}"] = part - mean
                yield self._times(self._node("number", unit), self._node("name", name))
