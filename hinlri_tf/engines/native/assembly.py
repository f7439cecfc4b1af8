"""From a tape to instructions: sums are merged, unused rows dropped, and memory shared."""

import collections
import itertools
import struct
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.engines.native.layout import LANES, MOST_TERMS
from hinlri_tf.engines.native.machine import Machine
from hinlri_tf.engines.native.tape import Node, Out, Tape, Term, pitch

_EFFECTS = ("store", "effect", "label", "jump", "input")


class Assembly(NamedTuple):
    """Instructions, with their addresses in the workspace counted from 0."""

    words: np.ndarray
    movable: np.ndarray  # The indices of those addresses.
    constants: np.ndarray  # The other addresses point in here.
    workspace: int  # Its size in words.
    places: dict[Node, int]  # Where in it each row lies.


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a vector's boundary."""
    memory = np.zeros(size + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + size]


def _live(nodes: list[Node], results: list[Node]) -> tuple[list[Node], dict[Node, int]]:
    """The nodes that matter, and how often each is used."""
    uses = collections.Counter(results)
    kept = []
    for node in reversed(nodes):
        if node in uses or node.kind in _EFFECTS:
            kept.append(node)
            for given in node.inputs:
                uses[given] += 1
    return kept[::-1], uses


def _merge(node: Node, uses: dict[Node, int]) -> None:
    """Takes into a sum the sums that only it uses, as far as one kernel can hold them."""
    one = node.tape.one

    def inner(term: Term, row: Node) -> list[Term] | None:
        if row.kind != "sum" or uses[row] > 1 or row.block is not node.block:
            return None
        others = tuple(other for other in term.rows if other is not row)
        parts = [
            Term(term.factor * f, scalar if term.scalar is one else term.scalar, rows + others)
            for f, scalar, rows in row.content
            if one in (scalar, term.scalar) and len(rows + others) <= 2
        ]
        return parts if len(parts) == len(row.content) and not (others and parts[1:]) else None

    done: list[Term] = []
    for index, term in enumerate(node.content):
        choice = [term]
        for row in term.rows:
            if parts := inner(choice[0], row):
                counts = [len(t.rows) for t in (*done, *parts, *node.content[index + 1 :])]
                if counts.count(0) <= 1 and max(counts.count(1), counts.count(2)) <= MOST_TERMS:
                    choice = parts
        done += choice
    node.content = done
    node.inputs = tuple(x for term in done for x in (term.scalar, *term.rows))


def _sum_words(size: int, terms: list[Term], one: Node) -> list[Any]:
    bias, singles, products = ([t for t in terms if len(t.rows) == n] for n in range(3))
    words = [f"sum_{len(products)}_{len(singles)}", size, Out()]
    for factor, scalar, rows in (bias or [Term(0.0, one, ())]) + products + singles:
        words += [factor, scalar, *rows]
    return words


def _product_words(first: Node, second: Node) -> list[Any] | None:
    """One instruction for two sums, if they are the parts of a complex product."""
    terms = [*first.content, *second.content] if first.kind == second.kind == "sum" else []
    if len(first.content or ()) != 2 or [len(term.rows) for term in terms] != [2] * 4:
        return None
    for (a, c), (b, d) in itertools.product(*((t.rows, t.rows[::-1]) for t in terms[:2])):
        if {*terms[2].rows} == {a, d} and {*terms[3].rows} == {b, c}:
            weights = [word for term in terms for word in (term.factor, term.scalar)]
            return ["product", first.size, first, second, a, b, c, d, *weights]
    return None


def _owner(node: Node) -> Node:
    return node.content[0] if node.kind == "view" else node


def _lifetimes(nodes: list[Node], results: list[Node]) -> tuple[dict[Node, int], dict[Node, Node]]:
    """When each row is last needed, and the variables that rows can be made in directly."""
    born = {node: index for index, node in enumerate(nodes)}
    last: dict[Node, int] = {}
    homes: dict[Node, Node] = {}
    labels: dict[object, int] = {}
    for index, node in enumerate(nodes):
        if node.kind == "store":
            target, source = node.inputs
            if (
                source.kind in ("sum", "map")
                and source.block is node.block is not target.block
                and source not in homes
                and last.get(target, 0) <= born[source]
            ):
                homes[source] = target
        for given in node.inputs:
            last[_owner(given)] = index
        if node.kind == "label":
            labels[node.content] = index
        elif node.kind == "jump" and (start := labels.get(node.content)) is not None:
            # What a loop takes from before it must outlast it.
            last.update({row: index for row, use in last.items() if born[row] < start <= use})
    last.update(dict.fromkeys(map(_owner, results), len(nodes)))
    return last, homes


def _allocate(
    nodes: list[Node], last: dict[Node, int], homes: dict[Node, Node]
) -> tuple[dict[Node, int], int]:
    """A place for each row. The place freed last is taken first, since it is in the cache."""
    places: dict[Node, int] = {}
    free, end = collections.defaultdict[int, list[int]](list), LANES
    dying = collections.defaultdict[int, list[Node]](list)
    for index, node in enumerate(nodes):
        ended = dying.pop(index, [])
        if overwrites := node.kind in ("sum", "map"):
            for row in ended:
                free[pitch(row.size)].append(places[row])
        if node in homes:
            places[node] = places[homes[node]]
        elif node.size and node.kind not in ("view", "constant"):
            if node.kind != "input" and (spare := free[pitch(node.size)]):
                places[node] = spare.pop()
            else:
                places[node], end = end, end + pitch(node.size)
            if node.kind != "input":
                dying[last[node]].append(node)
        for row in () if overwrites else ended:
            free[pitch(row.size)].append(places[row])
    return places, end


def assemble(tape: Tape, results: list[Node], machine: Machine) -> Assembly:
    """The instructions that make `results` and have the tape's effects."""
    nodes, uses = _live(tape.root, [tape.one, *results])
    for node in nodes:
        if node.kind == "sum":
            _merge(node, uses)
    nodes, _ = _live(nodes, [tape.one, *results])
    last, homes = _lifetimes(nodes, results)
    places, workspace = _allocate(nodes, last, homes)

    known = [node for node in nodes if node.kind == "constant"]
    constants, start, fixed = aligned(LANES + sum(pitch(n.size) for n in known)), LANES, {}
    for node in known:
        constants[start : start + node.size] = node.content
        fixed[node], start = constants.ctypes.data + 8 * start, start + pitch(node.size)

    words: list[int] = []
    movable, labels, jumps = [], {}, []
    made = None
    for node, following in itertools.pairwise([*nodes, tape.one]):
        content = node.content if node.kind in ("call", "map", "effect") else ()
        if node.kind == "sum" and node is not made:
            made = following if (content := _product_words(node, following)) else None
            content = content or _sum_words(node.size, node.content, tape.one)
        elif node.kind == "store" and homes.get(node.inputs[1]) is not node.inputs[0]:
            target, source = node.inputs
            content = ("sum_0_1", target.size, target, 0.0, tape.one, 1.0, tape.one, source)
        elif node.kind == "label":
            labels[node.content] = len(words)
        elif node.kind == "jump":
            jumps.append((len(words), node.content))
            content = ("jump", 0, *node.inputs)
        for word in content:
            if (kind := type(word)) is Node or kind is Out:
                row, offset = word.content if kind is Node and word.kind == "view" else (word, 0)
                row, offset = (node, word.offset) if kind is Out else (row, offset)
                if row not in fixed:
                    movable.append(len(words))
                word = (fixed.get(row) or 8 * places[row]) + 8 * offset
            elif kind is str:
                word = machine.address(word)
            elif isinstance(word, float):
                (word,) = struct.unpack("q", struct.pack("d", word))
            words.append(word)
    for index, label in jumps:
        words[index + 1] = labels[label] - index
    return Assembly(np.array([*words, 0]), np.array(movable, int), constants, workspace, places)
