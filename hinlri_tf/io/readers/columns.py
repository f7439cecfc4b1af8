"""Decides what the columns or the rows of a table mean."""

import re
from typing import NamedTuple

import numpy as np

from hinlri_tf.io.readers import roles
from hinlri_tf.io.readers.roles import CHOICES, LAYOUTS, rises_evenly, role
from hinlri_tf.support import limits


class ReadOptions(NamedTuple):
    """The keywords of `read_field`, and the list that gathers notices for its caller."""

    columns: str | None
    key: str | None
    snapshot: int | None
    dimension: int
    notices: list[str]


def named_columns(
    values: np.ndarray, header: list[str] | None, options: ReadOptions
) -> tuple[np.ndarray, list[str] | None, ReadOptions]:
    """The arguments of `from_table`, with only those columns that the caller chose by name.

    `options.key` names the field's column. `options.columns` may name that column and its axis, or
    the field's two parts.
    """
    names, asked = header or [], [x.strip() for x in (options.columns or "-").split(",")]
    indices = {re.sub(r"\s*[(\[].*", "", name): i for i, name in enumerate(names)}
    indices |= {name: i for i, name in enumerate(names)}
    by_lower_case = {name.lower(): i for name, i in indices.items()}
    wanted = (name for name in (*asked, options.key or "") if name.lower() in by_lower_case)
    indices = {name: by_lower_case[name.lower()] for name in wanted} | indices
    if names and options.key and options.key not in indices:
        options.notices.append(f"no column is named {options.key}, so the key was not used")
    is_positional = len(asked) == values.shape[1] and all(x == "-" or role(x) for x in asked)
    if is_positional or not options.columns or not set(asked) <= set(indices):
        if options.columns or options.key not in indices:
            return values, header, options
        asked = [options.key]
    chosen = {indices[name]: role(names[indices[name]]) and names[indices[name]] for name in asked}
    *first, last = chosen
    if not first and role(names[last]) != "power":
        chosen[last] = "u"
    chosen[last] = chosen[last] or "u"
    chosen |= {index: chosen[index] or "x" for index in first}
    if not {"x", "t"} & {role(name or "") for name in chosen.values()}:
        chosen |= {i: x for i, x in enumerate(names) if role(x) in ("x", "t") and i not in chosen}
    labels = [name or "" for name in chosen.values()]
    return values[:, list(chosen)], labels, options._replace(columns=None)


def from_table(
    values: np.ndarray, names: list[str] | None, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """The field in a table of `values`, (rows, columns), and its x or None."""
    (rows, width), columns = values.shape, options.columns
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
        return _from_columns(values, names or [], found, options)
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
    values: np.ndarray, names: list[str], found: list[str | None], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """The field and its x or None, from columns whose `names` have the roles `found`."""
    # In a fibre, time is the field's axis. A column of time beside one of x is ignored.
    time = None if "x" in found else "x"
    found = [time if r == "t" else r for r in found]
    if options.columns is None and len(found) == 2 and set(found) == {"x", None}:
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
            f"the columns are named {', '.join(names)}: say which to take, as in key={names[-1]} "
            f"or {CHOICES}"
        )
    if options.columns is None and "x" not in parts:
        for number, (r, column) in enumerate(zip(found, values.T, strict=False), 1):
            is_row_counter = np.array_equal(column - column[0], np.arange(column.size))
            if r is None and rises_evenly(column) and not is_row_counter:
                raise ValueError(
                    f"column {number} looks like x but has another name: "
                    f"rename it, or give {CHOICES}"
                )
    x = parts.pop("x")[1] if "x" in parts else None
    return roles.combined(parts, options.notices), x


def one_time(u: np.ndarray, axis: int, options: ReadOptions) -> np.ndarray:
    """The snapshot `options.snapshot` along `axis` of `u`, or all of `u` if none is asked for."""
    if options.snapshot is None:
        return u
    if u.ndim == 1:
        raise ValueError("it holds only one time: leave snapshot out")
    if not -u.shape[axis] <= options.snapshot < u.shape[axis]:
        raise ValueError(f"snapshot must be from 0 to {u.shape[axis] - 1}, not {options.snapshot}")
    return np.array(np.moveaxis(u, axis, 0)[options.snapshot])
