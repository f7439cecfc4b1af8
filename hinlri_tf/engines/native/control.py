"""Recorded loops and branches, and the streams that carry rows to and from the caller."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from hinlri_tf.engines.native.recorded import Recorded, each, lift
from hinlri_tf.engines.native.tape import Entry, Scaled, Tape


def leaves(nest: Any) -> list[Any]:
    """The items of a `nest` of tuples and lists, as a flat list."""
    return [x for item in nest for x in leaves(item)] if isinstance(nest, tuple | list) else [nest]


def rebuilt(nest: Any, function: Callable[[Any], Any]) -> Any:
    """A nest with the structure of `nest`, and with `function` applied to each leaf."""
    if not isinstance(nest, tuple | list):
        return function(nest)
    return getattr(nest, "_make", type(nest))(rebuilt(item, function) for item in nest)


def _variables(tape: Tape, first: Any) -> Any:
    """A nest of new variables, which are assigned the values in the nest `first`."""

    def like(x: Any) -> Recorded:
        x = lift(tape, x)
        return x.mapped(lambda _: Scaled(1.0, tape.new("variable", x.size)))

    variables = rebuilt(first, like)
    _store(tape, variables, first)
    return variables


def _store(tape: Tape, variables: Any, values: Any) -> None:
    """Assigns `values` to `variables` all at once, since a value may be another variable."""
    moves: list[tuple[Entry, Entry]] = []

    def move(variable: Scaled, value: Scaled) -> None:
        target, source = variable.node, value.row(variable.node.size)
        if source is not target:
            if source.kind in ("variable", "view"):
                source = tape.sum(source.size, (1.0, source))
            moves.append((target, source))

    for variable, value in zip(leaves(variables), leaves(values), strict=True):
        value = lift(tape, value).as_complex() if variable.is_complex else lift(tape, value)
        for parts in zip(variable.parts, value.parts, strict=True):
            each(move, *parts)
    for target, source in moves:
        tape.new("store", 0, None, target, source)


def _jump(tape: Tape, label: object, unless: Any) -> None:
    tape.new("jump", 0, label, lift(tape, unless).re.item().row(1))


def while_loop(
    condition: Callable[..., Any],
    body: Callable[..., Any],
    state: Sequence[Any],
    maximum_iterations: float = math.inf,
) -> Any:
    """Records a loop with the meaning of `tf.while_loop`, and gives its final variables."""
    tape = next(x.tape for x in leaves(state) if isinstance(x, Recorded))
    limited, start, end = maximum_iterations < math.inf, object(), object()
    variables, count = both = _variables(tape, [state, [0.0] * limited])
    with tape.inner():
        tape.new("label", 0, start)
        running = condition(*variables)
        _jump(tape, end, running & (count[0] < maximum_iterations) if limited else running)
        _store(tape, both, [body(*variables), [n + 1 for n in count]])
        _jump(tape, start, 0.0)
    tape.new("label", 0, end)
    return variables


def cond(test: Recorded, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    """Records a branch with the meaning of `tf.cond`, except that `otherwise` is always run."""
    tape, end = test.tape, object()
    result = _variables(tape, otherwise())
    _jump(tape, end, test)
    with tape.inner():
        _store(tape, result, then())
    tape.new("label", 0, end)
    return result


class Stream:
    """The rows of a caller's array, to read or to write in order."""

    def __init__(self, tape: Tape, size: int, parts: int) -> None:
        self.tape, self.size, self.parts = tape, size, parts
        self.cursor = tape.new("input", 1)

    def read(self) -> Recorded:
        """Records the reading of the next row, and gives it with the shape (1, size)."""
        tape, size = self.tape, self.size
        rows = [tape.new("variable", size) for _ in range(self.parts)]
        tape.new("effect", 0, (f"read_{self.parts}", size, self.cursor, *rows), self.cursor, *rows)
        return Recorded(tape, size, *([Scaled(1.0, row)] for row in rows))

    def write(self, x: Recorded) -> None:
        """Records the writing of `x` to the next row."""
        rows = [part.item().row(self.size) for part in x.as_complex().parts[: self.parts]]
        words = (f"write_{self.parts}", self.size, self.cursor, *rows)
        self.tape.new("effect", 0, words, self.cursor, *rows)
