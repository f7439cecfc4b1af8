"""The kernels that run a region block by block, on one thread or on a team of them.

One thread runs the program. At a region it offers portions of the blocks, and takes them itself
until none is left. So it never waits for a helper that has not begun a portion.
"""

import os
from collections.abc import Callable

from hinlri_tf.engines.native import layout
from hinlri_tf.engines.native.builder import INTEGER, Array, Kernel, Value

_YIELD = "SwitchToThread" if os.name == "nt" else "sched_yield"
_HEAD = 7  # The words of a region's instruction before its body.


def _run_blocks(k: Kernel, region: Array, first: Value, stop: Value, scratch: Value) -> None:
    """Runs a copy of the body for each block, after moving the words that depend on the block.

    After the body come a word for each of its own, which is -1 for an address in the scratch, and
    five for each that moves: its index, its value, its two strides and its change at a line's end.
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
    """The operands: the lengths of the body and of its moves, the blocks in a line and in all,
    whether they are worth sharing, and the team."""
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
    """Takes portions until the team is dismissed."""
    (team,), scratch = k.arrays(1, INTEGER), k.integer()
    with k.as_long_as(lambda: team.watch(layout.DISMISSED).test("==", 0)):
        with k.code.if_then(team.watch(layout.UNCLAIMED).test(">", 0)):
            _take_portions(k, team, scratch)
        k.call(_YIELD)


KERNELS: dict[str, Callable[[Kernel], None]] = {"region": _region, "help": _help}
