"""Gives each row a place in memory, which later rows reuse once the row is no longer needed."""

import collections
from collections.abc import Sequence

from hinlri_tf.engines.native.instructions import Instruction, owner
from hinlri_tf.engines.native.layout import TEAM_WORDS
from hinlri_tf.engines.native.regions import Access, Region
from hinlri_tf.engines.native.tape import Entry, pitch


class _Arena:
    """Memory for rows. The place freed last is taken first, since it is in the cache."""

    def __init__(self, start: int) -> None:
        self.end, self._free = start, collections.defaultdict[int, list[int]](list)

    def take(self, size: int) -> int:
        if spare := self._free[pitch(size)]:
            return spare.pop()
        self.end += pitch(size)
        return self.end - pitch(size)

    def give(self, size: int, place: int) -> None:
        self._free[pitch(size)].append(place)


class Placement:
    """Where the rows of a program lie, as offsets in 64-bit words.

    Attributes:
      shared: The offset of each row in the workspace, which all threads see.
      private: The offset in a thread's scratch of each row that never leaves its region. Only one
        block of such a row exists at a time.
      scratch: The words of scratch that each thread needs for those blocks and for transforms.
    """

    def __init__(
        self,
        schedule: Sequence[Region | Instruction],
        homes: dict[Entry, Entry],
        inputs: list[Entry],
        results: list[Entry],
    ) -> None:
        self._arena, self._homes = _Arena(TEAM_WORDS), homes
        self.shared = {node: self._arena.take(node.size) for node in inputs}
        self.private, self.scratch = dict[Entry, int](), 0
        self._ending = self._lifetimes(schedule, {*inputs, *map(self.row, results)})
        self._index = 0
        for item in schedule:
            if isinstance(item, Region):
                self._place_region(item)
            else:
                self._place(item)

    @property
    def workspace(self) -> int:
        """The size of the workspace, in words."""
        return self._arena.end

    def row(self, node: Entry) -> Entry:
        """The row in whose memory `node` lies."""
        node = owner(node)
        return self._homes.get(node, node)

    def _lifetimes(
        self, schedule: Sequence[Region | Instruction], lasting: set[Entry]
    ) -> dict[int, list[Entry]]:
        """For each instruction's index, the rows that it is the last to need, but for `lasting`."""
        flat = (x for s in schedule for x in (s.instructions if isinstance(s, Region) else (s,)))
        born, last, labels = dict[Entry, int](), dict[Entry, int](), dict[object, int]()
        for index, instruction in enumerate(flat):
            for node in instruction.writes:
                born.setdefault(row := self.row(node), index)
                last[row] = index
            for node in instruction.reads:
                last[self.row(node)] = index
            if instruction.kind == "label":
                labels[instruction.words] = index
            elif (
                instruction.kind == "jump" and (start := labels.get(instruction.words)) is not None
            ):
                # A row that is written before a loop and read in it must last to the loop's end.
                last.update({row: index for row in born if born[row] < start <= last[row]})
        self._last, ending = last, collections.defaultdict[int, list[Entry]](list)
        for row in born:
            if row in lasting:
                del last[row]
            else:
                ending[last[row]].append(row)
        return ending

    def _next(self, instruction: Instruction) -> tuple[list[Entry], list[Entry]]:
        """The rows that the next `instruction` is the first to write, and the last to need."""
        rows = map(self.row, instruction.writes)
        self._index += 1
        new = [row for row in rows if row not in self.shared and row not in self.private]
        return new, self._ending.pop(self._index - 1, [])

    def _place(self, instruction: Instruction) -> None:
        new, ended = self._next(instruction)
        overwrites = instruction.kind == "map" and instruction.writes[0].kind != "view"
        for row in ended:
            if overwrites and row not in new:
                self._arena.give(row.size, self.shared[row])
        for row in new:
            self.shared[row] = self._arena.take(row.size)
        for row in ended:
            if not overwrites or row in new:
                self._arena.give(row.size, self.shared[row])

    def _place_region(self, region: Region) -> None:
        """Places a region's rows. One reuses another's place only if blocks cut both alike."""
        lines = [x.words.scratch for x in region.instructions if x.kind == "lines"]
        scratch, stop = _Arena(max(lines, default=0)), self._index + len(region.instructions)
        freed = collections.defaultdict[Access | None, list[Entry]](list)

        def use_of(row: Entry) -> Access | None:
            first, *others = region.accesses[row]
            return first if first[:2] == (0, row.size) and not others and row.size > 1 else None

        def release(row: Entry) -> None:
            if row in self.private:
                scratch.give(region.cut(row.size).usual, self.private[row])
            else:
                freed[use_of(row)].append(row)

        for instruction in region.instructions:
            new, ended = self._next(instruction)
            for row in ended:
                if row not in new:
                    release(row)
            for row in new:
                use = use_of(row)
                if use and use.pattern == "run" and self._last.get(row, stop) < stop:
                    self.private[row] = scratch.take(region.cut(row.size).usual)
                elif use and use.pattern != "all" and freed[use]:
                    self.shared[row] = self.shared[freed[use].pop()]
                else:
                    self.shared[row] = self._arena.take(row.size)
            for row in ended:
                if row in new:
                    release(row)
        for rows in freed.values():
            for row in rows:
                self._arena.give(row.size, self.shared[row])
        self.scratch = max(self.scratch, scratch.end)
