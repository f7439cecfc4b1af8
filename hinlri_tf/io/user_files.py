"""Reads a user's field from a file, and works out what its columns or arrays mean."""

import dataclasses
import pathlib
import re
from typing import NamedTuple

import numpy as np

from hinlri_tf.io import array_files, coordinates, roles, text_table
from hinlri_tf.io.roles import CHOICES, LAYOUTS, rises_evenly, role
from hinlri_tf.solver import arguments
from hinlri_tf.support import limits
from hinlri_tf.support.files import PathLike

_TEXT = (".csv", ".tsv", ".txt", ".dat")
_MAX_TEXT_BYTES = 2**28


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """A field read from a file.

    Attributes:
      u: The samples, (N,) or (batch, N), float64 or complex128.
      length: The period, if the file has x or the caller gave one; otherwise None.
      origin: The position of the first sample.
      notices: What the reader changed or chose, for the user to see.
    """

    u: np.ndarray
    length: float | None = None
    origin: float = 0.0
    notices: tuple[str, ...] = ()


class _Wishes(NamedTuple):
    columns: str | None
    key: str | None
    snapshot: int | None
    dimension: int
    notices: list[str]


def read_field(
    path: PathLike,
    *,
    columns: str | None = None,
    key: str | None = None,
    length: float | None = None,
    snapshot: int | None = None,
    dimension: int = 1,
) -> Field:
    """Reads a .npy, .npz, .mat, .csv, .tsv, .txt or .dat file.

    Args:
      path: The file.
      columns: What the columns hold, where no header says so: for example "x,u", "re,im" or
        "t,power,phase", with "-" for one to skip. "rows" or "fields" says that each row, or each
        column, is a field.
      key: The array to take from a .npz or .mat file that holds several.
      length: The period, which is checked against the file's x.
      snapshot: The time to take from a space-time array, counted from 0.
      dimension: The field's number of axes. With 2 or 3, its coordinates are not read.

    Raises:
      ValueError: The file cannot be read, or could mean more than one thing.
    """
    file = pathlib.Path(path).expanduser()
    if snapshot is not None:
        snapshot = arguments.count("snapshot", snapshot, -(2**31), 2**31)
    wishes = _Wishes(columns, key, snapshot, arguments.count("dimension", dimension, 1, 3), [])
    try:
        with np.errstate(all="ignore"):
            return _placed(*_read(file, wishes), length, wishes)
    except ValueError as error:
        raise ValueError(f"cannot read {file}: {error}") from error
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from error


def read_table(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """An operator's wavenumbers and values, from columns k, value or k, re, im, or from arrays."""
    file = pathlib.Path(path).expanduser()
    try:
        if file.suffix.lower() in _TEXT:
            columns = list(text_table.parse(text_table.decode(file.read_bytes())).values.T)
        elif file.suffix.lower() in array_files.READERS:
            arrays = {name: np.squeeze(x) for name, x in array_files.read(file)[0].items()}
            columns = (
                [arrays.pop("k"), *arrays.values()]
                if "k" in arrays
                else [
                    c
                    for x in arrays.values()
                    for c in np.atleast_2d(x if len(x.shape) < 2 or len(x) < 4 else x.T)
                ]
            )
        else:
            raise ValueError(f"use one of {', '.join([*array_files.READERS, *_TEXT])}")
        if len(columns) not in (2, 3):
            raise ValueError("an operator's table has the columns k, value or k, re, im")
    except (ValueError, OSError) as error:
        raise ValueError(
            f"cannot read {file}: {getattr(error, 'strerror', None) or error}"
        ) from error
    return columns[0].real, columns[1] + 1j * columns[2] if columns[2:] else columns[1]


def _read(file: pathlib.Path, wishes: _Wishes) -> tuple[np.ndarray, np.ndarray | None]:
    """The field, and its x if the file has one."""
    suffix, size = file.suffix.lower(), file.stat().st_size
    if suffix not in (*_TEXT, *array_files.READERS):
        pickled = "pickles are never loaded; " * (suffix in (".pkl", ".pickle"))
        raise ValueError(f"{pickled}use one of {', '.join([*array_files.READERS, *_TEXT])}")
    limit = _MAX_TEXT_BYTES if suffix in _TEXT else limits.MAX_FILE_BYTES
    if size > limit or not file.is_file():
        raise ValueError(
            f"it is over the limit of {limit} bytes" if size > limit else "it is not a file"
        )
    if suffix not in _TEXT:
        return _from_arrays(*array_files.read(file), wishes)
    raw = file.read_bytes()
    if re.match(rb"\x80[\x02-\x05]", raw):
        raise ValueError("it is a pickle, and pickles are never loaded")
    table = text_table.parse(text_table.decode(raw), single_column=wishes.columns == "u")
    wishes.notices.extend(table.notices)
    if wishes.dimension > 1:
        return table.values, None
    u, x = _from_table(table.values, table.names, wishes)
    return _one_time(u, 0, wishes), x


def _from_table(
    values: np.ndarray, names: list[str] | None, wishes: _Wishes
) -> tuple[np.ndarray, np.ndarray | None]:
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
    values: np.ndarray, names: list[str], found: list[str | None], wishes: _Wishes
) -> tuple[np.ndarray, np.ndarray | None]:
    # In a fibre, time is the axis. Beside x, it only dates the field.
    found = [(None if "x" in found else "x") if r == "t" else r for r in found]
    if wishes.columns is None and len(found) == 2 and set(found) == {"x", None}:
        found[found.index(None)] = "u"
    # A modulus or a phase beside a whole field only repeats it.
    whole = (
        {"re", "im"}
        if {"re", "im"} <= set(found)
        else {"u"}
        if "u" in found and "phase" not in found
        else None
    )
    found = [r if not whole or r in (*whole, "x", "u", "re", "im") else None for r in found]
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


def _from_arrays(
    arrays: dict[str, np.ndarray], others: dict[str, str], wishes: _Wishes
) -> tuple[np.ndarray, np.ndarray | None]:
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.size > 1}
    used = _chosen(arrays, others, wishes.key)
    u = roles.combined({r: (name, arrays[name]) for r, name in used.items()}, wishes.notices)
    if wishes.dimension > 1:
        return (_one_time(u, 0, wishes) if u.ndim > wishes.dimension else u), None
    axes = {
        r: name for name in arrays if (r := role(name)) in ("x", "t") and name not in used.values()
    }
    x, t = (arrays[axes[r]] if r in axes else None for r in "xt")
    if (
        x is None
        and t is not None
        and t.ndim == 1
        and wishes.snapshot is None
        and t.size == u.shape[-1]
    ):
        x, t, axes["x"] = t, None, axes["t"]
    if (
        x is not None
        and t is not None
        and u.shape[-2:] == (t.size, x.size)
        and (used, axes["t"]) == ({"u": "u"}, "t")
    ):
        if wishes.snapshot is None:
            wishes.notices.append(f"took the last snapshot, t = {t[-1]:g}, of a stored solution")
        return _one_time(
            u,
            u.ndim - 2,
            wishes._replace(snapshot=-1 if wishes.snapshot is None else wishes.snapshot),
        ), x
    if u.ndim > 2:
        raise ValueError(
            f"the field has shape {u.shape}, but must be (N,) or (batch, N); "
            "for more axes give length one number for each"
        )
    if u.ndim == 2:
        u, x = _from_matrix(u, x, t, wishes)
    for name, array in arrays.items() if x is None else ():
        if name not in used.values() and array.size - u.shape[-1] in (0, 1) and rises_evenly(array):
            wishes.notices.append(
                f"{name} looks like the field's axis, but was not used: name it x, or give length"
            )
    return _one_time(u, 0, wishes), x


def _chosen(
    arrays: dict[str, np.ndarray], others: dict[str, str], key: str | None
) -> dict[str, str]:
    """The name of the array for each part of the field."""
    for name, kind in others.items():
        if name == key or (key is None and role(name) == "u" and "u" not in map(role, arrays)):
            raise ValueError(
                f"its {name} is a {kind}, not an array of numbers: "
                "save the field itself, or give key"
            )
    if key is not None and key not in arrays:
        raise ValueError(f"it has no array {key!r}; it has {', '.join(arrays) or 'none'}")
    named = {role(name): name for name in arrays}
    for layout in [] if key else LAYOUTS:
        if len(layout) == 2 and layout <= set(named) and ("re" in layout or "u" not in named):
            return {r: named[r] for r in sorted(layout)}
    rest = [name for name in arrays if role(name) not in ("x", "im")]
    rest = [name for name in rest if role(name) != "t"] or rest
    choices = [key] if key else [name for name in rest if role(name) == "u"] or rest
    if len(choices) != 1:
        raise ValueError(
            f"it has {', '.join(choices) or 'no array of numbers'}: "
            "give key to say which is the field"
        )
    return {"power" if not key and role(choices[0]) == "power" else "u": choices[0]}


def _from_matrix(
    u: np.ndarray, x: np.ndarray | None, t: np.ndarray | None, wishes: _Wishes
) -> tuple[np.ndarray, np.ndarray | None]:
    """Fields as rows. The axis that matches x is space."""
    if wishes.columns is None and x is not None and x.size in u.shape:
        dated = t is not None and sorted(u.shape) == sorted((t.size, x.size))
        if dated and wishes.snapshot is None:
            raise ValueError(
                f"it holds the field at {u.size // x.size} times: "
                "take one with --snapshot=K, counted from 0, "
                "or all as a batch with columns=rows or columns=fields"
            )
        if u.shape[0] == u.shape[1] and wishes.snapshot is not None:
            raise ValueError(
                "both axes match x: give columns=rows if each row is a time, or else columns=fields"
            )
        if u.shape[1] == x.size or wishes.snapshot is not None:
            return u if u.shape[1] == x.size else u.T, x
    if (
        wishes.columns is None
        and x is None
        and t is not None
        and wishes.snapshot is not None
        and u.shape.count(t.size) == 1
    ):
        return u if u.shape[0] == t.size else u.T, None
    u, own = _from_table(u, None, wishes)
    return u, x if own is None else own


def _one_time(u: np.ndarray, axis: int, wishes: _Wishes) -> np.ndarray:
    if wishes.snapshot is None:
        return u
    if u.ndim == 1:
        raise ValueError("it holds only one time: leave snapshot out")
    if not -u.shape[axis] <= wishes.snapshot < u.shape[axis]:
        raise ValueError(f"snapshot must be from 0 to {u.shape[axis] - 1}, not {wishes.snapshot}")
    return np.take(u, wishes.snapshot, axis)


def _placed(u: np.ndarray, x: np.ndarray | None, length: float | None, wishes: _Wishes) -> Field:
    """The field with its period."""
    u, notices = u.astype(complex if np.iscomplexobj(u) else float), wishes.notices
    if u.shape[-1] < limits.MIN_POINTS:
        raise ValueError(f"it has {u.shape[-1]} samples, and a field needs {limits.MIN_POINTS}")
    if x is None:
        return Field(u, length, 0.0, tuple(notices))
    if np.iscomplexobj(x) and x.imag.any():
        raise ValueError("x must be real")
    if not np.isfinite(x := x.real.astype(float)).all() or np.abs(x).max() > 1e150:
        raise ValueError("x is NaN, infinite or too large")
    if x.shape != u.shape[-1:]:
        raise ValueError(f"x has shape {x.shape}, but the field has {u.shape[-1]} samples")
    if x[0] > x[-1]:
        x, u = x[::-1], u[..., ::-1]
        notices.append("x falls, so the samples were reversed")
    length, repeats = coordinates.period(x, np.atleast_2d(u), length)
    if repeats:
        u = u[..., :-1]
        notices.append(
            f"both ends of the period are present, so the last sample (x = {x[-1]:g}) was dropped"
        )
    return Field(np.ascontiguousarray(u), length, float(x[0]), tuple(notices))
