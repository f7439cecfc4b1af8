"""The names of a table's columns, from the titles, units and comments above it."""

import re

from hinlri_tf.io.readers.roles import role
from hinlri_tf.io.readers.text_cells import (
    MISSING,
    STARTS_AS_NUMBER,
    Rows,
    is_data,
    numbers_of,
    value_of,
)

_ONLY_NUMBERS = re.compile(r"[-+\d.,;|*()edij\s]+", re.I)


def header(titles: Rows, comments: Rows, width: int, notices: list[str]) -> list[str] | None:
    """The names of the `width` columns, from the last line of words that has one for each.

    `titles` and `comments` are the lines above the numbers. The result is None if none of them
    fits. Any doubtful reading is reported in `notices`.
    """
    units = [""] * width
    known = [cells for _, cells in (comments[-1:] + titles)[-2:-1] if any(map(role, cells))]
    if known and titles and _are_units(titles[-1][1], width):
        if set(titles[-1][1]) <= {"", "-"}:
            notices.append(
                f"took line {titles[-1][0]}, which holds only dashes, for a row of units"
            )
        units, titles = titles[-1][1] + units, titles[:-1]
    for row, cells in titles:
        # A damaged row must not pass for a title, or a sample would be lost in silence.
        line = " ".join(cells)
        damaged = STARTS_AS_NUMBER.match(cells[0]) or (cells[0] and MISSING.fullmatch(cells[0]))
        numeric = any(value_of(cell) is not None for cell in cells[1:])
        if row == titles[-1][0] and len(cells) == width and (damaged or numeric):
            numbers_of(row, cells, range(width))
        if damaged and _ONLY_NUMBERS.fullmatch(line) and re.search(r"\d[ij]|[ij]\*?\d", line):
            raise ValueError(
                f"row {row} holds {line[:40]!r}, which is not a row of numbers like the others"
            )
        if damaged or (
            _ONLY_NUMBERS.match(line) and re.match(r"\W*(nan|inf|[ij]\W*\d)", line, re.I)
        ):
            notices.append(f"took line {row}, {line[:40]!r}, for a title")
    for _, cells in [*reversed(titles), *reversed(comments[-1:])]:
        # Units in brackets, in a row of their own or beside the names, are no names.
        names: list[str] = []
        for cell in cells:
            if re.fullmatch(r"\(.*\)|\[.*\]", cell):
                names[-1:] = [f"{name} {cell}" for name in names[-1:]]
            else:
                names.append(cell)
        if any(names) and (len(names) == width or (len(names) == width - 1 > 1)):
            return [
                f"{name} ({unit})" if unit else name
                for name, unit in zip(names, units, strict=False)
            ]
    return None


def _are_units(cells: list[str], width: int) -> bool:
    """Whether `cells` are a row of units, and neither names nor a damaged row of numbers."""
    words = [cell for cell in cells if cell not in ("", "-", "1") and cell[0] not in "(["]
    looks_like_data = any(
        value_of(w) is not None or MISSING.fullmatch(w) or re.match(r"[-+]?\.?\d(?!/)", w)
        for w in words
    )
    return (
        len(cells) <= width
        and not is_data(cells)
        and bool(words or width > 1)
        and not looks_like_data
        and not any(map(role, words))
    )
