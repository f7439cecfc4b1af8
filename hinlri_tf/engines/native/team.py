"""The kernels that run a region block by block, on one thread or on a team of them.

The main thread runs the program. At a region it offers portions of the blocks to helper threads,
and takes portions itself until none is left. So it never waits for a helper that has not begun one.
"""

import os
from collections.abc import Callable

from hinlri_tf.engines.native import layout
from hinlri_tf.engines.native.builder import INTEGER, Array, Kernel, Value

_YIELD = "SwitchToThread" if os.name == "nt" else "sched_yield"
_HEAD = 7  # The words of a region's instruction before its body.


def _run_blocks(k: Kernel, region: Array, first: Value, stop: Value, scratch: Value) -> None:
    """Runs the blocks `first` to below `stop`, each by patching and running a copy of the body.

    The body is followed by one flag for each of its words, which is -1 for an address in the
    scratch. Then come five words for each word that depends on the block: its index, its value, its
    strides per block and per matrix, and its change in the last block of a matrix.
    """
    length, moves, across = region[1], region[2], region[3]
    body, copy = region + _HEAD, scratch.array(INTEGER)
    with k.loop(length, 1) as i:
        copy[i] = body[i] - body[length + i] * scratch
    with k.loop(stop - first, 1) as count:
        outer, inner = (first + count) / across, (first + count) % across
        is_last = inner.test("==", across - 1)
        with k.loop(moves, 1) as i:
            move = body + (2 * length + 5 * i)
            change = inner.pick(is_last, move[4], 0)
            copy[move[0]] = move[1] + inner * move[2] + outer * move[3] + change
        k.call("hinlri_run", copy.address)


def _take_portions(k: Kernel, team: Array, scratch: Value) -> None:
    one, claimed = k.constant(1, INTEGER), k.variable(scratch)

    def claim() -> Value:
        claimed[0] = team.change(layout.UNCLAIMED, "sub", one)
        return claimed[0].test(">", 0)

    with k.as_long_as(claim):  # The region cannot change before this portion is finished.
        region, portions = team[layout.REGION].array(INTEGER), team[layout.PORTIONS]
        first, stop = (region[4] * (claimed[0] - n) / portions for n in (1, 0))
        with k.code.if_then(first.test("<", stop)):
            _run_blocks(k, region, first, stop, scratch)
        team.change(layout.UNFINISHED, "sub", one)


def _region(k: Kernel) -> None:
    """Runs every block of a region, with the team if that is worthwhile.

    The operands are the length of the body, the number of its words that move, the blocks in a
    matrix and in all, whether they are worth sharing, and the address of the team's words.
    """
    length, moves, _, blocks, shared = (k.integer() for _ in range(5))
    (team,), region = k.arrays(1, INTEGER), Array(k.code, k.start, INTEGER)
    portions, scratch = team[layout.PORTIONS], team[layout.SCRATCH]
    with k.code.if_else((shared * portions).test(">", 1)) as (together, alone):
        with together:
            team[layout.REGION] = Value(k.code, k.code.ptrtoint(k.start, INTEGER))
            team.change(layout.UNFINISHED, "xchg", portions)
            team.change(layout.UNCLAIMED, "xchg", portions)
            _take_portions(k, team, scratch)
            with k.as_long_as(lambda: team.watch(layout.UNFINISHED).test(">", 0)):
                k.call(_YIELD)
        with alone:
            _run_blocks(k, region, k.constant(0, INTEGER), blocks, scratch)
    k.code.ret((region + (_HEAD + 2 * length + 5 * moves)).address)


def _help(k: Kernel) -> None:
    """A helper thread's whole program: it takes portions until the team is dismissed."""
    (team,), scratch = k.arrays(1, INTEGER), k.integer()
    with k.as_long_as(lambda: team.watch(layout.DISMISSED).test("==", 0)):
        with k.code.if_then(team.watch(layout.UNCLAIMED).test(">", 0)):
            _take_portions(k, team, scratch)
        k.call(_YIELD)


KERNELS: dict[str, Callable[[Kernel], None]] = {"region": _region, "help": _help}
