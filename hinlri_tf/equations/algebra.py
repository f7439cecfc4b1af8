"""Reads the structure of parsed equations: their fields, linear parts and nonlinear terms.

Trees gain three kinds of node here: a "field" (its name and order in t), a numeric "parameter",
and an "operator", which is a Fourier multiplier applied to its part. None stands for zero.
"""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from hinlri_tf.equations import values
from hinlri_tf.equations.functions import FUNCTIONS
from hinlri_tf.equations.parser import Node
from hinlri_tf.equations.values import AXES, CONSTANTS

MAX_DEGREE, MAX_ORDER = 9, 12
RESERVED = {*CONSTANTS, *FUNCTIONS, *AXES, "t", "dx", "dy", "dz", "laplacian", "hilbert"}

Unknown = tuple[str, int]  # A field's name, and its order in t.
ONE = Node("number", 1.0)
_DERIVATIVE = re.compile(r"(.+)_([txyz]+)")


@functools.lru_cache(maxsize=2**14)
def leaves(node: Node) -> frozenset[tuple[str, Any]]:
    """The kind and the value of each field, parameter, name and operator in a tree."""
    own = [(node.kind, node.value)] * (node.kind in ("field", "parameter", "name", "operator"))
    return frozenset(own).union(*map(leaves, node.parts))


def has(node: Node, *kinds: str) -> bool:
    """Whether a tree holds a node of any of these kinds."""
    return any(kind in kinds for kind, _ in leaves(node))


def add(*terms: Node | None) -> Node | None:
    """A sum."""
    kept = tuple(term for term in terms if term)
    return (
        dataclasses.replace(kept[0], kind="+", value=None, parts=kept)
        if kept[1:]
        else next(iter(kept), None)
    )


def times(a: Node | None, b: Node | None) -> Node | None:
    """A product."""
    if a is ONE or b is ONE:
        return b if a is ONE else a
    return a and b and dataclasses.replace(b, kind="*", value=None, parts=(a, b))


def _applied(like: Node, part: Node | None) -> Node | None:
    """An operator or a division, on another first part."""
    return part and dataclasses.replace(like, parts=(part, *like.parts[1:]))


def number(node: Node) -> float | None:
    """The value of a tree that is a real constant."""
    if leaves(node):
        return None
    value = complex(values.Evaluator().finite(node))
    return None if value.imag else value.real


def fields_of(equations: Sequence[Node], taken: Collection[str]) -> dict[str, int]:
    """The names that are differentiated in time, in order, each with its highest order."""
    orders: dict[str, int] = {}
    for equation in equations:
        pending, found = [equation], False
        while pending:
            pending += (node := pending.pop()).parts[::-1]
            match = (
                node.kind == "name"
                and node.value not in taken
                and _DERIVATIVE.fullmatch(node.value)
            )
            if match and (order := match[2].count("t")):
                if order > 2:
                    node.fail("only first and second derivatives in t are allowed")
                if match[1] in RESERVED or match[1] in taken:
                    node.fail(f"{match[1]} cannot be the name of a field")
                orders[match[1]], found = max(order, orders.get(match[1], 0)), True
        if not found:
            equation.fail("it has no time derivative, such as u_t")
    for name, first in itertools.product(orders, (*orders, *taken)):
        if len(orders) > len(equations) and name.removeprefix(first) in set(orders) - {name}:
            equations[0].fail(f"if {name} means {first}*{name[len(first) :]}, write the *")
    if len(orders) != len(equations):
        equations[-1].fail(
            f"there must be one formula for each field, but there are {len(equations)} "
            f"for {', '.join(orders)}"
        )
    return orders


@dataclasses.dataclass
class Resolver:
    """Gives each name in a tree its meaning. Equal parts become one node."""

    fields: Collection[str]
    dimension: int
    parameters: Collection[str]
    arrays: Collection[str]
    operators: Collection[str]
    _nodes: dict[Any, Node] = dataclasses.field(default_factory=dict)

    def _node(self, like: Node, kind: str, value: Any, *parts: Node) -> Node:
        node = dataclasses.replace(like, kind=kind, value=value, parts=parts)
        return self._nodes.setdefault((kind, value, parts), node)

    def __call__(self, node: Node) -> Node:
        if node.kind == "name":
            return self._name(node)
        if node.kind == "call" and node.value not in FUNCTIONS:
            return self._operator(node)
        if node.kind == "call" and node.parts[1:]:
            node.fail(f"{node.value} takes one argument")
        parts = [self(part) for part in node.parts]
        if node.kind == "=":
            minus = self._node(node, "number", -1.0)
            return self._node(
                node, "+", None, parts[0], self._node(node, "*", None, minus, parts[1])
            )
        return self._node(node, node.kind, node.value, *parts)

    @property
    def _known(self) -> list[str]:
        return [
            *self.fields,
            *self.parameters,
            *self.arrays,
            *CONSTANTS,
            *AXES[: self.dimension],
            "t",
        ]

    def _name(self, node: Node) -> Node:
        name = node.value
        if name in CONSTANTS:
            return self._node(node, "number", CONSTANTS[name].item())
        if name in self.parameters:
            return self._node(node, "parameter", name)
        if name not in self.fields and name in self._known:
            return self._node(node, "name", name)
        match = _DERIVATIVE.fullmatch(name)
        field, letters = match.groups() if match and name not in self.fields else (name, "")
        if field not in self.fields:
            values.unknown(node, self._known)
        result = self._node(node, "field", (field, letters.count("t")))
        for axis in sorted(set(letters) - {"t"}):
            result = self._derivative(node, axis, letters.count(axis), result)
        return result

    def _derivative(self, node: Node, axis: str, order: float | None, part: Node) -> Node:
        if AXES.index(axis) >= self.dimension:
            node.fail(f"there is no axis {axis}: give length one number for each axis")
        if order not in range(1, MAX_ORDER + 1):
            node.fail(f"the order of a derivative must be a whole number from 1 to {MAX_ORDER}")
        return self._node(node, "operator", (AXES.index(axis), int(order or 0)), part)

    def _operator(self, node: Node) -> Node:
        name, derivative = node.value, node.value in ("dx", "dy", "dz")
        if not derivative and name not in ("laplacian", "hilbert", *self.operators):
            values.unknown(node, self._known)
        part, *rest = map(self, node.parts)
        if len(rest) > derivative:
            node.fail(f"{name} takes one argument" + ", and an order" * derivative)
        if not has(part, "field") and not {("name", a) for a in self.arrays} & leaves(part):
            node.fail(f"{name} acts only on periodic fields: work this term out by hand")
        if derivative:
            return self._derivative(node, name[1], number(rest[0]) if rest else 1, part)
        return self._node(node, "operator", name, part)


class Parts(NamedTuple):
    """An expression as constant + varying, where varying = sum of symbol * unknown + rest."""

    constant: Node | None = None
    varying: Node | None = None
    linear: dict[Unknown, Node] = {}  # noqa: RUF012
    rest: Node | None = None


def _merged(maps: Sequence[dict[Any, Any]]) -> dict[Any, Any]:
    keys = dict.fromkeys(key for each in maps for key in each)
    return {key: total for key in keys if (total := add(*(each.get(key) for each in maps)))}


@functools.lru_cache(maxsize=2**12)
def separate(node: Node) -> Parts:
    """Finds the part that is linear with constant coefficients. In a symbol, operators act on 1."""
    if not has(node, "field", "name"):
        return Parts(node if number(node) != 0 else None)
    if node.kind == "field":
        return Parts(None, node, {node.value: ONE})
    if node.kind == "+":
        constants, varyings, linears, rests = zip(*map(separate, node.parts), strict=True)
        return Parts(add(*constants), add(*varyings), _merged(linears), add(*rests))
    if node.kind == "^" and number(node.parts[1]) == 1:
        return separate(node.parts[0])
    if node.kind == "operator" or (node.kind == "/" and not has(node.parts[1], "field", "name")):
        constant, varying, linear, rest = separate(node.parts[0])
        if node.kind == "operator" and constant:  # It acts on the mean, too.
            constant, varying, rest = None, node.parts[0], add(rest, constant)
        linear = {key: _applied(node, symbol) or ONE for key, symbol in linear.items()}
        return Parts(
            _applied(node, constant), _applied(node, varying), linear, _applied(node, rest)
        )
    if node.kind != "*":
        return Parts(None, node, {}, node)
    a, b = map(separate, node.parts)
    both, pairs = times(a.varying, b.varying), ((a, b), (b, a))
    return Parts(
        times(a.constant, b.constant),
        add(both, *(times(p.constant, q.varying) for p, q in pairs)),
        _merged([{key: times(p.constant, s) for key, s in q.linear.items()} for p, q in pairs]),
        add(both, *(times(p.constant, q.rest) for p, q in pairs)),
    )


@functools.lru_cache(maxsize=2**12)
def degree(node: Node) -> float:
    """How many fields a product holds. A varying coefficient counts as one, a function as three."""
    if not has(node, "field"):
        return float(
            has(node, "name") and {x for x in leaves(node) if x[0] == "name"} != {("name", "t")}
        )
    found = [degree(part) for part in node.parts] or [1.0]
    if node.kind == "*" or (node.kind == "/" and not has(node.parts[1], "field")):
        total = sum(found)
    elif (
        node.kind == "^"
        and (power := number(node.parts[1])) is not None
        and power > 0
        and power % 1 == 0
    ):
        total = power * found[0]
    elif node.kind in ("/", "^", "call") and node.value not in ("abs", "conj", "real", "imag"):
        total = max(3.0, *found)
    else:
        total = max(found)
    if total > MAX_DEGREE:
        node.fail(f"this term has degree {total:g} in the fields, and the limit is {MAX_DEGREE}")
    return total


@functools.lru_cache(maxsize=2**12)
def quotient(node: Node, unknown: Unknown) -> Node | None:
    """The tree divided by an unknown, if that is a factor of each of its terms."""
    if node.kind == "field":
        return ONE if node.value == unknown else None
    found = [quotient(part, unknown) for part in node.parts]
    if node.kind == "*":
        return times(found[0], node.parts[1]) or times(node.parts[0], found[1])
    if node.kind == "/":
        return _applied(node, found[0])
    return add(*found) if node.kind == "+" and all(found) else None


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
    return _merged(plain) if found and all(plain) else None  # type: ignore[arg-type]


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
        return {Monomial(*key): _applied(node, symbol) for key, symbol in inner.items()} or None
    factors = [_monomials(part) or {} for part in node.parts]
    if not all(factors) or node.kind == "call":
        return None
    if node.kind == "+":
        return _merged(factors)
    if node.kind == "/":
        constant = not has(node.parts[1], "field")
        return {key: _applied(node, s) for key, s in factors[0].items()} if constant else None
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
    return _merged(
        [{Monomial(*map(sum, zip(m, n, strict=True))): times(a[m], b[n])} for m, n in pairs]
    )
