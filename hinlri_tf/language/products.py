"""Nonlinear terms as sums of symbol * product, as low-regularity steps need them.

A *symbol* is a tree of constants and operators, which act on the whole product. Each factor of a
product is a tree that is linear in the fields, or its conjugate, or a coefficient with no field.
"""

import dataclasses
import functools
import math
from collections.abc import Collection

from hinlri_tf.language import algebra, noise
from hinlri_tf.language.algebra import ONE, Unknown, applied, has, merged
from hinlri_tf.language.parser import Node
from hinlri_tf.language.polynomials import Expander, ExpansionError, Factor, Polynomial, Product
from hinlri_tf.language.user_functions import Named

_MOST_PRODUCTS = 16  # The most terms that multiplying out one product may give.


def as_factor(node: Node, side: int = 1) -> Factor:
    """A tree as a factor of a product; with a `side` of -1, the tree's conjugate."""
    return Factor(node, (node.text, node.place, node.depth), side if has(node, "field") else 0)


def is_coefficient(x: Factor) -> bool:
    """Whether a factor holds no field."""
    return not x.side


@functools.lru_cache(maxsize=2**12)
def products(node: Node) -> dict[Product, Node] | None:
    """The symbol of each product in a tree; None if the tree is no such sum."""
    try:
        return _tidied(_WithSymbols()(node)).terms
    except ExpansionError:
        return None


def polynomial_part(node: Node, noises: Collection[str]) -> Node | None:
    """A tree without its terms that hold a noise, or a user's function of the fields.

    It is the tree itself if that has no such term.
    """
    calls = (x for x in algebra.walk(node) if isinstance(x.value, Named) and has(x, "field"))
    if not noise.names_in(node, noises) and not any(calls):
        return node
    parts = [polynomial_part(part, noises) for part in node.parts]
    if node.kind in ("+", "*"):
        return algebra.add(*parts) if node.kind == "+" else algebra.times(*parts)
    is_linear = node.kind == "operator" or (node.kind == "/" and parts[1] is node.parts[1])
    return applied(node, parts[0]) if is_linear else None


class _Symbolic(Polynomial):
    """A polynomial whose weights are symbols."""

    total = staticmethod(lambda weights: algebra.add(*weights))  # type: ignore[assignment]
    times = staticmethod(algebra.times)


class _WithSymbols(Expander):
    def constant(self, node: Node) -> Polynomial | None:
        if not has(node, "field", "name"):
            return _Symbolic({(): node})
        is_whole = not has(node, "field") or (
            node.kind in ("field", "operator") and _is_linear(node)
        )
        return _Symbolic({(as_factor(node),): ONE}) if is_whole else None

    def other(self, node: Node) -> Polynomial:
        first, *others = node.parts
        if node.kind == "operator":
            return _Symbolic({p: applied(node, x) for p, x in _tidied(self(first)).terms.items()})
        if node.kind == "/" and not has(others[0], "field"):
            return self.product(
                [self(first), self(dataclasses.replace(node, parts=(ONE, *others)))]
            )
        if node.kind == "call" and node.value in ("conj", "abs") and _is_linear(first):
            # A modulus stays whole until `_tidied` pairs it with another.
            return _Symbolic(
                {(as_factor(first, -1) if node.value == "conj" else as_factor(node),): ONE}
            )
        raise ExpansionError

    def squared_modulus(self, node: Node) -> Polynomial:
        if not _is_linear(node):
            raise ExpansionError
        return _Symbolic.of([((as_factor(node), as_factor(node, -1)), ONE)])

    def product(self, factors: list[Polynomial]) -> Polynomial:
        varying = [x.terms for x in factors if any(x.terms)]
        # An operator on a product cannot be taken out of a further product.
        is_nested = varying[1:] and any(has(s, "operator") for x in varying for s in x.values())
        if is_nested or math.prod(len(x.terms) for x in factors) > _MOST_PRODUCTS:
            raise ExpansionError
        return super().product(factors)


def _is_linear(node: Node) -> bool:
    parts = algebra.separate(node)
    return not parts.nonlinear and not parts.constant


def _tidied(polynomial: Polynomial) -> Polynomial:
    return _Symbolic.of(_tidied_term(*term) for term in polynomial.terms.items())


def _tidied_term(product: Product, symbol: Node) -> tuple[list[Factor], Node]:
    """Rewrites |a| |a| as a conj(a), and u^p u_x as (u^(p+1))_x / (p+1), in one term."""
    moduli = [x for x in product if x.side and x.node.kind == "call" and x.node.value == "abs"]
    arguments = [x.node.parts[0] for x in moduli]
    if arguments[::2] != arguments[1::2]:
        raise ExpansionError
    factors = [x for x in product if x not in moduli]
    factors += [as_factor(node, side) for node in arguments[::2] for side in (1, -1)]
    for derivative in (x.node for x in factors if x.node.value == (0, 1) and x.side == 1):
        field, count = as_factor(derivative.parts[0]), len(factors)
        if factors.count(field) == count - 1:
            operands = (symbol, Node("number", float(count)))
            scaled = dataclasses.replace(derivative, kind="/", value=None, parts=operands)
            return [field] * count, dataclasses.replace(derivative, parts=(scaled,))
    return factors, symbol


@functools.lru_cache(maxsize=2**12)
def powers(node: Node) -> dict[tuple[int, int], Node]:
    """The symbols by (p, q) of a tree that is a sum of symbol * u^p conj(u)^q; otherwise empty."""
    found = []
    for product, symbol in (products(node) or {}).items():
        if any(x.node.kind != "field" for x in product):
            return {}
        sides = [x.side for x in product]
        found.append({(sides.count(1), sides.count(-1)): symbol})
    return merged(found)


@functools.cache
def power(unknown: Unknown, p: int, q: int) -> Node:
    """The tree of u^p conj(u)^q, with as many factors as possible paired into |u|^2."""
    u = Node("field", unknown)
    pairs = Node("^", None, (Node("call", "abs", (u,)), Node("number", 2.0 * min(p, q))))
    unpaired = Node(
        "^", None, (u if p > q else Node("call", "conj", (u,)), Node("number", 1.0 * abs(p - q)))
    )
    return Node("*", None, (pairs, unpaired)) if min(p, q) else unpaired
