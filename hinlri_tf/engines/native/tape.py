"""The tape: the record of a computation on rows, which are 1D arrays of real numbers.

Equal operations are recorded once. An operation that depends on no variable of a loop is placed
before all loops, so a step's multipliers are computed once for a run.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.engines.native.layout import LANES


def pitch(size: int) -> int:
    """The 64-bit words that a row of `size` entries takes, with padding for kernels to overrun."""
    return -(-size // LANES) * LANES + (LANES + 1) * LANES


class Out(NamedTuple):
    """Stands, among an instruction's operands, for the row that it writes, or for the `second`."""

    second: bool = False


class Monomial(NamedTuple):
    """One term of a sum: `factor` * `scalar` * the product of up to two `rows`."""

    factor: float
    scalar: "Entry"
    rows: tuple["Entry", ...]


@dataclasses.dataclass(eq=False, slots=True)
class Entry:
    """A node of a tape: a row, or a mark of the control flow. A row of size 1 is a scalar.

    Attributes:
      kind: What the node is, and so what its `content` holds:
        "map", "total", "call": an instruction. A map acts entry by entry, a total reduces a row to
          a scalar, and a call does anything else. A "second" is an instruction's other result.
        "sum": monomials. "join": pieces to concatenate. "lines": a transform along an axis.
        "view": a node and an offset into it. "constant": an array.
        "input", "variable": nothing. The caller fills an input, and a "store" a variable.
        "effect", "label", "jump": a stream's instruction, or a jump's target. These give no row.
      block: The list that holds the node: the tape's root, or the body of a loop or branch.
    """

    tape: "Tape"
    kind: str
    size: int
    content: Any
    inputs: tuple["Entry", ...]
    block: list["Entry"]
    second: "Entry | None" = None


class Scaled:
    """A number times a node. Constant factors and signs are kept here, so they cost nothing."""

    __slots__ = ("factor", "node")

    def __init__(self, factor: float, node: Entry) -> None:
        self.factor, self.node = factor, node if factor else node.tape.one

    def __neg__(self) -> "Scaled":
        return Scaled(-self.factor, self.node)

    def __sub__(self, other: "Scaled") -> "Scaled":
        return self + -other

    def __add__(self, other: "Scaled") -> "Scaled":
        if not self.factor or not other.factor:
            return self if self.factor else other
        if self.node is other.node:
            return Scaled(self.factor + other.factor, self.node)
        tape, size = self.node.tape, max(self.node.size, other.node.size)
        return Scaled(1.0, tape.sum(size, (self.factor, self.node), (other.factor, other.node)))

    def __mul__(self, other: "Scaled") -> "Scaled":
        a, b, factor = self.node, other.node, self.factor * other.factor
        if a is a.tape.one or b is a.tape.one:
            return Scaled(
                factor if self.factor and other.factor else 0.0, b if a is a.tape.one else a
            )
        return Scaled(factor, a.tape.sum(max(a.size, b.size), (1.0, a, b)))

    def row(self, size: int) -> Entry:
        """A node of `size` entries that holds this value, with the factor multiplied in."""
        if self.factor == 1 and self.node.size == size:
            return self.node
        return self.node.tape.sum(size, (self.factor, self.node))


class Tape:
    """The nodes of a computation, in the order of execution.

    Attributes:
      tau: A trial step, on which the functions of `ops.prepared` are called to learn their shapes.
      prepared: The inputs that `ops.prepared` made, each with the function of tau that fills it.
    """

    def __init__(self) -> None:
        self.root: list[Entry] = []
        self.block = self.root
        self.tau = np.full((1, 1), 2.0**-6)
        self.prepared: list[tuple[Entry, Callable[[np.ndarray], np.ndarray]]] = []
        self._known: dict[Any, Entry] = {}
        self.one = self.new("constant", 1, np.ones(1))

    def new(self, kind: str, size: int = 0, content: Any = None, *inputs: Entry) -> Entry:
        """Appends a new node, even if an equal one has been recorded."""
        block = self.root if kind in ("constant", "input") else self.block
        block.append(node := Entry(self, kind, size, content, inputs, block))
        return node

    def pure(self, kind: str, size: int, content: Any, inputs: tuple[Entry, ...]) -> Entry:
        """The node with this `content`, which has no side effect and is recorded only once."""
        if (node := self._known.get(key := (kind, size, content))) is None:
            block = self.root
            for given in inputs:
                if given.block is not block or given.kind == "variable":
                    block = self.block
                    break
            block.append(node := Entry(self, kind, size, content, inputs, block))
            self._known[key] = node
        return node

    def constant(self, row: np.ndarray) -> Entry:
        """The node that holds the known numbers `row`. Equal rows share one node."""
        if (node := self._known.get(key := row.tobytes())) is None:
            node = self._known[key] = self.new("constant", row.size, np.frombuffer(key))
        return node

    def sum(self, size: int, *products: tuple[Any, ...]) -> Entry:
        """The node for a sum of `products`, each a tuple of a number and one or two nodes."""
        terms, inputs = [], []
        for factor, *nodes in products:
            scalar, rows = self.one, []
            for node in nodes:
                if node.size == size and node is not self.one:
                    rows.append(node)
                else:
                    scalar = node
            terms.append(Monomial(factor, scalar, tuple(rows)))
            inputs += nodes
        return self.pure("sum", size, tuple(terms), tuple(inputs))

    def call(self, size: int, *words: Any, kind: str = "call") -> Entry:
        """The row that an instruction writes. `words` are kernel name, numbers, nodes and `Out`."""
        return self.pure(kind, size, words, tuple(w for w in words if type(w) is Entry))

    def view(self, node: Entry, start: int, size: int) -> Entry:
        """The `size` entries of `node` from `start` on, without a copy."""
        if node.kind == "view":
            node, start = node.content[0], node.content[1] + start
        return node if size == node.size else self.pure("view", size, (node, start), (node,))

    def pair(self, first: Entry) -> tuple[Entry, Entry]:
        """Both results, `first` and a second node, of an instruction that writes two rows."""
        first.second = self.pure("second", first.size, first, (first,))
        return first, first.second

    def release(self) -> None:
        """Frees the constants at once. Nodes form cycles, and would wait for garbage collection."""
        self._known.clear()
        for node in self.root:
            node.content = None

    @contextlib.contextmanager
    def inner(self) -> Iterator[None]:
        """Records the body of a loop or a branch, whose nodes may not be reused after it ends."""
        outer, known, self.block = self.block, len(self._known), []
        yield
        for key in list(self._known)[known:]:
            if self._known[key].block is not self.root:
                del self._known[key]
        outer += self.block
        self.block = outer
