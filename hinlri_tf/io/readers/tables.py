"""Reads a function of the wavenumber, such as an operator or a spectrum."""

import pathlib
import re

import numpy as np

from hinlri_tf.io.readers import array_files, text_cells, text_table
from hinlri_tf.io.readers.roles import role
from hinlri_tf.support.files import PathLike

_WAVENUMBER = re.compile(r"\W*(k|kx|k_x|wave[ _]?numbers?)\W*($|[(\[/])", re.I)


def read_table(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """Reads (k, values) from the columns k, value or k, re, im: by name, or else in that order."""
    file = pathlib.Path(path).expanduser()
    try:
        names, columns = _columns(file)
        if len(columns) not in (2, 3):
            raise ValueError("a table has the columns k, value or k, re, im")
        k, *values = (columns[i] for i in _order(names or [""] * len(columns)))
        if any(column.shape != k.shape or k.ndim != 1 for column in values):
            raise ValueError("its columns must be equally long")
        if not np.isfinite([k, *values]).all():
            raise ValueError("it holds NaN or an infinity")
    except (ValueError, OSError) as error:
        raise ValueError(
            f"cannot read {file}: {getattr(error, 'strerror', None) or error}"
        ) from error
    return k.real, values[0] + 1j * values[1] if values[1:] else values[0]


def _columns(file: pathlib.Path) -> tuple[list[str], list[np.ndarray]]:
    """A file's column names (none unless every column has one) and its columns."""
    if file.suffix.lower() in text_table.SUFFIXES:
        table = text_table.parse(text_cells.decode(file.read_bytes()))
        names, columns = table.names or [], list(table.values.T)
    elif file.suffix.lower() in array_files.READERS:
        arrays = array_files.read(file)[0]
        rows = [np.atleast_2d(np.squeeze(x)) for x in arrays.values()]
        names, columns = list(arrays), [c for x in rows for c in (x if len(x) < 4 else x.T)]
    else:
        raise ValueError(f"use one of {', '.join([*array_files.READERS, *text_table.SUFFIXES])}")
    return names if len(names) == len(columns) else [], columns


def _order(names: list[str]) -> list[int]:
    """The column indices of k and the value, or of k and the value's real and imaginary parts."""
    roles = ["k" if _WAVENUMBER.match(name) else role(name) for name in names]
    if roles.count("k") > 1 or "phase" in roles or roles.count("re") + roles.count("im") > 2:
        raise ValueError(f"its columns must be k, value or k, re, im, not {', '.join(names)}")
    if len(names) == 2 and "im" in roles:
        raise ValueError("it has an imaginary part alone: give k, re, im")
    # A column whose name says nothing takes the first place that is left.
    ranks = {"k": 0, "u": 1, "re": 1, "im": 2}
    free = iter(sorted({0, 1, 2} - {ranks.get(found or "") for found in roles}))
    places = [ranks[found] if found in ranks else next(free) for found in roles]
    return sorted(range(len(names)), key=places.__getitem__)
