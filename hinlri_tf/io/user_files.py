"""Reads a user's field from a file, and works out what its columns or arrays mean."""

import dataclasses
import pathlib
import re

import numpy as np

from hinlri_tf.io import array_files, coordinates, text_table
from hinlri_tf.support import limits
from hinlri_tf.support.files import PathLike

_TEXT = (".csv", ".tsv", ".txt", ".dat")
_MAX_TEXT_BYTES = 2**28
_FIELD = r"(u|u0|psi|psi0|field|value|values)"
_ROLES = {
    "x": r"x|position",
    "u": rf"{_FIELD}(x|x0)?",
    "re": rf"(re|real)(part)?{_FIELD}?|{_FIELD}(re|real)",
    "im": rf"(im|imag|imaginary)(part)?{_FIELD}?|{_FIELD}(im|imag)",
}
_LAYOUTS = "columns=x,u or columns=re,im or columns=x,re,im"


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


def read_field(
    path: PathLike,
    *,
    columns: str | None = None,
    key: str | None = None,
    length: float | None = None,
) -> Field:
    """Reads a .npy, .npz, .mat, .csv, .tsv, .txt or .dat file.

    Args:
      path: The file.
      columns: What the columns hold, where no header says so: for example "x,u" or "re,im",
        with "-" for one to skip. "rows" or "fields" says that each row, or each column, is a
        field of a batch.
      key: The array to take from a .npz or .mat file that holds several.
      length: The period, which is checked against the file's x.

    Raises:
      ValueError: The file cannot be read, or could mean more than one thing.
    """
    file = pathlib.Path(path).expanduser()
    try:
        named, notices = _read(file, columns, key)
        return _assemble(named, length, notices)
    except ValueError as error:
        raise ValueError(f"cannot read {file}: {error}") from error
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from error


def _read(
    file: pathlib.Path, columns: str | None, key: str | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The file's arrays by role, and notices."""
    suffix, size = file.suffix.lower(), file.stat().st_size
    if suffix not in (*_TEXT, *array_files.READERS):
        pickled = "pickles are never loaded; " * (suffix in (".pkl", ".pickle"))
        raise ValueError(f"{pickled}use one of {', '.join([*array_files.READERS, *_TEXT])}")
    limit = _MAX_TEXT_BYTES if suffix in _TEXT else limits.MAX_FILE_BYTES
    if size > limit:
        raise ValueError(f"it is over the limit of {limit} bytes")
    if suffix not in _TEXT:
        return _from_arrays(array_files.read(file), columns, key)
    raw = file.read_bytes()
    if re.match(rb"\x80[\x02-\x05]", raw):
        raise ValueError("it is a pickle, and pickles are never loaded")
    table = text_table.parse(text_table.decode(raw), single_column=columns == "u")
    return _from_table(table.values, table.names, columns), []


def _role(name: str) -> str | None:
    """What a column's or an array's name means, whatever its case, punctuation and units."""
    for text in (name, re.sub(r"[(\[/].*", "", name)):
        letters = re.sub(r"[^a-z0-9]", "", text.lower().replace("\u03c8", "psi"))
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, letters):
                return role
    return None


def _from_table(
    values: np.ndarray, names: list[str] | None, columns: str | None
) -> dict[str, np.ndarray]:
    rows, width = values.shape
    if columns in ("rows", "fields"):
        return {"u": values if columns == "rows" else values.T}
    if columns is not None:
        names = [name.strip() for name in columns.split(",")]
        if any(name != "-" and not _role(name) for name in names):
            raise ValueError(f"columns={columns} is not understood: write {_LAYOUTS}")
        if len(names) == rows != width:
            values, width = values.T, rows
        if len(names) != width:
            raise ValueError(f"columns={columns} names {len(names)} columns, but there are {width}")
    if width == 1:
        if names and _role(names[0]) in ("x", "im"):
            raise ValueError(f"its only column is {names[0]!r}: the field is missing")
        return {"u": values[:, 0]}
    roles = [_role(name) for name in names or []]
    if columns is None and width == 2 and set(roles) == {"x", None}:
        roles[roles.index(None)] = "u"
    if any(roles):
        found = [role for role in roles if role]
        if sorted(found) not in (["u"], ["u", "x"], ["im", "re"], ["im", "re", "x"]):
            raise ValueError(
                f"the columns are named {', '.join(names or [])}: say which to take, "
                f"as in {_LAYOUTS}"
            )
        if columns is None and "x" not in found:
            _check_unnamed(values, roles)
        return {role: column for role, column in zip(roles, values.T, strict=True) if role}
    if rows == 1:
        return {"u": values[0]}
    if width < limits.MIN_POINTS or (rows < limits.MIN_POINTS and _rises_evenly(values[0])):
        count, kind = (width, "columns") if width < limits.MIN_POINTS else (rows, "rows")
        raise ValueError(
            f"which is meant by its {count} unnamed {kind}: "
            "x,u or re,im or x,re,im? Name them in a "
            f"header, or give {_LAYOUTS} (columns=u if the commas are decimal marks)"
        )
    return {"matrix": values}


def _rises_evenly(values: np.ndarray) -> bool:
    gaps = np.diff(values.real)
    return bool(gaps.size and gaps.min() > 0 and np.ptp(gaps) < 0.1 * gaps.min())


def _check_unnamed(values: np.ndarray, roles: list[str | None]) -> None:
    """Refuses to pass over a column that may be x under another name."""
    for number, (role, column) in enumerate(zip(roles, values.T, strict=True), 1):
        counts = np.array_equal(column - column[0], np.arange(column.size))
        if role is None and _rises_evenly(column) and not counts:
            raise ValueError(
                f"column {number} looks like x but has another name: rename it, or give {_LAYOUTS}"
            )


def _from_arrays(
    arrays: dict[str, np.ndarray], columns: str | None, key: str | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.size > 1}
    if key is not None and key not in arrays:
        raise ValueError(f"it has no array {key!r}; it has {', '.join(arrays) or 'none'}")
    named = {
        role: array for name, array in arrays.items() if (role := _role(name)) in ("x", "re", "im")
    }
    if key is None and {"re", "im"} <= set(named):
        return named, []
    others = [name for name in arrays if _role(name) not in ("x", "im")]
    choices = [key] if key else [name for name in others if _role(name) == "u"] or others
    if len(choices) != 1:
        raise ValueError(
            f"it has {', '.join(choices) or 'no array of numbers'}: "
            "give key to say which is the field"
        )
    u, notices = arrays[choices[0]], []
    if (
        choices == ["u"]
        and "x" in named
        and "t" in arrays
        and u.shape[-2:] == (arrays["t"].size, named["x"].size)
    ):
        u = u[..., -1, :]
        notices.append(f"took the last snapshot, t = {arrays['t'][-1]:g}, of a stored solution")
    if u.ndim > 2:
        raise ValueError(f"the field has shape {u.shape}, but must be (N,) or (batch, N)")
    found = {"u": u} if u.ndim == 1 or notices else _from_table(u, None, columns)
    return {**({"x": named["x"]} if "x" in named else {}), **found}, notices


def _assemble(named: dict[str, np.ndarray], length: float | None, notices: list[str]) -> Field:
    if "matrix" in named:
        named["u"] = matrix = named.pop("matrix")
        if matrix.shape[0] > matrix.shape[1] != np.size(named.get("x", ())):
            raise ValueError(
                f"it has {matrix.shape[0]} rows of {matrix.shape[1]}: "
                "give columns=rows if each row is "
                "a field, or columns=fields if each column is"
            )
    for role, array in named.items():
        if role != "u" and np.iscomplexobj(array) and array.imag.any():
            raise ValueError(f"{role} must be real")
        if not np.isfinite(array).all():
            raise ValueError(
                f"{role} is NaN or infinite at index {np.argwhere(~np.isfinite(array))[0].tolist()}"
            )
    if "u" not in named and named["re"].shape != named["im"].shape:
        raise ValueError("re and im differ in shape")
    u = named["u"] if "u" in named else named["re"].real + np.complex128(1j) * named["im"].real
    u = u.astype(complex if np.iscomplexobj(u) else float)
    if u.shape[-1] < limits.MIN_POINTS:
        raise ValueError(f"it has {u.shape[-1]} samples, and a field needs {limits.MIN_POINTS}")
    if "x" not in named:
        return Field(u, length, 0.0, tuple(notices))
    x = named["x"].real.astype(float)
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
