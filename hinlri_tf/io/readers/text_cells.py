"""Turns the bytes of a text file into lines, the lines into cells, and the cells into numbers."""

import codecs
import csv
import re
import unicodedata

import numpy as np

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CLEAN = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})
# What programs write in place of a number. A spreadsheet's errors look like comments.
_ERROR = r"#(?:n/a|nv\b|[a-z/0]+[!?]|#+(?=[,;\t]))"
MISSING = re.compile(rf"{_ERROR}|#+|n/?a|null|none|[-?]*", re.I)
_COMMENT = re.compile(rf"((?<!#)(?!{_ERROR})#+|%|//|(?<!\w)!)+", re.I)
STARTS_AS_NUMBER = re.compile(r"[-+(.]*\d")
_SPACED_COMPLEX = re.compile(
    r"(?<=[\d.]) {0,9}([-+] {0,9}[-+] {0,9}|[-+] {1,9}|\+)"
    r"([\d.]{1,40}(?:[ed][-+]?\d+)?) ?(?:\* ?)?(?:im|i|j)\b",
    re.I,
)
_THOUSANDS = re.compile(r"\d[,.' ]\d{3}[,.' ]\d|\d[' ]\d{3}\b|(?<![\d.])\d{1,3},\d{3}\b")
_FORTRAN_PAIR = re.compile(r"\(\s*([-+.\ded]+)\s*,\s*([-+]?)([.\d][-+.\ded]*)\s*\)", re.I)


def decode(raw: bytes) -> str:
    """Decodes a file. A wrong guess of its code page is harmless: digits are the same in all."""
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


_Lines = list[tuple[int, str]]  # Each line's number, from 1, and its text.
Rows = list[tuple[int, list[str]]]  # Each line's number, from 1, and its cells.


def content_lines(text: str) -> tuple[_Lines, _Lines]:
    """The numbered lines that have content, and those that are comments."""
    lines, comments = [], []
    for line_number, line in enumerate(text.splitlines(), 1):
        content, *comment = _COMMENT.split(line, maxsplit=1)
        if content.strip() and line.strip().startswith(content.strip() + "%"):
            content = line  # A percentage, which must not pass for a number.
        if content.strip():
            content = _FORTRAN_PAIR.sub(lambda m: f"{m[1]}{m[2] or '+'}{m[3]}j", content)
            lines.append((line_number, _SPACED_COMPLEX.sub(_joined, content).strip(" ")))
        elif comment:
            comments.append((line_number, comment[-1].strip()))
    return lines, comments


def _joined(match: re.Match[str]) -> str:
    return f"{'+-'[match[1].count('-') % 2]}{match[2]}j"


def find_delimiter(lines: list[str], single_column: bool) -> str | None:
    """The delimiter of the rows that begin as numbers; None for spaces."""
    sample = [line for line in lines[-200:] if STARTS_AS_NUMBER.match(line.lstrip("\"' \t,;|"))]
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


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells."""
    if delimiter is None:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"it is not a table of numbers ({error})") from error
    cells = [cell.strip().strip("'") for cell in cells]
    return cells if any(cells) or delimiter else ["?"]


def value_of(cell: str) -> complex | None:
    """The number in `cell`, in which a comma is a decimal mark; None if it holds no number."""
    return number(cell.replace(",", "."))


def is_data(cells: list[str]) -> bool:
    """Whether every cell that is filled holds a number."""
    return all(value_of(cell) is not None for cell in cells if cell)


def thousands_hint(text: str) -> str:
    """A hint to end an error message with, or "" if `text` shows no thousands separator."""
    return "; if it has thousands separators, remove them" if _THOUSANDS.search(text) else ""


def numbers_of(row: int, cells: list[str], used: range) -> list[complex]:
    """The numbers in the `used` columns of the file's line `row`. Anything else is refused."""
    if len(cells) <= used[-1] or any(cell for j, cell in enumerate(cells) if j > used[-1]):
        raise ValueError(
            f"the rows are ragged: row {row} has {len(cells)} cells, not {used[-1] + 1}"
            + thousands_hint(",".join(cells))
        )
    values = []
    for column in used:
        cell, where = cells[column], f"row {row}, column {column + 1}"
        value = value_of(cell)
        if not cell:
            raise ValueError(f"{where} is an empty cell: every sample needs a value")
        if value is None:
            raise ValueError(
                f"{where} holds {cell[:40]!r}, which is not a number{thousands_hint(cell)}"
            )
        if not np.isfinite(value):
            raise ValueError(f"{where} holds {cell[:40]!r}: NaN and infinite samples are refused")
        values.append(value)
    return values
