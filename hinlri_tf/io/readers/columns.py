"""What the columns or the rows of a table mean."""

from typing import NamedTuple

import numpy as np

from hinlri_tf.io.readers import roles
from hinlri_tf.io.readers.roles import CHOICES, LAYOUTS, rises_evenly, role
from hinlri_tf.support import limits


class Wishes(NamedTuple):
    """The caller's keywords, and the notices that are gathered for the caller."""

    columns: str | None
    key: str | None
    snapshot: int | None
    dimension: int
    notices: list[str]


def from_table(
    values: np.ndarray, names: list[str] | None, wishes: Wishes
) -> tuple[np.ndarray, np.ndarray | None]:
    """The field, and its x if the table has one."""
    (rows, width), columns = values.shape, wishes.columns
    if columns in ("rows", "fields"):
        return values if columns == "rows" else values.T, None
    if columns is not None:
        names = [name.strip() for name in columns.split(",")]
        if any(name != "-" and not role(name) for name in names):
            raise ValueError(f"columns={columns} is not understood: write {CHOICES}")
        if len(names) == rows != width:
            values, width = values.T, rows
        if len(names) != width:
            raise ValueError(f"columns={columns} names {len(names)} columns, but there are {width}")
    found = [role(name) for name in names or []]
    if width == 1 and found[:1] != ["power"]:
        if names and found[0] in ("x", "t", "im", "phase"):
            raise ValueError(f"its only column is {names[0]!r}: the field is missing")
        return values[:, 0], None
    if any(found):
        return _from_columns(values, names or [], found, wishes)
    if rows == 1:
        return values[0], None
    if width < limits.MIN_POINTS or (rows < limits.MIN_POINTS and rises_evenly(values[0])):
        count, kind = (width, "columns") if width < limits.MIN_POINTS else (rows, "rows")
        raise ValueError(
            f"which is meant by its {count} unnamed {kind}? Name them in a header, or give "
            f"{CHOICES} (columns=u if the commas are decimal marks)"
        )
    if rows > width:
        raise ValueError(
            f"it has {rows} rows of {width}: give columns=rows if each row is a field, or "
            "columns=fields if each column is; snapshot then takes one of them"
        )
    return values, None


def _from_columns(
    values: np.ndarray, names: list[str], found: list[str | None], wishes: Wishes
) -> tuple[np.ndarray, np.ndarray | None]:
    # In a fibre, time is the axis. Beside x, it only dates the field.
    time = None if "x" in found else "x"
    found = [time if r == "t" else r for r in found]
    if wishes.columns is None and len(found) == 2 and set(found) == {"x", None}:
        found[found.index(None)] = "u"
    # A modulus or a phase beside a whole field only repeats it.
    whole = {"re", "im"} <= set(found) or ("u" in found and "phase" not in found)
    if whole:
        found = [r if r in ("x", "u", "re", "im") else None for r in found]
    parts = {
        r: (name, column) for r, name, column in zip(found, names, values.T, strict=False) if r
    }
    if len(parts) < len(found) - found.count(None) or set(parts) - {"x"} not in LAYOUTS:
        raise ValueError(
            f"the columns are named {', '.join(names)}: say which to take, as in {CHOICES}"
        )
    if wishes.columns is None and "x" not in parts:
        for number, (r, column) in enumerate(zip(found, values.T, strict=False), 1):
            counts = np.array_equal(column - column[0], np.arange(column.size))
            if r is None and rises_evenly(column) and not counts:
                raise ValueError(
                    f"column {number} looks like x but has another name: "
                    f"rename it, or give {CHOICES}"
                )
    x = parts.pop("x")[1] if "x" in parts else None
    return roles.combined(parts, wishes.notices), x


def one_time(u: np.ndarray, axis: int, wishes: Wishes) -> np.ndarray:
    """The snapshot that was asked for, if any was."""
    if wishes.snapshot is None:
        return u
    if u.ndim == 1:
        raise ValueError("it holds only one time: leave snapshot out")
    if not -u.shape[axis] <= wishes.snapshot < u.shape[axis]:
        raise ValueError(f"snapshot must be from 0 to {u.shape[axis] - 1}, not {wishes.snapshot}")
    return np.take(u, wishes.snapshot, axis)
