"""Reads symmetries off a tree, however it is spelled, by expanding it with numeric weights."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Collection
from typing import Any

from hinlri_tf.language import algebra
from hinlri_tf.language.parser import Node
from hinlri_tf.language.polynomials import Expander, Factor, Polynomial
from hinlri_tf.language.user_functions import Named

ZERO = Polynomial({})
_bare_node = functools.lru_cache(maxsize=2**12)(Node)  # The cache makes equal nodes one object.


def is_gauge_invariant(polynomial: Polynomial) -> bool:
    """Whether a polynomial stays the same when any field is multiplied by exp(i angle)."""
    for product in polynomial.terms:
        charges = collections.Counter[Node]()
        for factor in product:
            charges[factor.node] += factor.side * (factor.node.kind == "field")
            if not all(map(is_gauge_invariant, factor.arguments)):
                return False
        if any(charges.values()):
            return False
    return True


def integrates_to_zero(polynomial: Polynomial) -> bool:
    """Whether a polynomial is a sum of derivatives, so that its integral over the box is zero.

    That is so if, and only if, the variational derivative of the polynomial P in every field u
    vanishes: sum over n of (-d/dx)^n dP/du_n = 0, where u_n is the nth derivative of u.
    """
    variations = collections.defaultdict[Factor, Polynomial](lambda: ZERO)
    for product, weight in polynomial.terms.items():
        has_field = [any(x.node.kind == "field" for x in f.within()) for f in product]
        if not any(has_field):
            return False
        for i, factor in enumerate(product):
            if has_field[i]:
                others = Polynomial.of([((*product[:i], *product[i + 1 :]), weight)])
                for axis in factor.axes:
                    others = others.derivative(axis).scaled(-1)
                variations[factor._replace(axes=())] += others
    return not any(variation.terms for variation in variations.values())


def _variable(kind: str, value: Any, side: int, *arguments: Polynomial) -> Polynomial:
    node = _bare_node(kind, value)
    return Polynomial({(Factor(node, id(node), side, (), arguments),): 1 + 0j})


@dataclasses.dataclass(frozen=True)
class WithNumbers(Expander):
    """Multiplies out a tree, and the arguments of its functions and operators.

    Attributes:
      number: Gives the value of a tree that holds only numbers and parameters.
      complex_values: The `Node.value` of each complex unknown and array, and of each operator that
        turns a real field into a complex one.
    """

    number: Callable[[Node], Any]
    complex_values: Collection[Any]

    def constant(self, node: Node) -> Polynomial | None:
        if algebra.has(node, "field", "name", "operator"):
            return None
        return Polynomial.of([((), complex(self.number(node)))])

    def exponent(self, power: Node) -> Any:
        return None if algebra.has(power.parts[1], "field", "name") else self.number(power.parts[1])

    def other(self, node: Node) -> Polynomial:
        kind, value, parts = node.kind, node.value, tuple(map(self, node.parts))
        if kind == "^" and not parts[1].terms:
            return Polynomial({(): 1 + 0j})
        if kind == "/" and algebra.has(node.parts[1], "field", "name"):
            return parts[0] * _variable("/", None, 0, parts[1])
        if kind == "/":
            return parts[0].scaled(1 / complex(self.number(node.parts[1])))
        if kind == "call" and value in ("conj", "real", "imag"):
            return getattr(parts[0], value)()
        if kind == "call" and value == "abs":
            return _variable("call", "sqrt", 0, parts[0] * parts[0].conj())
        if kind == "call" and value == "angle":
            return _variable("call", "atan2", 0, parts[0].imag(), parts[0].real())
        if kind == "operator" and isinstance(value, tuple):
            axis, order = value
            return functools.reduce(Polynomial.derivative, [axis] * order, parts[0])
        if isinstance(value, Named):
            return _variable(kind, value, int(value.function.is_complex), *parts)
        return _variable(kind, value, int(kind != "call" and value in self.complex_values), *parts)
