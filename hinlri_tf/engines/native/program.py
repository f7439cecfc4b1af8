"""A function of arrays, recorded once and then run natively from any thread."""

import contextlib
import dataclasses
import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.engines.native import assembly, layout, machine, operations  # noqa: F401
from hinlri_tf.engines.native.control import Stream, leaves
from hinlri_tf.engines.native.recorded import Recorded, lift
from hinlri_tf.engines.native.tape import Entry, Scaled, Tape

_KEPT_WORDS = 2**22  # A workspace of more words is freed after each call, and not kept for reuse.
_PORTIONS = 2  # A region's portions per thread. More would balance better, and use caches worse.


class Row(NamedTuple):
    """An argument or result of shape (1, size). A real one of size 1 is passed as a number."""

    size: int = 1
    is_complex: bool = False
    streamed: bool = False  # Whether it is a contiguous array of such rows, seen as a `Stream`.


@dataclasses.dataclass
class _Workspace:
    memory: np.ndarray
    words: np.ndarray
    entry: int
    scratch: np.ndarray
    prepared: Any = None


class Program:
    """A `function` of arguments described by `rows`, recorded once and called like a function.

    A call returns a flat list of results, and may be given `threads` to share the work among.
    """

    def __init__(self, function: Callable[..., Any], rows: Sequence[Row]) -> None:
        with _no_collection():
            self._record(function, rows)

    def _record(self, function: Callable[..., Any], rows: Sequence[Row]) -> None:
        tape, self._machine = Tape(), machine.load()
        arguments = [_argument(tape, row) for row in rows]
        with np.errstate(all="ignore"):
            results = [lift(tape, x) for x in leaves(function(*arguments))]
        outputs = [[_own_row(part.item(), x.size) for part in x.parts] for x in results]
        built = assembly.Assembly(tape, leaves(outputs), self._machine)

        def span(node: Entry) -> slice:
            return slice(built.places[node], built.places[node] + node.size)

        self._inputs = [
            (row, [span(x.cursor)] if row.streamed else [span(p.item().node) for p in x.parts])
            for row, x in zip(rows, arguments, strict=True)
        ]
        self._outputs = [[span(node) for node in nodes] for nodes in outputs]
        self._prepared = [(span(node), function) for node, function in tape.prepared]
        tape.release()
        built.places.clear()
        self._assembly, self._idle = built, list[_Workspace]()

    def prepare(self, tau: float) -> list[np.ndarray]:
        """The arrays that the function asked for with `ops.prepared`, for calls with step `tau`."""
        return [function(np.array([[tau]])).ravel() for _, function in self._prepared]

    def __call__(
        self, *arguments: Any, prepared: Sequence[np.ndarray] = (), threads: int = 1
    ) -> list[Any]:
        try:
            space = self._idle.pop()
        except IndexError:
            space = self._workspace()
        memory = space.memory
        if space.prepared is not prepared:
            for (span, _), values in zip(self._prepared, prepared, strict=True):
                memory[span] = values
            space.prepared = prepared
        for (row, spans), value in zip(self._inputs, arguments, strict=True):
            if row.streamed:
                assert value.flags.c_contiguous and value.itemsize == 8 + 8 * row.is_complex
                memory.view(np.int64)[spans[0]] = value.ctypes.data
            elif row.is_complex:
                memory[spans[0]], memory[spans[1]] = value.real, value.imag
            else:
                memory[spans[0]] = value
        self._run(space, threads if self._assembly.shares else 1)
        results = [_result(memory, *spans) for spans in self._outputs]
        if memory.size <= _KEPT_WORDS:
            self._idle.append(space)
        return results

    def _run(self, space: _Workspace, threads: int) -> None:
        team, run = space.memory[: layout.TEAM_WORDS].view(np.int64), self._machine.run
        team[layout.DISMISSED] = 0
        team[layout.PORTIONS] = _PORTIONS * threads if threads > 1 else 1

        def help_out() -> None:
            scratch = assembly.aligned(self._assembly.scratch)
            kernel = self._machine.address("help")
            words = np.array([kernel, team.ctypes.data, scratch.ctypes.data, 0])
            run(words.ctypes.data)

        helpers = [threading.Thread(target=help_out, daemon=True) for _ in range(threads - 1)]
        try:
            for helper in helpers:
                helper.start()
            run(space.entry)
        finally:
            team[layout.DISMISSED] = 1
        for helper in helpers:
            helper.join()

    def _workspace(self) -> _Workspace:
        memory, words = assembly.aligned(self._assembly.workspace), self._assembly.words.copy()
        words[self._assembly.movable] += memory.ctypes.data
        scratch = assembly.aligned(self._assembly.scratch)
        memory.view(np.int64)[layout.SCRATCH] = scratch.ctypes.data
        return _Workspace(memory, words, words.ctypes.data, scratch)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Suspends garbage collection, since a recording makes many objects and frees none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _argument(tape: Tape, row: Row) -> Any:
    if row.streamed:
        return Stream(tape, row.size, 1 + row.is_complex)
    parts = ([Scaled(1.0, tape.new("input", row.size))] for _ in range(1 + row.is_complex))
    return Recorded(tape, row.size, *parts)


def _own_row(value: Scaled, size: int) -> Entry:
    """A node of `size` entries that holds `value` in the workspace, and is not a view."""
    node = value.row(size)
    return node.tape.sum(size, (1.0, node)) if node.kind in ("view", "constant") else node


def _result(memory: np.ndarray, re: slice, im: slice | None = None) -> Any:
    if im is None:
        return memory.item(re.start) if re.stop == re.start + 1 else memory[re].copy()
    z = np.empty(re.stop - re.start, complex)
    z.real, z.imag = memory[re], memory[im]
    return z
