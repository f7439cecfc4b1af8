"""Gives the names in parsed equations their meanings.

Trees gain three kinds of node here: a "field" (its name and order in t), a numeric "parameter",
and an "operator", which is a Fourier multiplier applied to its part. What is still a "name" is a
coordinate, the time or an array.
"""

import dataclasses
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

from hinlri_tf.language import values
from hinlri_tf.language.algebra import has, leaves, number, walk
from hinlri_tf.language.functions import FUNCTIONS
from hinlri_tf.language.parser import Node
from hinlri_tf.language.values import AXES, CONSTANTS

MAX_ORDER = 12
RESERVED = {*CONSTANTS, *FUNCTIONS, *AXES, "t", "dx", "dy", "dz", "laplacian", "hilbert"}

_DERIVATIVE = re.compile(r"(.+)_([txyz]+)")


def require_t_to_evolve(equations: Sequence[Node], dimension: int, taken: Collection[str]) -> None:
    """Refuses formulas that evolve in z, as in optics, and gives those to type in their place."""
    nodes = [node for node in walk(*equations) if node.kind == "name" and node.value not in taken]
    suffixes = {match[2] for node in nodes if (match := _DERIVATIVE.fullmatch(node.value))}
    used = set("".join(suffixes))
    spare = [axis for axis in "xy" if axis not in used]
    if {x for x in suffixes if "z" in x} != {"z"} or ("t" in used and (dimension > 2 or not spare)):
        return
    letters = str.maketrans({"z": "t", "t": spare[0] if spare else "t"})

    def renamed(match: re.Match[str]) -> str:
        return match[0] if match[0] in taken else f"{match[1] or ''}{match[2].translate(letters)}"

    texts = [re.sub(r"\b(\w+_)?([txyz]+)\b", renamed, tree.text) for tree in equations]
    raise ValueError(
        f"the variable of evolution is always called t. If that is z here, type "
        f"{'; '.join(texts)!r}. If z is an axis, give length one number for each axis"
    )


def fields_of(equations: Sequence[Node], taken: Collection[str]) -> dict[str, int]:
    """The names that are differentiated in time, in order, each with its highest order."""
    orders: dict[str, int] = {}
    for equation in equations:
        found = False
        for node in walk(equation):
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
        if derivative and len(rest) > 1:
            node.fail(f"{name} takes one argument, and an order")
        if rest and not derivative:
            node.fail(f"{name} takes one argument")
        if not has(part, "field") and not {("name", a) for a in self.arrays} & leaves(part):
            node.fail(f"{name} acts only on periodic fields: work this term out by hand")
        if derivative:
            return self._derivative(node, name[1], number(rest[0]) if rest else 1, part)
        return self._node(node, "operator", name, part)
