"""Formulas of one dimension in another coordinate y, and for fields v = u / w.

A tree is multiplied out into products of derivatives, whose coefficients are samples in y. What
cannot be, such as a function of a field or a potential that jumps, is one factor.
"""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra
from hinlri_tf.language.parser import Node
from hinlri_tf.language.values import Evaluator
from hinlri_tf.spectral import interpolate, resample, values_at

_ROUND_OFF = 1e-14  # Of a spectrum.
_NEGLIGIBLE = 1e-10  # Of the size of a coefficient's parts, after a few derivatives.


class Factor(NamedTuple):
    """A tree in y, differentiated so many times."""

    node: Node
    order: int = 0
    is_conjugate: bool = False


Sum = dict[tuple[Factor, ...], np.ndarray]


def is_resolved(samples: np.ndarray) -> bool:
    """Whether they are those of a smooth periodic function."""
    c = np.abs(np.fft.fft(samples))
    return bool(c[c.size // 4 : -c.size // 4].max() <= 10 * _ROUND_OFF * c.max())


def varies(samples: np.ndarray) -> bool:
    """Whether they are not all one."""
    return bool(np.abs(samples - samples.mean()).max() > _NEGLIGIBLE * np.abs(samples).max())


def differentiated(samples: np.ndarray, length: float, order: int = 1) -> np.ndarray:
    """A derivative; or with an order of -1 the integral, less the mean."""
    c, k = np.fft.fft(samples), np.fft.fftfreq(samples.size, length / math.tau / samples.size)
    kept = (np.abs(c) > _ROUND_OFF * np.abs(c).max()) & (k != 0)
    return np.fft.ifft(kept * c * (1j * np.where(kept, k, 1)) ** order)


class Rewriter:
    """For formulas with no operator but derivatives.

    Args:
      system: The formulas.
      shift: x - y, at even points in y.
      gauges: Each field's w at those.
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

    def factor(self, unknown: algebra.Unknown, order: int = 0) -> Factor:
        """A derivative of a field."""
        return Factor(self._node("field", unknown), order)

    def __call__(self, node: Node) -> Sum:
        kind, parts = node.kind, node.parts
        if not algebra.has(node, "field", "operator") and ("name", "t") not in algebra.leaves(node):
            samples = self._ones * self._samples(node)
            if np.isfinite(samples).all() and is_resolved(samples):
                return {(): samples}
        if kind == "field":
            return {(self.factor(node.value),): self._ones * self._gauges[node.value[0]]}
        if kind == "+":
            return self._gathered(item for part in parts for item in self(part).items())
        if kind == "*":
            return self._product(*map(self, parts))
        if kind == "/" and set(below := self(parts[1])) == {()} and is_resolved(1 / below[()]):
            return self._product(self(parts[0]), {(): 1 / below[()]})
        if kind == "operator":
            count = 2 if node.value == "laplacian" else node.value[1]
            return functools.reduce(lambda x, _: self._derivative(x), range(count), self(parts[0]))
        if kind == "call" and node.value == "conj":
            return self._conjugate(self(parts[0]))
        if kind == "^" and (power := algebra.number(parts[1])) in range(1, algebra.MAX_DEGREE + 1):
            base, count = parts[0], int(power or 0)
            if base.kind == "call" and base.value == "abs" and count % 2 == 0:
                inner = self(base.parts[0])
                return functools.reduce(
                    self._product, [inner, self._conjugate(inner)] * (count // 2)
                )
            return functools.reduce(self._product, [self(base)] * count)
        return {(Factor(self._whole(node)),): self._ones}

    def _whole(self, node: Node) -> Node:
        """A tree that is not multiplied out."""
        if node.parts:
            return self._node(node.kind, node.value, *(self.tree(self(x)) for x in node.parts))
        if node.value == "x":
            return self._node("+", None, node, self._node("name", "_shift"))
        if node.value in self.system.arrays:
            points = max(self._shift.size, 4 * self.system.arrays[node.value].size)
            self.arrays[node.value] = self._array(node.value, points)
        return self._node(node.kind, node.value)

    def _gathered(self, terms: Iterable[tuple[Iterable[Factor], np.ndarray]]) -> Sum:
        found: dict[tuple[Factor, ...], list[np.ndarray]] = {}
        for factors, samples in terms:
            key = tuple(sorted(factors, key=lambda f: (self._ranks[f.node], *f[1:])))
            found.setdefault(key, []).append(samples)
        sums = {key: np.sum(parts, 0) for key, parts in found.items()}
        return {
            k: x for k, x in sums.items() if abs(x).max() > _NEGLIGIBLE * np.abs(found[k]).max()
        }

    def _product(self, a: Sum, b: Sum) -> Sum:
        return self._gathered((p + q, a[p] * b[q]) for p in a for q in b)

    def _conjugate(self, terms: Sum) -> Sum:
        return self._gathered(
            ([f._replace(is_conjugate=not f.is_conjugate) for f in key], samples.conj())
            for key, samples in terms.items()
        )

    def _derivative(self, terms: Sum) -> Sum:
        """In x, by the product rule."""
        parts = [(key, differentiated(x, self._length)) for key, x in terms.items() if varies(x)]
        for key, samples in terms.items():
            for i, f in enumerate(key):
                if algebra.leaves(f.node) != {("name", "t")}:
                    parts.append(
                        ((*key[:i], f._replace(order=f.order + 1), *key[i + 1 :]), samples)
                    )
        return self._gathered((key, self._slope * samples) for key, samples in parts)

    def tree(self, terms: Sum) -> Node:
        """The tree of a sum. Each coefficient, less its mean, joins the `arrays`."""
        summands = []
        for key, samples in terms.items():
            factors = [self._factor_tree(factor) for factor in key]
            for coefficient in self._coefficients(samples):
                summands.append(functools.reduce(self._times, factors, coefficient))
        if len(summands) > 1:
            return self._node("+", None, *summands)
        return summands[0] if summands else self._node("number", 0.0)

    def _times(self, a: Node, b: Node) -> Node:
        return self._node("*", None, a, b)

    def _factor_tree(self, factor: Factor) -> Node:
        node = (
            self._node("operator", (0, factor.order), factor.node) if factor.order else factor.node
        )
        return self._node("call", "conj", node) if factor.is_conjugate else node

    def _coefficients(self, samples: np.ndarray) -> Iterable[Node]:
        least = _NEGLIGIBLE * np.abs(samples).max()
        for unit, part in ((1.0, samples.real), (1j, samples.imag)):
            mean = float(part.mean()) if np.ptp(part) else float(part[0])
            if abs(mean) > least:
                yield self._node("number", unit * mean)
            if np.ptp(part) > least:
                self.arrays[name := f"_{len(self.arrays)}"] = part - mean
                yield self._times(self._node("number", unit), self._node("name", name))
