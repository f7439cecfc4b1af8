"""The transform along one axis of a flat array, as the instructions for one block of its lines.

A *line* is a 1D slice along that axis. A *bundle* is several lines, copied to a thread's scratch
with one line in each lane of a vector, so that they are transformed at once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from hinlri_tf.engines.native.instructions import Address
from hinlri_tf.engines.native.layout import LANES
from hinlri_tf.engines.native.tape import Entry

Pass = tuple[str, int, int, Entry]  # A kernel's name, its two counts, and its roots of unity.

_LARGE = 2**17  # An array of this many points or more is taken not to fit the caches.


class Count(NamedTuple):
    """An operand that is a count, `usual` in every block of a matrix but the `last`."""

    usual: int
    last: int


class Side(NamedTuple):
    """How the lines lie in the input or output: `size` entries each, as columns or as rows."""

    size: int
    in_columns: bool


class Lines(NamedTuple):
    """The transforms of `inner` lines in each of `outer` matrices.

    Attributes:
      points: The length of a transform. Modes are padded or cut to fit `source` and `target`.
      real: Whether the samples are real. Two bundles are then transformed as one complex bundle,
        and a forward transform gives twice the coefficients.
    """

    outer: int
    inner: int
    points: int
    source: Side
    target: Side
    passes: tuple[Pass, ...]
    forward: bool
    real: bool = False

    @property
    def lanes(self) -> int:
        """The number of lines in a bundle. It doubles beyond the caches, for longer reads."""
        is_large = self.outer * self.inner * self.points >= _LARGE
        return 2 * LANES if is_large and self.source.in_columns else LANES

    @property
    def width(self) -> int:
        """The number of lines in a block."""
        return 2 * LANES if self.real else self.lanes

    @property
    def scratch(self) -> int:
        """The words of scratch that a block needs, for two complex bundles with their padding."""
        return 4 * self.lanes * (self.points + 3 * LANES)

    def words(self, sources: Sequence[Entry], targets: Sequence[Entry], one: Entry) -> list[Any]:
        """The instructions for a block. `sources` and `targets` have one node for each part."""
        rows = [Address(None, i * self.scratch // 4) for i in range(4)]
        current, spare = rows[:2], rows[2:]
        size = (self.target if self.forward else self.source).size
        if self.forward:
            words = self._samples("from", current, sources, self.source)
        elif self.real:
            words = self._halves("from", spare, sources, self.source)
            words += self._zeros(current, size, self.points + 1 - size, one)
            words += ["unite", size, self.points, *current, *self._four(spare)]
        else:
            positive = (size + 1) // 2 if size < self.points else size
            words = self._copy("from", current, sources, self.source, 0, positive)
            words += self._zeros(current, positive, positive + self.points - size, one)
            words += self._negative("from", current, sources, self.source, positive)
        order = 1 if self.forward else -1  # Backwards is forwards with the parts exchanged.
        for name, length, stride, roots in self.passes:
            words += [name, length, stride, *spare[::order], *current[::order], roots]
            current, spare = spare, current
        if not self.forward:
            return words + self._samples("to", current, targets, self.target)
        if self.real:
            words += ["part", size, self.points, *current, *self._four(spare)]
            return words + self._halves("to", spare, targets, self.target)
        positive = (size + 1) // 2 if size < self.points else size
        words += self._copy("to", current, targets, self.target, 0, positive)
        return words + self._negative("to", current, targets, self.target, positive)

    def _four(self, rows: list[Address]) -> list[Address]:
        """Splits two `rows` of the scratch into the parts of two bundles of half the length."""
        half = LANES * (self.points // 2 + LANES + 2)
        return [*rows, *(_shifted(row, half) for row in rows)]

    def _halves(
        self, direction: str, rows: list[Address], nodes: Sequence[Entry], side: Side
    ) -> list[Any]:
        """Copies the modes of a real transform's two bundles "from" or "to" the arrays."""
        four = self._four(rows)
        first = self._copy(direction, four[:2], nodes, side, 0, side.size)
        return first + self._copy(direction, four[2:], nodes, side, 0, side.size, LANES)

    def _samples(
        self, direction: str, rows: list[Address], nodes: Sequence[Entry], side: Side
    ) -> list[Any]:
        if not self.real:
            return self._copy(direction, rows, nodes, side, 0, side.size)
        first = self._copy(direction, rows[:1], nodes, side, 0, side.size)
        return first + self._copy(direction, rows[1:], nodes, side, 0, side.size, LANES)

    def _negative(
        self, direction: str, rows: list[Address], nodes: Sequence[Entry], side: Side, first: int
    ) -> list[Any]:
        """Copies the negative modes, from index `first` on, which lie at the end of a bundle."""
        moved = [_shifted(row, self.lanes * (self.points - side.size)) for row in rows]
        return self._copy(direction, moved, nodes, side, first, side.size)

    def _zeros(self, rows: list[Address], first: int, stop: int, one: Entry) -> list[Any]:
        if first >= stop:
            return []
        size = self.lanes * (stop - first)
        return [
            w
            for row in rows
            for w in ("sum_0_0", size, _shifted(row, self.lanes * first), 0.0, one)
        ]

    def _copy(
        self,
        direction: str,
        rows: list[Address],
        nodes: Sequence[Entry],
        side: Side,
        first: int,
        stop: int,
        line: int = 0,
    ) -> list[Any]:
        """Copies entries `first:stop` of a block's lines from `line` on, "from" or "to" `nodes`."""
        if first >= stop:
            return []
        entry, across = (self.inner, 1) if side.in_columns else (1, side.size)
        lines = Count(self.width - line, (self.inner - 1) % self.width + 1 - line)
        name = f"{direction}_{'columns' if side.in_columns else 'rows'}"
        start, words = first * entry + line * across, []
        for row, node in zip(rows, nodes, strict=True):
            array = Address(node, start, self.width * across, self.inner * side.size)
            words += [
                name,
                stop - first,
                entry * across,
                lines,
                _shifted(row, self.lanes * first),
                array,
            ]
            words += [self.lanes] if side.in_columns else []
        return words


def _shifted(address: Address, words: int) -> Address:
    return address._replace(offset=address.offset + words)
