"""Formulas that are evaluated on a solution: numbers to record, and the fields of constraints."""

import functools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hinlri_tf.equations.properties import Properties
from hinlri_tf.equations.system import System
from hinlri_tf.equations.terms import Terms
from hinlri_tf.language import algebra, names
from hinlri_tf.language.parser import Node, parse
from hinlri_tf.spectral import STAGGER, Box, Shape, Tensor, ops

_MOST = 64
_JUDGED = 16  # The points on each axis at which operators are judged to keep a field real.


def parsed(texts: Mapping[str, Any], system: System) -> dict[str, Node]:
    """The tree of each observable, which must be one number."""
    if len(texts) > _MOST:
        raise ValueError(f"observe may have at most {_MOST} formulas")
    given = system.parameters, system.arrays, system.operators
    resolve = names.Resolver(system.orders, len(system.lengths), *given, system.defined, True)
    trees = {}
    for name, text in texts.items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()) or name == "t":
            raise ValueError(
                f"{name!r} cannot be the name of an observable: take a word, but not t"
            )
        try:
            if not isinstance(text, str):
                raise ValueError(f"it must be a formula, not {text!r}")
            trees[name] = _checked(resolve(parse(text)), system)
        except ValueError as error:
            raise ValueError(f"observable {name}: {error}") from error
    return trees


def _checked(tree: Node, system: System) -> Node:
    for node in algebra.walk(tree):
        if node.kind == "field" and node.value not in system.unknowns:
            node.fail("a state does not hold this time derivative: write it out from the equation")
    pending = [tree]
    while pending:
        node = pending.pop()
        if not names.is_extreme(node) and node.value not in (algebra.INTEGRAL, algebra.MEAN):
            if node.kind == "field" or (node.kind == "name" and node.value != "t"):
                tree.fail("it must be one number: put it in integral, mean, max or min")
            pending += node.parts
    return tree


class Reading:
    """Some trees on a grid, for unknowns of which those with the names `real` are so."""

    def __init__(
        self, system: System, trees: Mapping[str, Node], shape: Shape, real: Collection[str]
    ) -> None:
        self.system, self.trees, self.shape, self.real = system, trees, shape, real
        self._box = Box.collocated(shape, False)
        properties = Properties(system, Box.of((_JUDGED,) * len(shape), False), *trees.values())
        properties.require_real_arguments(list(trees.values()), real)
        self.is_real = {name: properties.is_real_valued(x, real) for name, x in trees.items()}

    def __call__(self, samples: Tensor, time: Tensor, staggered: bool = False) -> dict[str, Tensor]:
        """Their values, from each unknown's samples in turn, at the points or between them."""
        size, shape, box = math.prod(self.shape), self.shape, self._box
        fields = [samples[:, i * size : (i + 1) * size] for i in range(len(self.system.unknowns))]
        modes = _Modes(self.system, fields, functools.partial(box.to_spectral, points=shape))
        if staggered:
            moved = [modes[unknown] for unknown in self.system.unknowns]
            for c in moved:
                box.shift(c, [math.tau / STAGGER / count for count in shape])
            fields = [box.to_physical(c, shape) for c in moved]
        pairs = zip(self.system.names, fields, strict=True)
        fields = [ops.real(u) if name in self.real else u for name, u in pairs]
        value = Terms(self.system, box, shape, modes, time, np.float64(1) if staggered else None)
        value.take(fields)
        found = {name: value(tree) for name, tree in self.trees.items()}
        return {name: ops.real(x) if self.is_real[name] else x for name, x in found.items()}


class _Modes(dict[algebra.Unknown, Tensor]):
    """Each unknown's, once they are asked for."""

    def __init__(self, system: System, fields: list[Tensor], transform: ops.Operator) -> None:
        self._fields, self._transform = dict(zip(system.unknowns, fields, strict=True)), transform

    def __missing__(self, unknown: algebra.Unknown) -> Tensor:
        return self.setdefault(unknown, self._transform(ops.as_complex(self._fields[unknown])))
