"""Reads the table of a function of one variable, such as an operator, a spectrum or a drive."""

import pathlib
import re

import numpy as np

from hinlri_tf.io.readers import array_files, text_table, user_file
from hinlri_tf.io.readers.roles import rises_evenly, role
from hinlri_tf.support.files import PathLike

_LAYOUT = "points, value or points, re, im"
# The names that mark the column of points, the surest first. T and tau are as often values.
_POINTS = [
    re.compile(rf"\W*({names})\W*($|[(\[/])", re.I)
    for names in ("k|kx|k_x|wave[ _]?numbers?", "x|points?|position", "(?-i:t)|times?")
]
_UNCERTAINTY = re.compile(r"err|uncert|std|sigma|\u03c3|\u00b1", re.I)


def read_table(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """Reads (points, values) from columns that are points, value or points, re, im.

    The columns are known by their names where those tell, and otherwise by that order.
    """
    with user_file.reading(path, [*array_files.READERS, *user_file.TEXT_SUFFIXES]) as file:
        names, columns, is_ordered = _columns(file)
        if len(columns) not in (2, 3):
            raise ValueError(f"a table has the columns {_LAYOUT}, but this has {len(columns)}")
        if len({column.shape for column in columns}) > 1:
            raise ValueError("its columns must be equally long")
        if not np.isfinite(columns).all():
            raise ValueError("it holds NaN or an infinity")
        order = _order(names or [""] * len(columns), columns, is_ordered)
        points, *values = (columns[i] for i in order)
        if points.imag.any():
            raise ValueError(f"its points are complex: the columns must be {_LAYOUT}")
    return points.real, values[0] + 1j * values[1] if values[1:] else values[0]


def _columns(file: pathlib.Path) -> tuple[list[str], list[np.ndarray], bool]:
    """A file's column names (none unless all have one), its columns, and whether order counts.

    The order of separate arrays does not count: MATLAB and HDF5 sort them by name.
    """
    if file.suffix.lower() in user_file.TEXT_SUFFIXES:
        table = text_table.read(file)
        names, columns = table.names or [], list(table.values.T)
        # pandas writes the rows' numbers first, under an empty name.
        has_index = len(names) == len(columns) > 2 and names[0].lower() in ("", "index")
        if has_index and np.all(np.diff(columns[0]) == 1) and columns[0][0] in (0, 1):
            names, columns = names[1:], columns[1:]
        return names if len(names) == len(columns) else [], columns, True
    arrays = {name: x for name, x in array_files.read(file)[0].items() if x.size > 1}
    rows = [np.atleast_2d(np.squeeze(x)) for x in arrays.values()]
    if any(x.ndim > 2 for x in rows):
        raise ValueError(f"it has an array of three or more axes, but a table is {_LAYOUT}")
    columns = [column for x in rows for column in (x if len(x) < 4 else x.T)]
    are_separate = len(arrays) == len(columns)
    return list(arrays) if are_separate else [], columns, not are_separate


def _order(names: list[str], columns: list[np.ndarray], is_ordered: bool) -> list[int]:
    """The indices of the points and the value, or of the points and the value's two parts."""
    roles = [role(name) for name in names]
    matches = ([i for i, name in enumerate(names) if x.match(name)] for x in _POINTS)
    named = next(filter(None, matches), [])
    if not named and roles[0] == "u" and "val" not in names[0].lower() and _is_sorted(columns[0]):
        named = [0]  # The columns u, f are a function of the field.
    if named[1:] or "phase" in roles or roles.count("re") + roles.count("im") > 2:
        raise ValueError(f"its columns must be {_LAYOUT}, not {', '.join(names)}")
    if len(names) == 2 and "im" in roles:
        raise ValueError("it has an imaginary part alone: give points, re, im")
    ranks = [
        0 if i in named else {"u": 1, "re": 1, "im": 2}.get(x or "") for i, x in enumerate(roles)
    ]
    # A column whose name says nothing takes the first place that is left.
    free = iter(sorted({0, 1, 2}.difference(ranks)))
    places = [next(free) if rank is None else rank for rank in ranks]
    points, value, *imaginary = order = sorted(range(len(names)), key=places.__getitem__)
    if imaginary and _UNCERTAINTY.search(names[imaginary[0]]):
        raise ValueError(
            f"its {names[imaginary[0]]} would be taken for an imaginary part: leave it out, "
            "or name it im"
        )
    is_sure = named or rises_evenly(columns[points]) or (is_ordered and _is_sorted(columns[points]))
    if not is_sure and rises_evenly(columns[value]):
        raise ValueError(
            f"{names[value] or f'column {value + 1}'} looks more like the points than "
            f"{names[points] or f'column {points + 1}'} does: name the points x or k"
        )
    return order


def _is_sorted(column: np.ndarray) -> bool:
    steps = np.diff(column.real.astype(float))
    return bool(np.all(steps > 0) or np.all(steps < 0))
