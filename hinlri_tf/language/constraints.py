"""Formulas with no time derivative. Each defines a further field, which its solution replaces."""

import dataclasses
from collections.abc import Sequence

from hinlri_tf.language import algebra, names
from hinlri_tf.language.names import Resolver
from hinlri_tf.language.parser import Node


def solved(formulas: Sequence[Node], resolve: Resolver) -> dict[str, Node]:
    """The tree of each field that they define, in an order in which that can be done."""
    pending, defined = list(formulas), dict(resolve.defined)
    while pending:
        resolve = dataclasses.replace(resolve, defined=defined)
        formula = min(pending, key=lambda x: len(resolve.undefined(x)))
        new = resolve.undefined(formula)
        if not new:
            formula.fail("it has no time derivative, such as u_t, and defines no further field")
        if new[1:]:
            formula.fail(
                f"a formula with no time derivative defines one field, but {' and '.join(new)} are "
                "unknown: if one is a parameter, give its value in parameters"
            )
        if new[0] in names.RESERVED:
            formula.fail(f"{new[0]} cannot be the name of a field")
        with_it = dataclasses.replace(resolve, fields=[*resolve.fields, *new])
        defined[new[0]] = _solution(with_it(formula), new[0])
        pending.remove(formula)
    return defined


def _solution(tree: Node, name: str) -> Node:
    """Of symbol * field + others = 0."""
    unknown = name, 0
    parts = algebra.separate(tree)
    if unknown not in parts.linear or (parts.rest and _holds(parts.rest, unknown)):
        tree.fail(f"{name} must enter its constraint linearly, with constant coefficients")
    minus = dataclasses.replace(tree, kind="number", value=-1.0, parts=())
    others = algebra.times(minus, _without(tree, unknown)) or Node("number", 0.0)
    symbol = parts.linear[unknown]
    if not algebra.has(symbol, "operator"):
        return dataclasses.replace(tree, kind="/", value=None, parts=(others, symbol))
    inverse = algebra.Inverse(symbol)
    return dataclasses.replace(tree, kind="operator", value=inverse, parts=(names.spread(others),))


def _holds(node: Node, unknown: algebra.Unknown) -> bool:
    return ("field", unknown) in algebra.leaves(node)


def _without(node: Node, unknown: algebra.Unknown) -> Node | None:
    """A tree that is linear in an unknown, with that set to zero."""
    if not _holds(node, unknown):
        return node
    parts = [_without(part, unknown) for part in node.parts]
    if node.kind == "+":
        return algebra.add(*parts)
    if node.kind == "*":
        return algebra.times(*parts)
    return algebra.applied(node, parts[0]) if parts else None
