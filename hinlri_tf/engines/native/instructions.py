"""Lowers a tape to instructions: sums are merged, unused rows dropped, and copies avoided."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hinlri_tf.engines.native.layout import MOST_TERMS
from hinlri_tf.engines.native.tape import Entry, Monomial, Out, Tape

_EFFECTS = ("store", "effect", "label", "jump", "input")  # Kinds that are kept even if unused.


class Address(NamedTuple):
    """An operand that points `offset` words into the row `node`, or for None into the scratch.

    In a region it moves by `stride` words from one block to the next, and by `outer_stride` from
    one matrix of a transform to the next.
    """

    node: Entry | None
    offset: int = 0
    stride: int = 0
    outer_stride: int = 0


@dataclasses.dataclass(slots=True)
class Instruction:
    """A kernel and its operands.

    Attributes:
      kind: As in `Entry.kind`. Sums, stores and the pieces of a join become maps.
      words: The kernel's name and the operands, of which a map's or a total's first is the size of
        its rows. A transform has its `Lines` here instead, and a label or a jump has the label.
    """

    kind: str
    words: Any
    reads: Sequence[Entry]
    writes: Sequence[Entry]


def owner(node: Entry) -> Entry:
    """The row that `node` is a view of, or else `node` itself."""
    return node.content[0] if node.kind == "view" else node


def _live(nodes: list[Entry], results: list[Entry]) -> tuple[list[Entry], dict[Entry, int]]:
    """The `nodes` that the `results` or a side effect need, and how often each is used."""
    uses = collections.Counter(results)
    kept = []
    for node in reversed(nodes):
        if node in uses or node.kind in _EFFECTS:
            kept.append(node)
            for given in node.inputs:
                uses[given] += 1
    return kept[::-1], uses


def _merge(node: Entry, uses: dict[Entry, int]) -> None:
    """Expands in the sum `node` the sums that only it uses, as far as one kernel can hold them."""
    one = node.tape.one

    def expanded(term: Monomial, row: Entry) -> list[Monomial] | None:
        if row.kind != "sum" or uses[row] > 1 or row.block is not node.block:
            return None
        others = tuple(other for other in term.rows if other is not row)
        parts = [
            Monomial(term.factor * f, scalar if term.scalar is one else term.scalar, rows + others)
            for f, scalar, rows in row.content
            if one in (scalar, term.scalar) and len(rows + others) <= 2
        ]
        return parts if len(parts) == len(row.content) and not (others and parts[1:]) else None

    done: list[Monomial] = []
    for index, term in enumerate(node.content):
        choice = [term]
        for row in term.rows:
            if parts := expanded(choice[0], row):
                counts = [len(t.rows) for t in (*done, *parts, *node.content[index + 1 :])]
                if counts.count(0) <= 1 and max(counts.count(1), counts.count(2)) <= MOST_TERMS:
                    choice = parts
        done += choice
    node.content = done
    node.inputs = tuple(x for term in done for x in (term.scalar, *term.rows))


def _sum(out: Entry, terms: Sequence[Monomial]) -> Instruction:
    bias, singles, products = ([t for t in terms if len(t.rows) == n] for n in range(3))
    words = [f"sum_{len(products)}_{len(singles)}", out.size, out]
    for factor, scalar, rows in (bias or [Monomial(0.0, out.tape.one, ())]) + products + singles:
        words += [factor, scalar, *rows]
    return Instruction("map", words, [x for t in terms for x in (t.scalar, *t.rows)], (out,))


def _product(first: Entry, second: Entry) -> Instruction | None:
    """One instruction for two sums that are the parts of a complex product, or else None."""
    if second.kind != "sum" or len(first.content) != 2:
        return None
    terms = [*first.content, *second.content]
    if [len(term.rows) for term in terms] != [2] * 4:
        return None
    for (a, c), (b, d) in itertools.product(*((t.rows, t.rows[::-1]) for t in terms[:2])):
        if {*terms[2].rows} == {a, d} and {*terms[3].rows} == {b, c}:
            weights = [word for term in terms for word in (term.factor, term.scalar)]
            words = ["product", first.size, first, second, a, b, c, d, *weights]
            return Instruction("map", words, first.inputs + second.inputs, (first, second))
    return None


def _pieces(node: Entry) -> Iterator[Instruction]:
    """The copies that fill a "join", in order, because each overruns into the next piece."""
    tape, start = node.tape, 0
    for factor, piece, size in node.content:
        term = (
            Monomial(factor, tape.one, (piece,)) if piece.size > 1 else Monomial(factor, piece, ())
        )
        yield _sum(Entry(tape, "view", size, (node, start), (node,), node.block), [term])
        start += size


def _lowered(nodes: list[Entry], one: Entry) -> Iterator[Instruction]:
    fused = None
    for node, following in itertools.pairwise([*nodes, one]):
        kind, rows = node.kind, (node, node.second) if node.second else (node,)
        if kind == "sum" and node is not fused:
            product = _product(node, following)
            fused = following if product else None
            yield product or _sum(node, node.content)
        elif kind in ("call", "map", "total"):
            words = [rows[w.second] if type(w) is Out else w for w in node.content]
            yield Instruction(kind, words, node.inputs, rows)
        elif kind == "join":
            yield from _pieces(node)
        elif kind == "lines":
            yield Instruction(kind, node.content[0], node.inputs, rows)
        elif kind == "effect":  # It may fill any variable that it names.
            filled = [x for x in node.inputs if x.kind == "variable"]
            yield Instruction(kind, node.content, node.inputs, filled)
        elif kind == "store":
            yield Instruction(kind, node.block, node.inputs[1:], node.inputs[:1])
        elif kind in ("label", "jump"):
            yield Instruction(kind, node.content, node.inputs, ())


def _without_stores(
    instructions: list[Instruction],
) -> tuple[list[Instruction], dict[Entry, Entry]]:
    """The instructions with no stores, and `homes`, which maps rows to the variables they lie in.

    A row is computed straight into its variable if the old value is no longer needed by then.
    Otherwise the store becomes a copy.
    """
    kept, homes = list[Instruction](), dict[Entry, Entry]()
    born, used = dict[Entry, int](), dict[Entry, int]()
    for index, instruction in enumerate(instructions):
        if instruction.kind != "store":
            kept.append(instruction)
        else:
            (target,), (source,), block = instruction.writes, instruction.reads, instruction.words
            is_fresh = source.kind in ("sum", "map") and source.block is block is not target.block
            if is_fresh and source not in homes and used.get(target, 0) <= born[source]:
                homes[source] = target
            else:
                kept.append(_sum(target, [Monomial(1.0, target.tape.one, (source,))]))
        for node in instruction.writes:
            born[node] = used[node] = index
        for node in instruction.reads:
            used[owner(node)] = index
    return kept, homes


def of(tape: Tape, results: list[Entry]) -> tuple[list[Instruction], dict[Entry, Entry]]:
    """The instructions for the `results` and side effects of `tape`, and the rows' `homes`.

    `homes` maps each row that is computed straight into a variable to that variable.
    """
    nodes, uses = _live(tape.root, results)
    for node in nodes:
        if node.kind == "sum":
            _merge(node, uses)
    return _without_stores(list(_lowered(_live(nodes, results)[0], tape.one)))
