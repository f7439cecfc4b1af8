"""Instructions on long rows, gathered into regions that are run block by block.

A block is a piece of each row. A row that is written and used up within a region stays in the
cache, and threads can share the blocks. Neither blocks nor results depend on the number of threads.
"""

import collections
from collections.abc import Iterator
from typing import Any, NamedTuple

from hinlri_tf.engines.native.instructions import Address, Instruction, owner
from hinlri_tf.engines.native.layout import LANES
from hinlri_tf.engines.native.lines import Count, Lines
from hinlri_tf.engines.native.tape import Entry

_LONG = 2048  # A row of more entries is long: a few such rows would fill the fastest cache.
_BLOCK = 512  # The entries of a row in one block, in a region that has no transform.


class Access(NamedTuple):
    """The entries `start:stop` of a row, as an instruction uses them.

    By `pattern`, a block touches its own contiguous "run", its own "columns", or "all" of them.
    """

    start: int
    stop: int
    pattern: str

    def clashes(self, other: "Access") -> bool:
        """Whether two blocks could touch one entry, since kernels run on to a vector's end."""
        if self == other and self.pattern != "all":
            return False
        return self.start < other._end and other.start < self._end

    @property
    def _end(self) -> int:
        return self.stop + (self.start - self.stop) % LANES


class Region:
    """Instructions that are all run on one block before any is run on the next.

    Attributes:
      lines: The first transform, whose lines set the blocks. Without one, rows are cut evenly.
      accesses: For each row, every `Access` to it, with whether that access writes.
    """

    def __init__(self, homes: dict[Entry, Entry]) -> None:
        self.instructions: list[Instruction] = []
        self.lines: Lines | None = None
        self.sizes: set[int] = set()
        self.accesses = collections.defaultdict[Entry, dict[Access, bool]](dict)
        self._homes = homes

    def uses(self, instruction: Instruction) -> Iterator[tuple[Entry, Access, bool]]:
        """Each row that `instruction` uses, with its `Access` and whether it is written."""
        for nodes, writes in ((instruction.reads, False), (instruction.writes, True)):
            for node in nodes:
                pattern = "run" if node.size > 1 and _is_long(instruction) else "all"
                if instruction.kind == "lines":
                    side = instruction.words.target if writes else instruction.words.source
                    pattern = "columns" if side.in_columns else "run"
                start, row = node.content[1] if node.kind == "view" else 0, owner(node)
                yield self._homes.get(row, row), Access(start, start + node.size, pattern), writes

    def clashes(self, instruction: Instruction) -> bool:
        """Whether `instruction` must wait until the region has finished all of its blocks."""
        return any(
            (writes or written) and access.clashes(other)
            for row, access, writes in self.uses(instruction)
            for other, written in self.accesses.get(row, {}).items()
        )

    def takes(self, instruction: Instruction) -> bool:
        """Adds an `instruction` on long rows if it fits the same blocks. Returns whether it did."""
        lines, sizes = self.lines, self.sizes
        if instruction.kind != "lines":
            sizes = sizes | {instruction.words[1]}
        elif not lines:
            lines = instruction.words
        elif (
            _has_columns(instruction.words)
            or lines.width != instruction.words.width
            or lines.inner != instruction.words.inner
        ):
            return False
        if self.instructions:
            if lines and (lines.source.in_columns or any(size % lines.inner for size in sizes)):
                return False
            if (not lines and len(sizes) > 1) or self.clashes(instruction):
                return False
        self.instructions.append(instruction)
        self.lines, self.sizes = lines, sizes
        for row, access, writes in self.uses(instruction):
            self.accesses[row][access] = writes or self.accesses[row].get(access, False)
        return True

    def cut(self, size: int) -> Count:
        """How many entries of a row of `size` are in a usual block, and in the last."""
        each = self.lines.width * size // self.lines.inner if self.lines else _BLOCK
        return Count(each, (size - 1) % each + 1)

    @property
    def blocks(self) -> tuple[int, int]:
        """The number of matrices, which is 1 without a transform, and of blocks in each."""
        if self.lines:
            return self.lines.outer, -(-self.lines.inner // self.lines.width)
        return 1, -(-max(self.sizes) // _BLOCK)

    def words(self, instruction: Instruction, one: Entry) -> list[Any]:
        """The words of `instruction` for one block. `one` is the tape's constant 1."""
        if instruction.kind == "lines":
            lines = instruction.words
            return list(
                lines.words(instruction.reads[: -len(lines.passes)], instruction.writes, one)
            )
        name, size, *operands = instruction.words
        count = self.cut(size)

        def moving(word: Any) -> Any:
            if type(word) is not Entry:
                return word
            if instruction.kind == "total" and word in instruction.writes:
                return Address(word, 0, 1)
            return Address(word, 0, count.usual) if word.size > 1 else word

        return [name, count, *map(moving, operands)]

    def closed(self) -> Iterator["Region | Instruction"]:
        """Yields the region, and then an instruction to finish each of its reductions.

        Within the region, each reduction is changed to write one partial result for each block.
        """
        yield self
        for instruction in self.instructions:
            if instruction.kind == "total":
                (total,), (name, size, _, *rows) = instruction.writes, instruction.words
                parts = Entry(total.tape, "call", self.blocks[1], None, (), total.block)
                instruction.words, instruction.writes = [name, size, parts, *rows], (parts,)
                self.accesses[parts][Access(0, parts.size, "all")] = True
                words = [name.replace("_2", "_1"), parts.size, total, parts]
                yield Instruction("call", words, (parts,), (total,))


def _has_columns(lines: Lines) -> bool:
    return lines.source.in_columns or lines.target.in_columns


def _is_long(instruction: Instruction) -> bool:
    if instruction.kind in ("map", "total"):
        return bool(instruction.words[1] > _LONG)
    return instruction.kind == "lines"


def gathered(
    instructions: list[Instruction], homes: dict[Entry, Entry]
) -> list[Region | Instruction]:
    """The `instructions`, with those on long rows gathered into regions.

    A short instruction is moved before the open region if it can be, so that the region may grow.
    """
    done, region = list[Region | Instruction](), None
    for instruction in instructions:
        if _is_long(instruction):
            if not region or not region.takes(instruction):
                done += region.closed() if region else ()
                region = Region(homes)
                region.takes(instruction)
            continue
        if region and (instruction.kind in ("label", "jump") or region.clashes(instruction)):
            done += region.closed()
            region = None
        done.append(instruction)
    return [*done, *(region.closed() if region else ())]
