"""Small tables, for the terminal and for files."""

import csv
import dataclasses
import io
import math
import re
from collections.abc import Sequence

from hinlri_tf.support import files

Cell = str | int | float


def cell_text(value: Cell) -> str:
    """A cell as text, with a float to two digits. NaN or infinity marks a run that diverged."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "diverges"
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{float(f'{value:.2g}'):g}"
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.1e}")


def step_text(octave: float) -> str:
    """The step size 2^-octave, as text."""
    return f"2^-{octave:g}"


@dataclasses.dataclass
class Table:
    """Rows of cells under a title and column names, and any sentence to stand below them."""

    title: str
    columns: Sequence[str]
    rows: list[Sequence[Cell]] = dataclasses.field(default_factory=list)
    finding: str = ""

    def add(self, *cells: Cell) -> None:
        """Appends a row."""
        self.rows.append(cells)

    def markdown(self) -> str:
        """The table in Markdown, aligned so that it also reads well as plain text."""
        lines = [list(self.columns), *([cell_text(cell) for cell in row] for row in self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        padded = (" | ".join(map(str.ljust, line, widths)) for line in lines)
        text = f"{self.title}\n\n" + "".join(f"| {line} |\n" for line in padded)
        return f"{text}\n{self.finding}\n" if self.finding else text

    def csv(self) -> str:
        """The table as CSV, with numbers in full."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([self.columns, *self.rows])
        return text.getvalue()


def markdown(tables: Sequence[Table]) -> str:
    """The Markdown of several tables, one after another."""
    return "\n".join(table.markdown() for table in tables)


def save(tables: Sequence[Table], stem: files.PathLike, preface: str = "") -> None:
    """Writes STEM.csv (further tables as STEM_2.csv and so on) and, last, STEM.md."""
    for number, table in enumerate(tables, 1):
        files.write_text(f"{stem}{f'_{number}' if number > 1 else ''}.csv", table.csv())
    files.write_text(f"{stem}.md", preface + markdown(tables))
