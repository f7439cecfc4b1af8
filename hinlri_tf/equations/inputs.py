"""The parameters that a recorded step takes as inputs, so that a new value records nothing anew.

The others are constants of the recording, since their values decide what a step looks like.
"""

import math
from collections.abc import Iterator

from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra
from hinlri_tf.language.parser import Node
from hinlri_tf.spectral import Shape

_MOST_POINTS = 2**17  # On more points, a recording takes no longer than a few steps.
# The functions that are continuous and finite, so that every engine gives them the same samples.
_SAFE_CALLS = ("exp", "sin", "cos", "sech", "cosh", "sinh", "tanh", "erf", "abs", "min", "max")


def names_of(system: System, shape: Shape) -> tuple[str, ...]:
    """The names of the parameters that can be inputs, for a system on `shape` points."""
    if math.prod(shape) > _MOST_POINTS:
        return ()
    deciding = map(algebra.leaves_within_inverses, _deciding_parts(system))
    constants = {leaf for leaves in deciding for leaf in leaves}
    return tuple(sorted(x for x in system.uses("parameter") if ("parameter", x) not in constants))


def _deciding_parts(system: System) -> Iterator[Node]:
    """The parts of the formulas whose values a recording has to know."""
    held = [{name for name, _ in parts.linear if name in system.orders} for parts in system.parts]
    is_coupled = len(system.unknowns) > len(system.orders) or max(map(len, held)) > 1
    for parts in system.parts:  # They give the eigenvectors, and the factor on a time derivative.
        for (name, order), symbol in parts.linear.items():
            if name in system.orders and (is_coupled or order):
                yield symbol
    for node in algebra.walk(*system.trees):
        if node.kind == "^" and algebra.has(node, "field", "name"):
            yield node.parts[1]
        if isinstance(node.value, algebra.Inverse):
            yield from (x for row in node.value.matrix for x in row if x)
        if node.kind == "call" and node.value not in _SAFE_CALLS and _is_a_profile(node):
            yield node
        if node.kind == "/" and _is_a_profile(node.parts[1]):
            yield node.parts[1]


def _is_a_profile(node: Node) -> bool:
    return not algebra.has(node, "field") and not algebra.is_uniform(node)
