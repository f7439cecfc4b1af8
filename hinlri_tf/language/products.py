"""Nonlinear terms as sums of products, as low-regularity steps need them."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

from hinlri_tf.language import algebra
from hinlri_tf.language.algebra import MAX_DEGREE, ONE, Unknown, applied, has, merged, number, times
from hinlri_tf.language.parser import Node

_MOST_PRODUCTS = 16  # From multiplying out one bracket.


class Factor(NamedTuple):
    """A tree that is linear in the fields: "plain", its "conj" or its "abs"; or a "coefficient"."""

    node: Node
    kind: str = "plain"


Product = tuple[Factor, ...]


@functools.lru_cache(maxsize=2**12)
def products(node: Node) -> dict[Product, Node] | None:
    """A tree as a sum of symbol * product, with no modulus left; None if it is not one.

    A symbol's operators act on its whole product.
    """
    found = [_tidied(node, *item) for item in (_expanded(node) or {}).items()]
    return merged(found) if found and all(found) else None  # type: ignore[arg-type]


def _tidied(like: Node, product: Product, symbol: Node) -> dict[Product, Node] | None:
    moduli = [factor.node for factor in product if factor.kind == "abs"]
    if moduli[::2] != moduli[1::2]:
        return None
    factors = [factor for factor in product if factor.kind != "abs"]
    factors += [Factor(node, kind) for node in moduli[::2] for kind in ("plain", "conj")]
    for slope in factors:  # u^p u_x is the derivative of u^(p + 1) / (p + 1).
        if slope.node.value == (0, 1) and slope.kind == "plain":
            field, count = Factor(slope.node.parts[0]), len(factors)
            if factors.count(field) == count - 1:
                over = (symbol, Node("number", float(count)))
                scaled = dataclasses.replace(like, kind="/", value=None, parts=over)
                return {(field,) * count: dataclasses.replace(slope.node, parts=(scaled,))}
    return {_sorted(*factors): symbol}


def _sorted(*factors: Factor) -> Product:
    return tuple(sorted(factors, key=lambda f: (f.node.text, f.node.place, f.node.depth, f.kind)))


def _is_linear(node: Node) -> bool:
    parts = algebra.separate(node)
    return not parts.rest and not parts.constant


@functools.lru_cache(maxsize=2**12)
def _expanded(node: Node) -> dict[Product, Any] | None:
    if not has(node, "field"):
        return {(Factor(node, "coefficient"),): ONE} if has(node, "name") else {(): node}
    if node.kind == "field" or (node.kind == "operator" and _is_linear(node)):
        return {(Factor(node),): ONE}
    if node.kind == "operator":
        inner = products(node.parts[0]) or {}
        return {product: applied(node, symbol) for product, symbol in inner.items()} or None
    if node.kind == "call":
        is_known = node.value in ("conj", "abs") and _is_linear(node.parts[0])
        return {(Factor(node.parts[0], node.value),): ONE} if is_known else None
    parts = node.parts
    if node.kind == "/":
        if has(parts[1], "field"):
            return None
        parts = (parts[0], dataclasses.replace(node, parts=(ONE, parts[1])))
    if node.kind == "^":
        count = number(parts[1])
        parts = parts[:1] * int(count or 0) if count in range(1, MAX_DEGREE + 1) else ()
    sums = [_expanded(part) or {} for part in parts]
    if not sums or not all(sums):
        return None
    if node.kind == "+":
        return merged(sums)
    varying = [each for each in sums if any(each)]
    # A multiplier of a product cannot be taken out of a further product.
    if varying[1:] and any(has(s, "operator") for each in varying for s in each.values()):
        return None
    is_short = math.prod(map(len, sums)) <= _MOST_PRODUCTS
    return functools.reduce(_multiplied, sums) if is_short else None


def _multiplied(a: dict[Product, Any], b: dict[Product, Any]) -> dict[Product, Any]:
    return merged([{_sorted(*p, *q): times(a[p], b[q])} for p in a for q in b])


def powers(node: Node) -> dict[tuple[int, int], Node]:
    """A term of one field as a sum of symbol * u^p conj(u)^q, by (p, q); empty if it is not one."""
    found = []
    for product, symbol in (products(node) or {}).items():
        if any(factor.node.kind != "field" for factor in product):
            return {}
        kinds = [factor.kind for factor in product]
        found.append({(kinds.count("plain"), kinds.count("conj")): symbol})
    return merged(found)


@functools.cache
def power(unknown: Unknown, p: int, q: int) -> Node:
    """The tree of u^p conj(u)^q, with as much of it in |u|^2 as can be."""
    u = Node("field", unknown)
    pairs = Node("^", None, (Node("call", "abs", (u,)), Node("number", 2.0 * min(p, q))))
    rest = Node(
        "^", None, (u if p > q else Node("call", "conj", (u,)), Node("number", 1.0 * abs(p - q)))
    )
    return Node("*", None, (pairs, rest)) if min(p, q) else rest
