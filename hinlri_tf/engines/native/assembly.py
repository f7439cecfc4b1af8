"""Assembles a tape into the 64-bit words that the interpreter kernel runs."""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np

from hinlri_tf.engines.native import instructions, regions
from hinlri_tf.engines.native.instructions import Address, Instruction
from hinlri_tf.engines.native.layout import LANES
from hinlri_tf.engines.native.lines import Count
from hinlri_tf.engines.native.machine import Machine
from hinlri_tf.engines.native.placement import Placement
from hinlri_tf.engines.native.regions import Region
from hinlri_tf.engines.native.tape import Entry, Tape, pitch

_WORTH_SHARING = 2**13  # Threads share a region only if it has a row of this many entries or more.


def aligned(size: int) -> np.ndarray:
    """An array of `size` zeros whose address is a multiple of the size of a vector."""
    memory = np.zeros(size + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + size]


class Assembly:
    """The program that computes `results` and has the side effects of `tape`.

    Attributes:
      words: The instructions, with addresses in the workspace counted from 0.
      movable: The indices in `words` of those addresses, to which a workspace's own must be added.
        The addresses of constants are absolute, and this object keeps their memory alive.
      places: The offset in the workspace of each input and result.
      workspace: The size of the workspace, in words.
      scratch: The size of each thread's scratch, in words.
      shares: Whether more threads than one are worth starting.
    """

    def __init__(self, tape: Tape, results: list[Entry], machine: Machine) -> None:
        listed, homes = instructions.of(tape, results)
        schedule = regions.gathered(listed, homes)
        inputs = [node for node in tape.root if node.kind == "input"]
        placement = Placement(schedule, homes, inputs, results)
        encoder = _Encoder(tape, schedule, placement, machine)
        self.words, self.movable = np.array([*encoder.words, 0]), np.array(encoder.movable, int)
        self.places = {node: placement.shared[placement.row(node)] for node in (*inputs, *results)}
        self.workspace, self.scratch = placement.workspace, encoder.body + placement.scratch
        self.shares, self._constants = encoder.shares, list(encoder.constants.values())


class _Encoder:
    """Turns each kernel name, node and number of the instructions into a 64-bit integer."""

    def __init__(
        self,
        tape: Tape,
        schedule: list[Region | Instruction],
        placement: Placement,
        machine: Machine,
    ) -> None:
        self.placement, self.machine, self.shares = placement, machine, False
        self.words, self.movable = list[int](), list[int]()
        self.constants: dict[Entry, tuple[int, np.ndarray]] = {}
        bodies = {
            item: [w for x in item.instructions for w in item.words(x, tape.one)]
            for item in schedule
            if isinstance(item, Region)
        }
        # A thread's scratch starts with its copy of a region's body.
        self.body = pitch(max(map(len, bodies.values()), default=0))
        labels, jumps = {}, []
        for item in schedule:
            if isinstance(item, Region):
                self._region(item, [*bodies[item], 0])
            elif item.kind == "label":
                labels[item.words] = len(self.words)
            elif item.kind == "jump":
                jumps.append((len(self.words), item.words))
                self._add(("jump", 0, *item.reads))
            else:
                self._add(item.words)
        for index, label in jumps:
            self.words[index + 1] = labels[label] - index

    def _add(self, words: Iterable[Any]) -> None:
        for word in words:
            kind = type(word)
            if kind is Entry:
                word = self._address(word, 0)
            elif kind is Address:
                word = self._address(word.node, word.offset)
            elif kind is str:
                word = self.machine.address(word)
            elif kind is Count:
                word = word.usual
            elif isinstance(word, float):
                (word,) = struct.unpack("q", struct.pack("d", word))
            self.words.append(word)

    def _is_private(self, word: Any) -> bool:
        if type(word) is not Address:
            return False
        return not word.node or self.placement.row(word.node) in self.placement.private

    def _address(self, node: Entry | None, offset: int) -> int:
        """The address in bytes of an entry of `node`, which must be the next word appended."""
        if node is None:
            return 8 * (self.body + offset)
        row = self.placement.row(node)
        offset += node.content[1] if node.kind == "view" else 0
        if row in self.placement.private:
            return 8 * (self.body + self.placement.private[row] + offset)
        if row.kind != "constant":
            self.movable.append(len(self.words))
            return 8 * (self.placement.shared[row] + offset)
        if row not in self.constants:
            memory = aligned(LANES + pitch(row.size))[LANES:]
            memory[: row.size] = row.content
            self.constants[row] = memory.ctypes.data, memory
        return self.constants[row][0] + 8 * offset

    def _region(self, region: Region, body: list[Any]) -> None:
        """Appends the instruction of `region`, in the layout that `team.py` reads."""
        moves = {}
        for index, word in enumerate(body):
            if type(word) is Count:
                moves[index] = (0, 0, word.last - word.usual)
            elif type(word) is Address and not self._is_private(word):
                moves[index] = (8 * word.stride, 8 * word.outer_stride, 0)
        (outer, across), longest = region.blocks, max(row.size for row in region.accesses)
        shared = longest >= _WORTH_SHARING
        # A transform outside a region runs on one thread, while any helpers would only wait.
        self.shares |= shared and bool(region.lines)
        self._add(("region", len(body), len(moves), across, outer * across, int(shared)))
        self.movable.append(len(self.words))  # The team is at the start of the workspace.
        self.words.append(0)
        self._add(body)
        self.words += [-self._is_private(word) for word in body]
        for index, changes in moves.items():
            self._add((index, body[index], *changes))
