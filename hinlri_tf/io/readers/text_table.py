"""Reads a table of numbers from text, as people and spreadsheets write it."""

import dataclasses
import pathlib
import re

import numpy as np

from hinlri_tf.io.readers.roles import role
from hinlri_tf.io.readers.text_cells import (
    STARTS_AS_NUMBER,
    Rows,
    content_lines,
    decode,
    find_delimiter,
    is_data,
    numbers_of,
    split,
    thousands_hint,
)
from hinlri_tf.io.readers.text_header import header

_MAX_POINTS = 2**22  # The most points that a field in a text file may have.
_HEAD = 200  # The number of lines from which the format of a long table is learned.


@dataclasses.dataclass(frozen=True)
class TextTable:
    """A table's values (rows, columns), any column names, and the line number of its first row."""

    values: np.ndarray
    names: list[str] | None
    notices: list[str]
    delimiter: str | None
    first: int


def read(file: pathlib.Path, single_column: bool = False) -> TextTable:
    """Finds the delimiter, the header and the numbers of a text `file`.

    With `single_column`, the caller knows that a row has one value, so a comma is a decimal mark.
    """
    raw = file.read_bytes()
    if re.match(rb"\x80[\x02-\x05]", raw):
        raise ValueError("it is a pickle, and pickles are never loaded")
    text = decode(raw)
    _check_size(text)
    return _parse_plain(text, single_column) or _parse(text, single_column)


def _check_size(text: str) -> None:
    """Refuses at once a table with more numbers than any field or batch may have."""
    if len(text) < 2 * _MAX_POINTS:
        return
    raw = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    marks = np.zeros(256, bool)
    marks[list(b" \t;|\r\n" + b"," * (";" not in text and "\t" not in text))] = True
    is_separator = marks[raw]
    starts = np.flatnonzero(is_separator[:-1] > is_separator[1:])
    ends = np.flatnonzero((raw == 10) | (raw == 13))
    counts = np.diff(np.searchsorted(starts, ends), prepend=0, append=starts.size)
    longest = max(counts.max(), np.count_nonzero(counts))
    if longest > _MAX_POINTS + _HEAD or starts.size > 8 * _MAX_POINTS:
        raise ValueError(
            f"it holds some {starts.size:.1e} numbers, over the limit of {_MAX_POINTS} points to "
            f"a field and {4 * _MAX_POINTS} to a batch in a text file"
        )


def _parse_plain(text: str, single_column: bool) -> TextTable | None:
    """Reads a long table quickly with NumPy; None unless its body holds only plain numbers."""
    lines = (
        text.replace("\r\n", "\n").split("\n", _HEAD) if "\r" in text else text.split("\n", _HEAD)
    )
    if len(lines) <= _HEAD or len("\n".join(lines[:_HEAD]).splitlines()) < _HEAD - 1:
        return None
    try:
        head = _parse("\n".join(lines[:_HEAD]), single_column)
        body, delimiter = "\n".join([*lines[head.first - 1 :], ""]), head.delimiter
        unusual = body.encode("ascii").translate(None, b"0123456789eE+-.,;| \t\n")
        if unusual.translate(None, b'ij()dD"') or unusual.count(b"(") != body.count("j)"):
            return None
        if delimiter != "," and "," in body:
            body = body.replace(",", "." if "." not in body else "?")
        for old, new in ("ij", "de", "De"):
            body = body.replace(old, new) if old.encode() in unusual else body
        body = body.replace(f"{delimiter}\n", "\n") if f"{delimiter}\n" in body[:9999] else body
        kind = complex if b"i" in unusual or b"j" in unusual else float
        values = np.loadtxt(body.split("\n"), kind, None, delimiter, ndmin=2, quotechar='"')
    except ValueError:
        return None
    rows = len(head.values)
    if not np.array_equal(values[:rows], head.values) or not np.isfinite(values).all():
        return None
    if len(values) != body.rstrip().count("\n") + 1:
        return None
    if kind is complex and re.search(r"(?<![\d.])j", body):
        return None
    return dataclasses.replace(head, values=values if values.imag.any() else values.real)


def _parse(text: str, single_column: bool) -> TextTable:
    """Reads any table, cell by cell."""
    lines, comments = content_lines(text)
    if not lines:
        raise ValueError("it holds no numbers")
    delimiter = find_delimiter([line for _, line in lines], single_column)
    rows = [(row, split(line, delimiter)) for row, line in lines]
    rows = _without_remarks(rows)
    filled = [(row, cells) for row, cells in rows if any(cells)]
    _check_decimal_marks(filled)
    start = next((i for i, (_, cells) in enumerate(filled) if is_data(cells)), None)
    if start is None:
        raise ValueError(
            f"it holds no row of numbers (line {lines[-1][0]} is {lines[-1][1][:40]!r})"
            + thousands_hint(lines[-1][1])
        )
    body = filled[start:]
    last = max(j for _, cells in body for j, cell in enumerate(cells) if cell)
    filled = [
        (row, cells if any(cells[last + 1 :]) else cells[: last + 1]) for row, cells in filled
    ]
    body = (
        body if any(len(cells) > last + 1 for _, cells in filled[:start][-1:]) else filled[start:]
    )
    width = len(body[0][1])
    above = [(row, split(line, delimiter)) for row, line in comments if row < body[0][0]]
    notices: list[str] = []
    names = header(filled[:start], above, width, notices)
    if (
        delimiter == ","
        and width == 2
        and names is None
        and start
        and _is_lone_name(filled[start - 1][1])
    ):
        raise ValueError(
            f"line {filled[start - 1][0]} names one column, but the rows have two: if the commas "
            "are decimal marks, give columns=u; otherwise name both columns"
        )
    if width > 1 and not (names and any(role(name) in ("x", "t") for name in names)):
        # With no x to show a gap, a row of empty cells may be a lost sample.
        for row, cells in rows:
            if not any(cells) and body[0][0] < row < body[-1][0]:
                raise ValueError(f"row {row} has empty cells: fill them in, or delete the row")
    used = _columns_in_use(body, names)
    values = np.array([numbers_of(row, cells, used) for row, cells in body])
    names = names and [names[j] if j < len(names) else "" for j in used]
    return TextTable(
        values if values.imag.any() else values.real, names, notices, delimiter, body[0][0]
    )


def _without_remarks(rows: Rows) -> Rows:
    """Drops the last columns if a header names them and they hold words only."""
    body = [cells for _, cells in rows if cells and STARTS_AS_NUMBER.match(cells[0])]
    width = len(body[0]) if body else 0
    named = any(len(cells) == width and cells[0][:1].isalpha() for _, cells in rows[:20] if cells)

    def is_remark(column: int) -> bool:
        cells = [row[column] if column < len(row) else "0" for row in body]
        return any(cells) and not any(map(STARTS_AS_NUMBER.match, cells))

    keep = width
    while named and keep > 1 and is_remark(keep - 1):
        keep -= 1
    return rows if keep == width else [(line_number, cells[:keep]) for line_number, cells in rows]


def _is_lone_name(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].lower() in ("u", "u0", "psi", "value", "field")


def _check_decimal_marks(rows: Rows) -> None:
    """Refuses a table in which a comma or a point might group thousands."""
    numbers = [(row, cell) for row, cells in rows if is_data(cells) for cell in cells]
    comma = next((item for item in numbers if "," in item[1]), None)
    point = next((item for item in numbers if "." in item[1]), None)
    if comma and point:
        raise ValueError(
            f"row {comma[0]} has {comma[1]!r} and row {point[0]} has {point[1]!r}: "
            "use one decimal mark, and no thousands separator"
        )


def _columns_in_use(body: Rows, names: list[str] | None) -> range:
    """The columns of the table, less those at its sides that have no name and no content."""
    width = len(body[0][1])
    used = [j for j, name in enumerate(names or []) if name]
    used += [j for _, cells in body for j, cell in enumerate(cells[:width]) if cell]
    return range(min(used), max(used) + 1)
