"""The native engine, which takes one field at a time."""

import functools
from typing import Any

import numpy as np

from hinlri_tf.engines.loop import Course, Loop, Progress
from hinlri_tf.engines.native.control import Stream
from hinlri_tf.engines.native.program import Program, Row
from hinlri_tf.spectral import Tensor, ops

_PARTS = len(Progress._fields), len(Course._fields)


class NativeEngine:
    """The loop as a recorded program. Any number of threads may use it at once."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        state = Row(loop.grid.size, is_complex=True)
        rows = [row for count in _PARTS for row in (state, *[Row()] * (count - 1))]
        self._program = Program(self._saving, [state._replace(streamed=True), *rows, *[Row()] * 3])
        self._prepare = self._program.prepare
        if not loop.scheme.live:
            self._prepare = functools.lru_cache(maxsize=8)(self._prepare)

    def _saving(self, out: Stream, *arguments: Tensor) -> Any:
        *arguments_, first, stride, last = arguments
        start, course = Progress(*arguments_[: _PARTS[0]]), Course(*arguments_[_PARTS[0] :])

        def save(now: Progress, goal: Tensor, _: Tensor) -> tuple[Tensor, ...]:
            now = self.loop(now, course, goal)
            out.write(now.state)
            return now, goal + stride, (now.clock >= goal) & (goal < last)

        return ops.while_loop(lambda now, goal, more: more, save, (start, first, 1.0))[0]

    def advance(
        self, start: Progress, course: Course, goal: float, stride: float, out: np.ndarray
    ) -> Progress:
        """Advances to `goal`, `goal + stride` and so on, and saves each state in a row of `out`.

        It returns early if a field fails, its grid is crowded, or the budget is spent. The states
        are (batch, modes), and the rest of the progress is one number each, but for `failed`.
        """
        last = goal + stride * (len(out) - 1)
        state, *rest = self._program(
            out, *start, *course, goal, stride, last, prepared=self._prepare(course.tau)
        )
        return Progress(state[None], *rest)
