"""Multiplies a tree out into a polynomial, with one of three subclasses of `Expander`.

    `symmetries.py`           numbers as weights, to read off what an equation conserves
    `products.py`             Fourier symbols as weights, for low-regularity steps
    `equations/rewriting.py`  samples in x as weights, for a change of coordinate

The variables of a polynomial are the parts of the tree that a subclass takes whole, with their
conjugates and their derivatives.
"""

import abc
import dataclasses
import functools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from hinlri_tf.language import algebra
from hinlri_tf.language.parser import Node
from hinlri_tf.language.values import AXES

_MOST_TERMS = 4000


class ExpansionError(Exception):
    """A tree is no polynomial of the kind that is wanted, or has too many terms."""


class Factor(NamedTuple):
    """A variable of a polynomial.

    Attributes:
      node: The part of a tree that the factor stands for.
      rank: The key that sorts the factors of a product, so that equal products are equal tuples.
      side: 1 for a complex quantity, -1 for its conjugate, and 0 if conjugation has no effect.
      axes: The axes along which the factor is differentiated, with one entry for each derivative.
      arguments: If `node` is a bare function or operator, the polynomials that it acts on.
    """

    node: Node
    rank: Any
    side: int = 1
    axes: tuple[int, ...] = ()
    arguments: tuple["Polynomial", ...] = ()

    def conj(self) -> "Factor":
        """The complex conjugate of the factor."""
        return self._replace(side=-self.side, arguments=tuple(x.conj() for x in self.arguments))

    def within(self) -> Iterator["Factor"]:
        """The factor itself, and all factors of its arguments."""
        yield self
        for argument in self.arguments:
            yield from (x for product in argument.terms for f in product for x in f.within())

    def varies_along(self, axis: int) -> bool:
        """Whether the factor holds a field, an array or the coordinate of `axis`."""
        others = {*AXES, "t"} - {AXES[axis]}
        leaves = (leaf for factor in self.within() for leaf in algebra.leaves(factor.node))
        return any(kind in ("field", "name") and name not in others for kind, name in leaves)


Product = tuple[Factor, ...]


@dataclasses.dataclass(frozen=True)
class Polynomial:
    """A sum of weights times products of factors.

    Attributes:
      terms: The weight of each product.
    """

    terms: dict[Product, Any]

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    @classmethod
    def of(cls, terms: Iterable[tuple[Iterable[Factor], Any]]) -> Self:
        """The sum of `terms`, which are pairs (factors, weight), with like terms gathered."""
        gathered: dict[Product, list[Any]] = {}
        for factors, weight in terms:
            product = sorted(factors, key=lambda f: (f.rank, f.side, f.axes, hash(f.arguments)))
            gathered.setdefault(tuple(product), []).append(weight)
            if len(gathered) > _MOST_TERMS:
                raise ExpansionError
        totals = {product: cls.total(weights) for product, weights in gathered.items()}
        return cls({product: x for product, x in totals.items() if x is not None})

    @staticmethod
    def total(weights: list[Any], round_off: float = 1e-13) -> Any:
        """The sum of the weights of like terms; None if they cancel."""
        total = functools.reduce(operator.add, weights)
        return total if np.abs(total).max() > round_off * np.abs(weights).max() else None

    @staticmethod
    def times(a: Any, b: Any) -> Any:
        """The product of two weights."""
        return a * b

    def __add__(self, other: Self) -> Self:
        return self.of([*self.terms.items(), *other.terms.items()])

    def __mul__(self, other: Self) -> Self:
        first, second = self.terms.items(), other.terms.items()
        return self.of((p + q, self.times(a, b)) for p, a in first for q, b in second)

    def scaled(self, weight: Any) -> Self:
        """The polynomial times a weight."""
        return self * self.of([((), weight)])

    def conj(self) -> Self:
        """The complex conjugate of the polynomial."""
        return self.of((map(Factor.conj, p), a.conjugate()) for p, a in self.terms.items())

    def real(self) -> Self:
        """The real part of the polynomial."""
        return (self + self.conj()).scaled(0.5)

    def imag(self) -> Self:
        """The imaginary part of the polynomial."""
        return self.scaled(-1j).real()

    def derivative(self, axis: int) -> Self:
        """The derivative along an axis by the product rule, with the weights held fixed."""
        return self.of(
            ((*p[:i], f._replace(axes=tuple(sorted((*f.axes, axis)))), *p[i + 1 :]), a)
            for p, a in self.terms.items()
            for i, f in enumerate(p)
            if f.varies_along(axis)
        )


class Expander(abc.ABC):
    """Multiplies out sums, products and whole powers, and leaves other nodes to a subclass."""

    def __call__(self, node: Node) -> Polynomial:
        if (constant := self.constant(node)) is not None:
            return constant
        if node.kind == "+":
            return functools.reduce(operator.add, map(self, node.parts))
        if node.kind == "*":
            return self.product(list(map(self, node.parts)))
        if node.kind == "^" and (count := self.exponent(node)) in range(1, algebra.MAX_DEGREE + 1):
            base, count = node.parts[0], int(count or 0)
            if base.kind == "call" and base.value == "abs" and count % 2 == 0:
                (inner,) = base.parts
                return self.product([self.squared_modulus(inner)] * (count // 2))
            return self.product([self(base)] * count)
        return self.other(node)

    def exponent(self, power: Node) -> Any:
        """The exponent of a power, if it is a real number; otherwise None."""
        return algebra.number(power.parts[1])

    def product(self, factors: list[Polynomial]) -> Polynomial:
        """The product of the polynomials `factors`."""
        return functools.reduce(operator.mul, factors)

    def squared_modulus(self, node: Node) -> Polynomial:
        """The polynomial of |node|^2."""
        inner = self(node)
        return inner * inner.conj()

    @abc.abstractmethod
    def constant(self, node: Node) -> Polynomial | None:
        """The polynomial of a part that is not to be taken apart; None for any other."""

    @abc.abstractmethod
    def other(self, node: Node) -> Polynomial:
        """The polynomial of a field, a quotient, a function, an operator or an odd power."""
