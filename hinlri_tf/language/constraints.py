"""Constraints: formulas with no time derivative, whose solutions replace the fields they define.

Such fields enter linearly, under constant operators, so they are solved for mode by mode. A formula
with no further field, such as u_x + v_y = 0, defines a pressure: the field in the other formulas
that keeps it true.
"""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

from hinlri_tf.language import algebra, names
from hinlri_tf.language.algebra import Inverse, Unknown
from hinlri_tf.language.names import Resolver
from hinlri_tf.language.parser import Node

_ZERO = Node("number", 0.0)


def solved(
    formulas: Sequence[Node], evolving: Sequence[Node], orders: Mapping[str, int], resolve: Resolver
) -> tuple[dict[str, Node], list[Node]]:
    """Solves the constraints `formulas` for the fields that they define.

    `evolving` holds the other formulas, and `orders` the order in time of each of their fields.
    Returns the tree of each defined field by name, and the constraints that a pressure keeps true.
    """
    resolve = dataclasses.replace(resolve, defined=dict(resolve.defined))
    pending = list(formulas)
    while any(map(resolve.undefined, pending)):
        group, new = _smallest_group([x for x in pending if resolve.undefined(x)], resolve)
        extended = _with_fields(resolve, new, group[0])
        resolve.defined |= _solution([extended(formula) for formula in group], new)
        pending = [x for x in pending if x not in group]
    if not pending:
        return resolve.defined, []
    pressures = _undefined(evolving, resolve)
    if len(pressures) != len(pending):
        found = f", but they have {' and '.join(pressures)}" if pressures else ""
        pending[0].fail(
            "it has no time derivative, such as u_t, and defines no further field. For a pressure, "
            f"the other formulas need one unknown name for each such constraint{found}"
        )
    extended = _with_fields(resolve, pressures, pending[0])
    rates = _solution([extended(formula) for formula in evolving], orders)
    conditions = [resolve(formula) for formula in pending]
    changes = [_rate_of_change(condition, rates, orders) for condition in conditions]
    return resolve.defined | _solution(changes, pressures), conditions


def _undefined(formulas: Sequence[Node], resolve: Resolver) -> dict[str, int]:
    """The names in `formulas` that have no meaning yet, as fields of order 0 in time."""
    return dict.fromkeys((name for x in formulas for name in resolve.undefined(x)), 0)


def _smallest_group(
    formulas: Sequence[Node], resolve: Resolver
) -> tuple[Sequence[Node], dict[str, int]]:
    """The smallest group of `formulas` with one unknown name per formula, and those names."""
    for size in range(1, len(formulas) + 1):
        for group in itertools.combinations(formulas, size):
            if len(new := _undefined(group, resolve)) == size:
                return group, new
    formulas[0].fail(
        "each formula with no time derivative defines one field, but "
        f"{' and '.join(_undefined(formulas, resolve))} are unknown in {len(formulas)} of them: "
        "if one is a parameter, give its value in parameters"
    )


def _with_fields(resolve: Resolver, new: Mapping[str, int], formula: Node) -> Resolver:
    for name in set(new) & names.RESERVED:
        formula.fail(f"{name} cannot be the name of a field")
    return dataclasses.replace(resolve, fields=[*resolve.fields, *new])


def _solution(trees: Sequence[Node], orders: Mapping[str, int]) -> dict[str, Node]:
    """Solves the linear system `trees` = 0, and returns the tree of each unknown by field name.

    The unknowns are the time derivatives of the fields in `orders`, each of the order given there.
    """
    unknowns, parts = list(orders.items()), [algebra.separate(tree) for tree in trees]
    for unknown in unknowns:
        is_linear = not any(x.nonlinear and _holds(x.nonlinear, [unknown]) for x in parts)
        if not is_linear or not any(unknown in x.linear for x in parts):
            trees[0].fail(
                f"{unknown[0]} must enter its constraint linearly, with constant coefficients"
            )
    matrix = tuple(tuple(x.linear.get(unknown) for unknown in unknowns) for x in parts)
    minus = dataclasses.replace(trees[0], kind="number", value=-1.0, parts=())
    sides = [algebra.times(minus, _without(tree, unknowns)) or _ZERO for tree in trees]

    def term(row: int, column: int) -> Node:
        tree, side, symbol = trees[column], sides[column], matrix[0][0]
        if symbol and len(matrix) == 1 and not algebra.has(symbol, "operator"):
            return dataclasses.replace(tree, kind="/", value=None, parts=(side, symbol))
        entry = Inverse(matrix, row, column)
        return dataclasses.replace(tree, kind="operator", value=entry, parts=(names.spread(side),))

    columns = range(len(trees))
    return {
        name: algebra.add(*(term(row, column) for column in columns)) or _ZERO
        for row, name in enumerate(orders)
    }


def _rate_of_change(condition: Node, rates: Mapping[str, Node], orders: Mapping[str, int]) -> Node:
    """The time derivative of a linear constraint, with `rates` put in for each field's u_t."""
    parts = algebra.separate(condition)
    depends_on_t = ("name", "t") in algebra.leaves(condition)
    is_first_order = all(orders[name] == 1 and not order for name, order in parts.linear)
    if (
        depends_on_t
        or not is_first_order
        or (parts.nonlinear and algebra.has(parts.nonlinear, "field"))
    ):
        condition.fail(
            "a constraint for a pressure must be linear, with constant coefficients and no t, "
            "in fields of first order in time"
        )

    def differentiated(node: Node) -> Node:
        if node.kind == "field":
            return rates[node.value[0]]
        kept = [x for x in node.parts if node.kind != "+" or algebra.has(x, "field")]
        new_parts = (differentiated(x) if algebra.has(x, "field") else x for x in kept)
        return dataclasses.replace(node, parts=tuple(new_parts))

    return differentiated(condition)


def _holds(node: Node, unknowns: Sequence[Unknown]) -> bool:
    return any(("field", unknown) in algebra.leaves(node) for unknown in unknowns)


def _without(node: Node, unknowns: Sequence[Unknown]) -> Node | None:
    """A tree that is linear in `unknowns`, with those unknowns set to zero."""
    if not _holds(node, unknowns):
        return node
    parts = [_without(part, unknowns) for part in node.parts]
    if node.kind == "+":
        return algebra.add(*parts)
    if node.kind == "*":
        return algebra.times(*parts)
    return algebra.applied(node, parts[0]) if parts else None
