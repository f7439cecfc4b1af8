"""A function applied natively to many rows, such as the saved states of a run."""

import functools
from collections.abc import Callable

import numpy as np

from hinlri_tf.engines.native.control import Stream
from hinlri_tf.engines.native.program import Program, Row
from hinlri_tf.spectral import Tensor, ops
from hinlri_tf.support import cores, resources

_PIECE = 2**17  # The entries of the output that one job fills, unless a single row has more.


@functools.lru_cache(maxsize=8)
def _program(function: Callable[..., Tensor], rows: tuple[Row, ...]) -> Program:
    def each(count: Tensor, out: Stream, *sources: Stream) -> list[Tensor]:
        def one(left: Tensor) -> list[Tensor]:
            out.write(function(*(source.read() for source in sources)))
            return [left - 1]

        return list(ops.while_loop(lambda left: left > 0, one, [count]))

    return Program(each, [Row(), *rows])


def fill(
    out: np.ndarray, function: Callable[..., Tensor], *arrays: np.ndarray, workers: int | None
) -> None:
    """Sets `out[i]` to `function` of row i of each of `arrays`. Every array must be contiguous."""
    rows = tuple(Row(x.shape[-1], np.iscomplexobj(x), streamed=True) for x in (out, *arrays))
    program, count = _program(function, rows), max(1, _PIECE // out.shape[-1])
    threads = resources.team(out.size, workers) if len(out) == 1 else 1

    def job(start: int) -> None:
        part = [x[start : start + count] for x in (out, *arrays)]
        program(len(part[0]), *part, threads=threads)

    cores.parallel_map(job, range(0, len(out), count), workers)
