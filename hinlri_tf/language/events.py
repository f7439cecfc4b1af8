"""Events: formulas that replace the fields at given times, as an amplifier or a kick does."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.language import algebra
from hinlri_tf.language.algebra import Unknown
from hinlri_tf.language.parser import Node
from hinlri_tf.support import limits

_FORM = 'events must be a list of pairs (times, formulas), as in [([1, 2], "u = 2*u")]'


class Event(NamedTuple):
    """The `times` of an event, its formulas as `texts`, and the tree of each replaced unknown."""

    times: np.ndarray
    texts: list[str]
    trees: dict[Unknown, Node]


def parsed(
    given: Any, unknowns: Collection[Unknown], resolved: Callable[[str], tuple[Node, ...]]
) -> list[Event]:
    """A caller's `events`. `resolved` gives the trees of both sides of a formula."""
    if not isinstance(given, list | tuple):
        raise ValueError(f"{_FORM}, not {given!r}")
    events = []
    for pair in given:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(_FORM)
        texts = pair[1].split(";") if isinstance(pair[1], str) else pair[1]
        if not isinstance(texts, list | tuple) or not all(isinstance(x, str) for x in texts):
            raise ValueError(_FORM)
        texts = [text.strip() for text in texts if text.strip()]
        trees: dict[Unknown, Node] = {}
        for left, right in map(resolved, texts or [""]):
            if left.kind != "field" or left.value not in unknowns or left.value in trees:
                left.fail("the left side of an event must be a field, and each field comes once")
            _require_known_derivatives(right, unknowns)
            trees[left.value] = right
        events.append(Event(_times(pair[0]), texts, trees))
    return events


def _times(given: Any) -> np.ndarray:
    times = np.array(given, ndmin=1)
    is_numbers = times.dtype.kind in "iuf" and np.isfinite(times).all()
    if not is_numbers or times.ndim > 1 or times.size > limits.MAX_SNAPSHOTS:
        raise ValueError(f"an event's times must be a number or a list of numbers, not {given!r}")
    if np.unique(times).size < times.size:
        raise ValueError("an event's times must differ from each other")
    return times.astype(float)


def _require_known_derivatives(tree: Node, unknowns: Collection[Unknown]) -> None:
    for node in algebra.walk(tree):
        if node.kind == "field" and node.value[1] and node.value not in unknowns:
            node.fail("a state does not hold this time derivative: write it out from the equation")
