"""The transform along one axis of a flat array, as the words for one bundle of its lines."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from hinlri_tf.engines.native.instructions import Address
from hinlri_tf.engines.native.layout import LANES
from hinlri_tf.engines.native.tape import Entry

Pass = tuple[str, int, int, Entry]  # A kernel's name, its two counts, and its roots of unity.

_LARGE = 2**17  # Points.


class Count(NamedTuple):
    """A word that is smaller in the last of each line of blocks."""

    usual: int
    last: int


class Side(NamedTuple):
    """How lines lie in an array: so many entries each, and side by side or one after another."""

    size: int
    in_columns: bool


class Lines(NamedTuple):
    """Each of `outer` matrices has `inner` lines, which are padded or cut to fit their sides.

    Attributes:
      points: The length of the transform.
      real: Whether the samples are. Two bundles then make one complex one, and a forward transform
        gives twice the coefficients.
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
        """The lines in a bundle. Beyond the caches, memory is quicker in longer stretches."""
        is_large = self.outer * self.inner * self.points >= _LARGE
        return 2 * LANES if is_large and self.source.in_columns else LANES

    @property
    def width(self) -> int:
        """The lines in a block."""
        return 2 * LANES if self.real else self.lanes

    @property
    def scratch(self) -> int:
        """The words that it needs, for two complex bundles with their slack."""
        return 4 * self.lanes * (self.points + 3 * LANES)

    def words(self, sources: Sequence[Entry], targets: Sequence[Entry], one: Entry) -> list[Any]:
        """The instructions for a block. The nodes are a real array, or a complex one's parts."""
        rows = [Address(None, i * self.scratch // 4) for i in range(4)]
        here, there = rows[:2], rows[2:]
        size = (self.target if self.forward else self.source).size
        if self.forward:
            words = self._samples("from", here, sources, self.source)
        elif self.real:
            words = self._halves("from", there, sources, self.source)
            words += self._zeros(here, size, self.points + 1 - size, one)
            words += ["unite", size, self.points, *here, *self._four(there)]
        else:
            positive = (size + 1) // 2 if size < self.points else size
            words = self._copy("from", here, sources, self.source, 0, positive)
            words += self._zeros(here, positive, positive + self.points - size, one)
            words += self._negative("from", here, sources, self.source, positive)
        order = 1 if self.forward else -1  # Backwards is forwards with the parts exchanged.
        for name, length, stride, roots in self.passes:
            words += [name, length, stride, *there[::order], *here[::order], roots]
            here, there = there, here
        if not self.forward:
            return words + self._samples("to", here, targets, self.target)
        if self.real:
            words += ["part", size, self.points, *here, *self._four(there)]
            return words + self._halves("to", there, targets, self.target)
        positive = (size + 1) // 2 if size < self.points else size
        words += self._copy("to", here, targets, self.target, 0, positive)
        return words + self._negative("to", here, targets, self.target, positive)

    def _four(self, rows: list[Address]) -> list[Address]:
        """Two rows of the scratch as the parts of two bundles of half their length."""
        half = LANES * (self.points // 2 + LANES + 2)
        return [*rows, *(_on(row, half) for row in rows)]

    def _halves(
        self, way: str, rows: list[Address], nodes: Sequence[Entry], side: Side
    ) -> list[Any]:
        four = self._four(rows)
        first = self._copy(way, four[:2], nodes, side, 0, side.size)
        return first + self._copy(way, four[2:], nodes, side, 0, side.size, LANES)

    def _samples(
        self, way: str, rows: list[Address], nodes: Sequence[Entry], side: Side
    ) -> list[Any]:
        if not self.real:
            return self._copy(way, rows, nodes, side, 0, side.size)
        first = self._copy(way, rows[:1], nodes, side, 0, side.size)
        return first + self._copy(way, rows[1:], nodes, side, 0, side.size, LANES)

    def _negative(
        self, way: str, rows: list[Address], nodes: Sequence[Entry], side: Side, first: int
    ) -> list[Any]:
        """The modes from `first` on, which stand at the end of a bundle."""
        moved = [_on(row, self.lanes * (self.points - side.size)) for row in rows]
        return self._copy(way, moved, nodes, side, first, side.size)

    def _zeros(self, rows: list[Address], first: int, stop: int, one: Entry) -> list[Any]:
        if first >= stop:
            return []
        size = self.lanes * (stop - first)
        return [
            w for row in rows for w in ("sum_0_0", size, _on(row, self.lanes * first), 0.0, one)
        ]

    def _copy(
        self,
        way: str,
        rows: list[Address],
        nodes: Sequence[Entry],
        side: Side,
        first: int,
        stop: int,
        line: int = 0,
    ) -> list[Any]:
        """Entries of a block's lines, from `line` on, "from" or "to" the arrays."""
        if first >= stop:
            return []
        entry, across = (self.inner, 1) if side.in_columns else (1, side.size)
        lines = Count(self.width - line, (self.inner - 1) % self.width + 1 - line)
        name = f"{way}_{'columns' if side.in_columns else 'rows'}"
        start, words = first * entry + line * across, []
        for row, node in zip(rows, nodes, strict=True):
            array = Address(node, start, self.width * across, self.inner * side.size)
            words += [
                name,
                stop - first,
                entry * across,
                lines,
                _on(row, self.lanes * first),
                array,
            ]
            words += [self.lanes] if side.in_columns else []
        return words


def _on(address: Address, words: int) -> Address:
    return address._replace(offset=address.offset + words)
