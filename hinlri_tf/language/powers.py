"""A term of one field as a sum of symbol * u^p conj(u)^q, as low-regularity steps need it."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

from hinlri_tf.language.algebra import MAX_DEGREE, ONE, Unknown, applied, has, merged, number, times
from hinlri_tf.language.parser import Node


class Monomial(NamedTuple):
    """The powers of u, conj(u), |u| and u_x in a product."""

    plain: int = 0
    conjugate: int = 0
    modulus: int = 0
    slope: int = 0


def powers(node: Node) -> dict[tuple[int, int], Node] | None:
    """A term of one field as a sum of symbol * u^p conj(u)^q, by (p, q); None if it is not one."""
    found = _monomials(node)
    plain = [_plain(node, *item) for item in (found or {}).items()]
    return merged(plain) if found and all(plain) else None  # type: ignore[arg-type]


def _plain(like: Node, term: Monomial, symbol: Node) -> dict[tuple[int, int], Node] | None:
    p, q = term.plain + term.modulus // 2, term.conjugate + term.modulus // 2
    if term.modulus % 2 or term.slope > 1 or (term.slope and q):
        return None
    if term.slope:  # u^p u_x is the derivative of u^(p + 1) / (p + 1).
        scaled = dataclasses.replace(
            like, kind="/", value=None, parts=(symbol, Node("number", p + 1.0))
        )
        return {
            (p + 1, 0): dataclasses.replace(like, kind="operator", value=(0, 1), parts=(scaled,))
        }
    return {(p, q): symbol}


@functools.lru_cache(maxsize=2**12)
def _monomials(node: Node) -> dict[Monomial, Any] | None:
    if not has(node, "field"):
        return None if has(node, "name") else {Monomial(): node}
    if node.kind == "field":
        return None if node.value[1] else {Monomial(1): ONE}
    simple = {"conj": Monomial(0, 1), "abs": Monomial(0, 0, 1), (0, 1): Monomial(0, 0, 0, 1)}
    if node.parts[0].kind == "field" and node.value in simple:
        return _monomials(node.parts[0]) and {simple[node.value]: ONE}
    if node.kind == "operator":
        inner = powers(node.parts[0]) or {}
        return {Monomial(*key): applied(node, symbol) for key, symbol in inner.items()} or None
    factors = [_monomials(part) or {} for part in node.parts]
    if not all(factors) or node.kind == "call":
        return None
    if node.kind == "+":
        return merged(factors)
    if node.kind == "/":
        constant = not has(node.parts[1], "field")
        return {key: applied(node, s) for key, s in factors[0].items()} if constant else None
    if node.kind == "^":
        count = number(node.parts[1])
        factors = factors[:1] * int(count or 0) if count in range(1, MAX_DEGREE + 1) else []
    varying = [f for f in factors if any(map(any, f))]
    # A multiplier inside a product cannot be taken out of it.
    if not factors or (
        varying[1:] and any(has(s, "operator") for f in varying for s in f.values())
    ):
        return None
    return functools.reduce(_product, factors) if math.prod(map(len, factors)) <= 16 else None


def _product(a: dict[Monomial, Any], b: dict[Monomial, Any]) -> dict[Monomial, Any]:
    pairs = ((m, n) for m in a for n in b)
    return merged(
        [{Monomial(*map(sum, zip(m, n, strict=True))): times(a[m], b[n])} for m, n in pairs]
    )


@functools.cache
def product(unknown: Unknown, p: int, q: int) -> Node:
    """The tree of u^p conj(u)^q, with as much of it in |u|^2 as can be."""
    u = Node("field", unknown)
    pairs = Node("^", None, (Node("call", "abs", (u,)), Node("number", 2.0 * min(p, q))))
    rest = Node(
        "^", None, (u if p > q else Node("call", "conj", (u,)), Node("number", 1.0 * abs(p - q)))
    )
    return Node("*", None, (pairs, rest)) if min(p, q) else rest
