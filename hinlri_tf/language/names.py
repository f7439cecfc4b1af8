"""Gives the names in parsed equations their meanings.

Trees gain three kinds of node here: a "field" (its name and order in t), a numeric "parameter",
and an "operator", which is a Fourier multiplier applied to its part. What is still a "name" is a
coordinate, the time or an array. Below, `taken` holds the names of the user's parameters, arrays
and operators.
"""

import dataclasses
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from hinlri_tf.language import algebra, functions, values
from hinlri_tf.language.algebra import INTEGRAL, MEAN, has, is_extreme, leaves, number, walk
from hinlri_tf.language.functions import FUNCTIONS
from hinlri_tf.language.parser import Node
from hinlri_tf.language.user_functions import Named, UserFunction
from hinlri_tf.language.values import AXES, CONSTANTS

MAX_ORDER = 12  # The highest order of a derivative in space.
RESERVED = {*CONSTANTS, *functions.RESERVED, *AXES, "t", "dx", "dy", "dz", "laplacian", "hilbert"}

_DERIVATIVE = re.compile(r"(.+)_([txyz]+)")


def require_t_to_evolve(equations: Sequence[Node], dimension: int, taken: Collection[str]) -> None:
    """Refuses formulas that evolve in z, as in optics, and suggests the same formulas in t."""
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


def evolves(equation: Node, taken: Collection[str]) -> bool:
    """Whether a formula has a time derivative. The names in `taken` are not derivatives."""
    names = (node.value for node in walk(equation) if node.kind == "name")
    return any("t" in m[2] for x in names if x not in taken and (m := _DERIVATIVE.fullmatch(x)))


def fields_of(equations: Sequence[Node], taken: Collection[str]) -> dict[str, int]:
    """The highest order in time of each name that has a time derivative, as the names appear."""
    orders: dict[str, int] = {}
    for equation in equations:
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
                orders[match[1]] = max(order, orders.get(match[1], 0))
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
    """Gives each name in a tree its meaning, and makes equal parts one node.

    Attributes:
      defined: The tree that replaces each field which a constraint defines.
      observes: Whether the trees are observables, in which max and min may be over the box,
        and `at` may take the value at a point.
      functions: The user's functions, by name.
      noises: The names of the noises, which become fields with no time derivative.
    """

    fields: Collection[str]
    dimension: int
    parameters: Collection[str]
    arrays: Collection[str]
    operators: Collection[str]
    defined: dict[str, Node] = dataclasses.field(default_factory=dict)
    observes: bool = False
    functions: Mapping[str, UserFunction] = dataclasses.field(default_factory=dict)
    noises: Collection[str] = ()
    _nodes: dict[Any, Node] = dataclasses.field(default_factory=dict)

    def _node(self, like: Node, kind: str, value: Any, *parts: Node) -> Node:
        node = dataclasses.replace(like, kind=kind, value=value, parts=parts)
        return self._nodes.setdefault((kind, value, parts), node)

    def __call__(self, node: Node) -> Node:
        if node.kind == "name":
            return self._name(node)
        if node.kind == "call" and (function := self.functions.get(node.value)):
            values.require_arguments(node, len(function.ranges) or len(node.parts))
            return self._node(node, "call", Named(node.value, function), *map(self, node.parts))
        if node.kind == "call" and node.value == "at" and "at" not in self.operators:
            return self._at(node)
        if node.kind == "call" and (node.value not in FUNCTIONS or node.value in self.operators):
            return self._operator(node)
        if node.kind == "call" and not (self.observes and is_extreme(node)):
            values.require_arguments(node)
        parts = [self(part) for part in node.parts]
        if node.kind == "=":
            minus = self._node(node, "number", -1.0)
            return self._node(
                node, "+", None, parts[0], self._node(node, "*", None, minus, parts[1])
            )
        return self._node(node, node.kind, node.value, *parts)

    def _at(self, call: Node) -> Node:
        """The tree of at(expression, x, ...), in which each field is interpolated on its own."""
        if not self.observes:
            call.fail(
                "at is for observables: in an equation, take an integral with a narrow weight"
            )
        values.require_arguments(call, 1 + self.dimension)
        expression, *point = map(self, call.parts)
        if not all(map(algebra.is_uniform, point)):
            call.fail("the point of at must be one number for each axis")

        def moved(node: Node) -> Node:
            if algebra.is_uniform(node):
                return node
            if node.kind == "name" and node.value in AXES:
                return point[AXES.index(node.value)]
            if node.kind in ("field", "name", "operator"):
                return self._node(call, "call", algebra.AT, node, *point)
            return self._node(node, node.kind, node.value, *map(moved, node.parts))

        return moved(expression)

    def undefined(self, tree: Node) -> list[str]:
        """The names in `tree` that have no meaning yet, without suffixes such as _xx."""
        names = [node.value for node in walk(tree) if node.kind == "name"]
        matches = {name: _DERIVATIVE.fullmatch(name) for name in names if name not in self._known}
        bases = dict.fromkeys(match[1] if match else name for name, match in matches.items())
        return [name for name in bases if name not in self._known]

    @property
    def _known(self) -> list[str]:
        return [
            *self.fields,
            *self.defined,
            *self.noises,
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
        fields = {*self.fields, *self.defined, *self.noises}
        if name not in fields and name in self._known:
            return self._node(node, "name", name)
        match = _DERIVATIVE.fullmatch(name)
        field, letters = match.groups() if match and name not in fields else (name, "")
        if field not in fields:
            values.unknown(node, self._known)
        if field in self.defined and "t" in letters:
            node.fail(f"{field} is defined by a constraint, and has no time derivative")
        result = self.defined.get(field) or self._node(node, "field", (field, letters.count("t")))
        if letters.strip("t"):
            self._require_periodic(node, "a derivative", result)
        for axis in sorted(set(letters) - {"t"}):
            result = self._derivative(node, axis, letters.count(axis), result)
        return result

    def _derivative(self, node: Node, axis: str, order: float | None, part: Node) -> Node:
        if AXES.index(axis) >= self.dimension:
            node.fail(f"there is no axis {axis}: give length one number for each axis")
        if order not in range(1, MAX_ORDER + 1):
            node.fail(f"the order of a derivative must be a whole number from 1 to {MAX_ORDER}")
        return self._node(node, "operator", (AXES.index(axis), int(order or 0)), part)

    def _require_periodic(self, node: Node, name: str, part: Node) -> None:
        if not has(part, "field", "operator") and not {("name", a) for a in self.arrays} & leaves(
            part
        ):
            node.fail(f"{name} acts only on periodic fields: work this term out by hand")

    def _operator(self, node: Node) -> Node:
        name, derivative = node.value, node.value in ("dx", "dy", "dz")
        over_the_box = name in values.OVER_THE_BOX and name not in self.operators
        if not (derivative or over_the_box) and name not in (
            "laplacian",
            "hilbert",
            *self.operators,
        ):
            values.unknown(node, self._known)
        part, *extra = map(self, node.parts)
        if derivative and len(extra) > 1:
            node.fail(f"{name} takes one argument, and an order")
        if extra and not derivative:
            node.fail(f"{name} takes one argument")
        if over_the_box:
            return self._node(node, "operator", MEAN if name == "mean" else INTEGRAL, spread(part))
        self._require_periodic(node, name, part)
        if derivative:
            return self._derivative(node, name[1], number(extra[0]) if extra else 1, part)
        return self._node(node, "operator", name, part)


def spread(node: Node) -> Node:
    """A tree times x^0 if it has no field and no x, so that an operator can act on it."""
    if has(node, "field") or ("name", "x") in leaves(node):
        return node
    ones = Node("^", None, (Node("name", "x"), Node("number", 0.0)))
    return algebra.times(node, ones) or node


def substituted(text: str, formulas: Mapping[str, str], depth: int = 0) -> str:
    """`text` with each name in `formulas` replaced by its formula, in brackets."""
    if depth > len(formulas):
        raise ValueError(f"the formulas of {', '.join(formulas)} must not refer to themselves")

    def replaced(word: re.Match[str]) -> str:
        if word[0] not in formulas:
            return word[0]
        return f"({substituted(formulas[word[0]], formulas, depth + 1)})"

    return re.sub(r"(?<![\w.])[^\W\d]\w*", replaced, text) if formulas else text
