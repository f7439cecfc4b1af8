"""A tree multiplied out, so that its symmetries can be read off, however it is spelled.

The result is a polynomial with numbers for coefficients. Its variables are the fields, their
conjugates and their derivatives, and any other part of the tree taken as a whole.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from hinlri_tf.language import algebra
from hinlri_tf.language.parser import Node
from hinlri_tf.language.values import AXES

_MOST_TERMS = 4000
_ROUND_OFF = 1e-13


class TooLongError(Exception):
    """The polynomial has too many terms to be worth reading."""


class Factor(NamedTuple):
    """A variable of the polynomial.

    Attributes:
      kind: That of its node: "field", "name", "operator", or a function of its arguments.
      side: 1 for a complex quantity and -1 for its conjugate. 0 if it is real where its arguments
        are.
      axes: It is differentiated once along each.
    """

    kind: str
    value: Any
    side: int = 0
    arguments: tuple["Polynomial", ...] = ()
    axes: tuple[int, ...] = ()

    def within(self) -> Iterator["Factor"]:
        """It, and those of its arguments."""
        yield self
        for argument in self.arguments:
            for product, _ in argument.terms:
                for factor in product:
                    yield from factor.within()

    def varies_along(self, axis: int) -> bool:
        """Whether it holds a field, an array or this coordinate."""
        others = {*AXES, "t"} - {AXES[axis]}
        return any(x.kind in ("field", "name") and x.value not in others for x in self.within())


Product = tuple[Factor, ...]


@dataclasses.dataclass(frozen=True)
class Polynomial:
    """A sum of numbers times products."""

    terms: frozenset[tuple[Product, complex]]

    @classmethod
    def of(cls, terms: Iterable[tuple[Iterable[Factor], complex]]) -> "Polynomial":
        """Gathers like terms, and drops those that cancel."""
        gathered = collections.defaultdict[Product, list[complex]](list)
        for factors, weight in terms:
            gathered[tuple(sorted(factors, key=hash))].append(weight)
            if len(gathered) > _MOST_TERMS:
                raise TooLongError
        return cls(
            frozenset(
                (product, sum(weights))
                for product, weights in gathered.items()
                if abs(sum(weights)) > _ROUND_OFF * max(map(abs, weights))
            )
        )

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.of([*self.terms, *other.terms])

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.of((p + q, a * b) for p, a in self.terms for q, b in other.terms)

    def conj(self) -> "Polynomial":
        """The complex conjugate."""

        def flipped(f: Factor) -> Factor:
            return f._replace(side=-f.side, arguments=tuple(a.conj() for a in f.arguments))

        return Polynomial.of((map(flipped, p), a.conjugate()) for p, a in self.terms)

    def real(self) -> "Polynomial":
        """The real part."""
        return constant(0.5) * (self + self.conj())

    def imag(self) -> "Polynomial":
        """The imaginary part."""
        return (constant(-1j) * self).real()

    def derivative(self, axis: int) -> "Polynomial":
        """By the product rule."""
        return Polynomial.of(
            ((*p[:i], f._replace(axes=tuple(sorted((*f.axes, axis)))), *p[i + 1 :]), a)
            for p, a in self.terms
            for i, f in enumerate(p)
            if f.varies_along(axis)
        )

    def is_blind_to_phases(self) -> bool:
        """Whether it depends on the fields through their moduli alone."""
        for product, _ in self.terms:
            charges = collections.Counter[Any]()
            for factor in product:
                if factor.kind == "field":
                    charges[factor.value] += factor.side
                if not all(argument.is_blind_to_phases() for argument in factor.arguments):
                    return False
            if any(charges.values()):
                return False
        return True

    def integrates_to_zero(self) -> bool:
        """Whether it is a sum of derivatives: then, and only then, all its variations vanish."""
        variations = collections.defaultdict[Factor, Polynomial](lambda: constant(0))
        for product, weight in self.terms:
            unknown = [
                i for i, f in enumerate(product) if any(x.kind == "field" for x in f.within())
            ]
            if not unknown:
                return False
            for i in unknown:
                factor = product[i]
                others = Polynomial.of([((*product[:i], *product[i + 1 :]), weight)])
                for axis in factor.axes:  # By parts.
                    others = constant(-1) * others.derivative(axis)
                variations[factor._replace(axes=())] += others
        return not any(variation.terms for variation in variations.values())


def constant(value: complex) -> Polynomial:
    """A number."""
    return Polynomial.of([((), complex(value))])


def _variable(*factor: Any) -> Polynomial:
    return Polynomial.of([((Factor(*factor),), 1 + 0j)])


@dataclasses.dataclass(frozen=True)
class Expander:
    """Multiplies out trees.

    Attributes:
      number: The value of a tree that holds only numbers and parameters.
      complex_values: Those of the nodes that are complex: unknowns, arrays, and operators that
        turn a real field into a complex one.
    """

    number: Callable[[Node], Any]
    complex_values: Collection[Any]

    def __call__(self, node: Node) -> Polynomial:
        if not algebra.has(node, "field", "name", "operator"):
            return constant(self.number(node))
        if node.kind == "^":
            return self._power(*node.parts)
        parts = tuple(map(self, node.parts))
        if node.kind == "+":
            return functools.reduce(Polynomial.__add__, parts)
        if node.kind == "*":
            return parts[0] * parts[1]
        if node.kind == "/":
            if algebra.has(node.parts[1], "field", "name"):
                return parts[0] * _variable("/", None, 0, parts[1:])
            return parts[0] * constant(1 / self.number(node.parts[1]))
        if node.kind == "call" and node.value in ("conj", "real", "imag"):
            return getattr(parts[0], node.value)()
        if node.kind == "call" and node.value == "abs":
            return _variable("call", "sqrt", 0, (parts[0] * parts[0].conj(),))
        if node.kind == "call" and node.value == "angle":
            return _variable("call", "atan2", 0, (parts[0].imag(), parts[0].real()))
        if node.kind == "operator" and isinstance(node.value, tuple):
            axis, order = node.value
            return functools.reduce(Polynomial.derivative, [axis] * order, parts[0])
        is_complex = node.kind != "call" and node.value in self.complex_values
        return _variable(node.kind, node.value, int(is_complex), parts)

    def _power(self, base: Node, exponent: Node) -> Polynomial:
        count: Any = None if algebra.has(exponent, "field", "name") else self.number(exponent)
        if count not in range(algebra.MAX_DEGREE + 1):
            return _variable("^", None, 0, (self(base), self(exponent)))
        factors = [self(base)] * int(count)
        if base.kind == "call" and base.value == "abs" and count % 2 == 0:
            inner = self(base.parts[0])
            factors = [inner * inner.conj()] * int(count / 2)
        return functools.reduce(Polynomial.__mul__, factors, constant(1))
