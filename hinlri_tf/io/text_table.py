"""Reads a table of numbers from text, as people and spreadsheets write it."""

import codecs
import csv
import dataclasses
import re
import unicodedata

import numpy as np

from hinlri_tf.io.roles import role
from hinlri_tf.support import limits

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CLEAN = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})
# What programs write in place of a number. A spreadsheet's errors look like comments.
_ERROR = r"#(?:n/a|nv\b|[a-z/0]+[!?]|#+(?=[,;\t]))"
_MISSING = re.compile(rf"{_ERROR}|#+|n/?a|null|none|[-?]*", re.I)
_COMMENT = re.compile(rf"((?<!#)(?!{_ERROR})#+|%|//|(?<!\w)!)+", re.I)
_STARTS_AS_NUMBER = re.compile(r"[-+(.]*\d")
_SPACED_COMPLEX = re.compile(
    r"(?<=[\d.]) {0,9}([-+] {0,9}[-+] {0,9}|[-+] {1,9}|\+)"
    r"([\d.]{1,40}(?:[ed][-+]?\d+)?) ?(?:\* ?)?(?:im|i|j)\b",
    re.I,
)
_THOUSANDS = re.compile(r"\d[,.' ]\d{3}[,.' ]\d|\d[' ]\d{3}\b|(?<![\d.])\d{1,3},\d{3}\b")
_ONLY_NUMBERS = re.compile(r"[-+\d.,;|*()edij\s]+", re.I)
_HEAD = 200  # The lines of a long table from which its dialect is learned.
_FORTRAN_PAIR = re.compile(r"\(\s*([-+.\ded]+)\s*,\s*([-+]?)([.\d][-+.\ded]*)\s*\)", re.I)


@dataclasses.dataclass(frozen=True)
class TextTable:
    """Values of shape (rows, columns), the header's names if any, and the first row's line."""

    values: np.ndarray
    names: list[str] | None
    notices: list[str]
    delimiter: str | None
    first: int


def decode(raw: bytes) -> str:
    """Text from bytes. Numbers are the same in every code page, so a guess cannot harm them."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:64]:
        encoding = "utf-16-be" if raw[:64:2].count(0) > raw[1:64:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError("it is not a text file") from error
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is not a text file")
    # Superscripts must not turn into digits, so only widths and spaces are folded.
    if not text.isascii():
        wide = {
            c for c in set(text) if unicodedata.decomposition(c).startswith(("<wide", "<noBreak"))
        }
        text = text.translate({ord(c): unicodedata.normalize("NFKC", c) for c in wide})
    return text.translate(_CLEAN)


def number(cell: str) -> complex | None:
    """The value of `1.5`, `1.5D-3`, `1+2j`, `1 + 2i` or `(1-2j)`, or None for anything else."""
    # Python would read all of these, but (0.5) is how a ledger writes -0.5.
    if "_" in cell or cell.lower() in ("i", "j", "im") or re.fullmatch(r"\([\d. ]+\)", cell):
        return None
    try:
        return complex(cell)
    except ValueError:
        text = re.sub(r"\s*([-+])\s*", r"\1", cell.lower()).replace("+-", "-")
    text = re.sub(r"\*?(im|i)(?=\)?$)", "j", re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text))
    try:
        return complex(text)
    except ValueError:
        return None


def parse(text: str, single_column: bool = False) -> TextTable:
    """Finds the delimiter, the header and the numbers.

    Args:
      text: The file's content.
      single_column: Whether the caller knows that there is one value to a row, so that a comma
        is a decimal mark.
    """
    _check_size(text)
    return _parse_plain(text, single_column) or _parse(text, single_column)


def _check_size(text: str) -> None:
    """Refuses at once a table with more numbers than any field or batch may have."""
    if len(text) < 2 * limits.MAX_POINTS:
        return
    raw = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    marks = np.zeros(256, bool)
    marks[list(b" \t;|\r\n" + b"," * (";" not in text and "\t" not in text))] = True
    parted = marks[raw]
    starts, ends = (
        np.flatnonzero(parted[:-1] > parted[1:]),
        np.flatnonzero((raw == 10) | (raw == 13)),
    )
    counts = np.diff(np.searchsorted(starts, ends), prepend=0, append=starts.size)
    longest = max(counts.max(), np.count_nonzero(counts))
    if longest > limits.MAX_POINTS + _HEAD or starts.size > 2 * limits.MAX_BATCH_SAMPLES:
        raise ValueError(
            f"it holds some {starts.size:.1e} numbers, over the limit of {limits.MAX_POINTS} "
            f"points to a field and {limits.MAX_BATCH_SAMPLES} to a batch"
        )


def _parse_plain(text: str, single_column: bool) -> TextTable | None:
    """A long table by NumPy, if past its header it holds nothing but plain numbers."""
    lines = (
        text.replace("\r\n", "\n").split("\n", _HEAD) if "\r" in text else text.split("\n", _HEAD)
    )
    if len(lines) <= _HEAD or len("\n".join(lines[:_HEAD]).splitlines()) < _HEAD - 1:
        return None
    try:
        head = _parse("\n".join(lines[:_HEAD]), single_column)
        body, delimiter = "\n".join([*lines[head.first - 1 :], ""]), head.delimiter
        odd = body.encode("ascii").translate(None, b"0123456789eE+-.,;| \t\n")
        if odd.translate(None, b'ij()dD"') or odd.count(b"(") != body.count("j)"):
            return None
        if delimiter != "," and "," in body:
            body = body.replace(",", "." if "." not in body else "?")
        for old, new in ("ij", "de", "De"):
            body = body.replace(old, new) if old.encode() in odd else body
        body = body.replace(f"{delimiter}\n", "\n") if f"{delimiter}\n" in body[:9999] else body
        kind = complex if b"i" in odd or b"j" in odd else float
        values = np.loadtxt(body.split("\n"), kind, None, delimiter, ndmin=2, quotechar='"')
    except ValueError:
        return None
    rows = len(head.values)
    if not np.array_equal(values[:rows], head.values) or not np.isfinite(values).all():
        return None
    if len(values) != body.rstrip().count("\n") + 1 or re.search(
        r"(?<![\d.])j", body[: len(body) * (kind is complex)]
    ):
        return None
    return dataclasses.replace(head, values=values if values.imag.any() else values.real)


def _parse(text: str, single_column: bool) -> TextTable:
    lines, comments = _content_lines(text)
    if not lines:
        raise ValueError("it holds no numbers")
    delimiter = _delimiter([line for _, line in lines], single_column)
    rows = [(place, _split(line, delimiter)) for place, line in lines]
    rows = _without_remarks(rows)
    filled = [(place, cells) for place, cells in rows if any(cells)]
    _check_decimal_marks(filled)
    start = next((i for i, (_, cells) in enumerate(filled) if _is_data(cells)), None)
    if start is None:
        raise ValueError(
            f"it holds no row of numbers (line {lines[-1][0]} is {lines[-1][1][:40]!r})"
            + _about_thousands(lines[-1][1])
        )
    body = filled[start:]
    last = max(j for _, cells in body for j, cell in enumerate(cells) if cell)
    filled = [
        (place, cells if any(cells[last + 1 :]) else cells[: last + 1]) for place, cells in filled
    ]
    body = (
        body if any(len(cells) > last + 1 for _, cells in filled[:start][-1:]) else filled[start:]
    )
    width = len(body[0][1])
    above = [(place, _split(line, delimiter)) for place, line in comments if place < body[0][0]]
    notices: list[str] = []
    names = _header(filled[:start], above, width, notices)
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
        for place, cells in rows:
            if not any(cells) and body[0][0] < place < body[-1][0]:
                raise ValueError(f"row {place} has empty cells: fill them in, or delete the row")
    used = _columns_in_use(body, names)
    values = np.array([_row(place, cells, used) for place, cells in body])
    names = names and [names[j] if j < len(names) else "" for j in used]
    return TextTable(
        values if values.imag.any() else values.real, names, notices, delimiter, body[0][0]
    )


_Lines = list[tuple[int, str]]
_Rows = list[tuple[int, list[str]]]


def _content_lines(text: str) -> tuple[_Lines, _Lines]:
    """The numbered lines that have content, and those that are comments."""
    lines, comments = [], []
    for place, line in enumerate(text.splitlines(), 1):
        content, *comment = _COMMENT.split(line, maxsplit=1)
        if content.strip() and line.strip().startswith(content.strip() + "%"):
            content = line  # A percentage, which must not pass for a number.
        if content.strip():
            content = _FORTRAN_PAIR.sub(lambda m: f"{m[1]}{m[2] or '+'}{m[3]}j", content)
            lines.append((place, _SPACED_COMPLEX.sub(_joined, content).strip(" ")))
        elif comment:
            comments.append((place, comment[-1].strip()))
    return lines, comments


def _joined(match: re.Match[str]) -> str:
    return f"{'+-'[match[1].count('-') % 2]}{match[2]}j"


def _delimiter(lines: list[str], single_column: bool) -> str | None:
    """The delimiter of the rows that begin as numbers; None for spaces."""
    sample = [line for line in lines[-200:] if _STARTS_AS_NUMBER.match(line.lstrip("\"' \t,;|"))]
    sample = [re.sub(r'"[^"]*"', "0", line).strip() for line in sample]

    def common(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) > len(sample)

    for candidate in ";|":
        if common(re.escape(candidate)):
            return candidate
    if common("\t") and not common(r",\s*\t|\t\s*,"):
        return "\t"
    one_row = len(sample) == 1
    if common(r"\d +[-+]?\d") or (single_column and not one_row):
        return None
    return "," if any("," in line for line in sample) else None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"it is not a table of numbers ({error})") from error
    cells = [cell.strip().strip("'") for cell in cells]
    return cells if any(cells) or delimiter else ["?"]


def _without_remarks(rows: _Rows) -> _Rows:
    """Drops the last columns if a header names them and they hold words only."""
    body = [cells for _, cells in rows if cells and _STARTS_AS_NUMBER.match(cells[0])]
    width = len(body[0]) if body else 0
    named = any(len(cells) == width and cells[0][:1].isalpha() for _, cells in rows[:20] if cells)

    def is_remark(column: int) -> bool:
        cells = [row[column] if column < len(row) else "0" for row in body]
        return any(cells) and not any(map(_STARTS_AS_NUMBER.match, cells))

    keep = width
    while named and keep > 1 and is_remark(keep - 1):
        keep -= 1
    return rows if keep == width else [(place, cells[:keep]) for place, cells in rows]


def _value(cell: str) -> complex | None:
    return number(cell.replace(",", "."))


def _is_data(cells: list[str]) -> bool:
    return all(_value(cell) is not None for cell in cells if cell)


def _is_lone_name(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].lower() in ("u", "u0", "psi", "value", "field")


def _check_decimal_marks(rows: _Rows) -> None:
    """Refuses a table in which a comma or a point might group thousands."""
    numbers = [(place, cell) for place, cells in rows if _is_data(cells) for cell in cells]
    comma = next((item for item in numbers if "," in item[1]), None)
    point = next((item for item in numbers if "." in item[1]), None)
    if comma and point:
        raise ValueError(
            f"row {comma[0]} has {comma[1]!r} and row {point[0]} has {point[1]!r}: "
            "use one decimal mark, and no thousands separator"
        )


def _header(titles: _Rows, comments: _Rows, width: int, notices: list[str]) -> list[str] | None:
    """The names above the numbers: the last line of words that has one for each column."""
    units = [""] * width
    known = [cells for _, cells in (comments[-1:] + titles)[-2:-1] if any(map(role, cells))]
    if known and titles and _are_units(titles[-1][1], width):
        if set(titles[-1][1]) <= {"", "-"}:
            notices.append(
                f"took line {titles[-1][0]}, which holds only dashes, for a row of units"
            )
        units, titles = titles[-1][1] + units, titles[:-1]
    for place, cells in titles:
        # A damaged row must not pass for a title, or a sample would be lost in silence.
        line = " ".join(cells)
        damaged = _STARTS_AS_NUMBER.match(cells[0]) or (cells[0] and _MISSING.fullmatch(cells[0]))
        numeric = any(_value(cell) is not None for cell in cells[1:])
        if place == titles[-1][0] and len(cells) == width and (damaged or numeric):
            _row(place, cells, range(width))
        if damaged and _ONLY_NUMBERS.fullmatch(line) and re.search(r"\d[ij]|[ij]\*?\d", line):
            raise ValueError(
                f"row {place} holds {line[:40]!r}, which is not a row of numbers like the others"
            )
        if damaged or (
            _ONLY_NUMBERS.match(line) and re.match(r"\W*(nan|inf|[ij]\W*\d)", line, re.I)
        ):
            notices.append(f"took line {place}, {line[:40]!r}, for a title")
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
    words = [cell for cell in cells if cell not in ("", "-", "1") and cell[0] not in "(["]
    lost = any(
        _value(w) is not None or _MISSING.fullmatch(w) or re.match(r"[-+]?\.?\d(?!/)", w)
        for w in words
    )
    return (
        len(cells) <= width
        and not _is_data(cells)
        and bool(words or width > 1)
        and not lost
        and not any(map(role, words))
    )


def _columns_in_use(body: _Rows, names: list[str] | None) -> range:
    """The columns of the table, less those at its sides that have no name and no content."""
    width = len(body[0][1])
    used = [j for j, name in enumerate(names or []) if name]
    used += [j for _, cells in body for j, cell in enumerate(cells[:width]) if cell]
    return range(min(used), max(used) + 1)


def _about_thousands(text: str) -> str:
    return "; if it has thousands separators, remove them" * bool(_THOUSANDS.search(text))


def _row(place: int, cells: list[str], used: range) -> list[complex]:
    if len(cells) <= used[-1] or any(cell for j, cell in enumerate(cells) if j > used[-1]):
        raise ValueError(
            f"the rows are ragged: row {place} has {len(cells)} cells, not {used[-1] + 1}"
            + _about_thousands(",".join(cells))
        )
    values = []
    for column in used:
        cell, where = cells[column], f"row {place}, column {column + 1}"
        value = _value(cell)
        if not cell:
            raise ValueError(f"{where} is an empty cell: every sample needs a value")
        if value is None:
            raise ValueError(
                f"{where} holds {cell[:40]!r}, which is not a number{_about_thousands(cell)}"
            )
        if not np.isfinite(value):
            raise ValueError(f"{where} holds {cell[:40]!r}: NaN and infinite samples are refused")
        values.append(value)
    return values
