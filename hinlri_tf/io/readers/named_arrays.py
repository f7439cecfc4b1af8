"""Decides which of a file's arrays is the field, and which of its axes is space."""

import re

import numpy as np

from hinlri_tf.io.readers import roles, user_file
from hinlri_tf.io.readers.columns import ReadOptions, from_table, one_time
from hinlri_tf.io.readers.roles import LAYOUTS, rises_evenly, role

_MAX_LISTED = 20  # The most names that an error message lists.


def from_arrays(
    arrays: dict[str, np.ndarray], others: dict[str, str], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """The field among `arrays`, and its x or None. `others` has the kind of each other entry."""
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.size > 1}
    arrays, options = _of_one_group(arrays, options)
    used = _chosen(arrays, others, options.key)
    arrays, options = _at_one_time(arrays, list(used.values()), options)
    u = roles.combined({r: (name, arrays[name]) for r, name in used.items()}, options.notices)
    if options.dimension > 1:
        return (one_time(u, 0, options) if u.ndim > options.dimension else u), None
    axes = {
        r: name for name in arrays if (r := role(name)) in ("x", "t") and name not in used.values()
    }
    x, t = (arrays[axes[r]] if r in axes else None for r in "xt")
    # In a fibre, time is the field's axis.
    if x is None and t is not None and options.snapshot is None and t.shape == u.shape[-1:]:
        x, t = t, None
    is_solution = used == {"u": "u"} and axes.get("t") == "t"
    if is_solution and x is not None and t is not None and u.shape[-2:] == (t.size, x.size):
        if options.snapshot is None:
            options.notices.append(f"took the last snapshot, t = {t[-1]:g}, of a stored solution")
            options = options._replace(snapshot=-1)
        return one_time(u, u.ndim - 2, options), x
    if u.ndim > 2:
        raise ValueError(
            f"the field has shape {u.shape}, but must be (N,) or (batch, N); "
            "for (runs, times, N) give snapshot, and for more axes of space give length one "
            "number for each"
        )
    if u.ndim == 2:
        u, x = _from_matrix(u, x, t, options)
    for name, array in arrays.items() if x is None else ():
        if name not in used.values() and array.size - u.shape[-1] in (0, 1) and rises_evenly(array):
            options.notices.append(
                f"{name} looks like the field's axis, but was not used: name it x, or give length"
            )
    return one_time(u, 0, options), x


def _of_one_group(
    arrays: dict[str, np.ndarray], options: ReadOptions
) -> tuple[dict[str, np.ndarray], ReadOptions]:
    """Shortens each array's path in a file with groups to its last name, if those are distinct.

    If `options.key` names an array in a group, only that group's arrays and the axes x and t stay.
    """
    key = (options.key or "").strip("/")
    group = key.rpartition("/")[0] + "/" if key in arrays and "/" in key else ""
    inside = {name: x for name, x in arrays.items() if name.startswith(group)}
    short = {name.rpartition("/")[2]: x for name, x in inside.items()}
    if len(short) < len(inside):
        return arrays, options
    axes = {name.rpartition("/")[2]: x for name, x in arrays.items()} if group else {}
    axes = {name: x for name, x in axes.items() if role(name) in ("x", "t")}
    return axes | short, options._replace(key=key.rpartition("/")[2] if group else key or None)


def _at_one_time(
    arrays: dict[str, np.ndarray], used: list[str], options: ReadOptions
) -> tuple[dict[str, np.ndarray], ReadOptions]:
    """Takes one time, by default the last, of the `used` arrays if they are (runs, times, *grid).

    This comes before the values are read, so that a large array can stay on the disk.
    """
    shape = arrays[used[0]].shape
    if len(shape) == options.dimension + 2 and all(arrays[name].shape == shape for name in used):
        sizes = {role(name): x.size for name, x in arrays.items() if x.ndim == 1}
        has_times = "t" in sizes or options.snapshot is not None
        if has_times and (options.dimension > 1 or sizes.get("x", shape[-1]) == shape[-1]):
            if options.snapshot is None:
                options.notices.append(f"took the last snapshot of each of {shape[0]} runs")
                options = options._replace(snapshot=-1)
            arrays = {name: x for name, x in arrays.items() if role(name) != "t"}
            arrays |= {name: one_time(arrays[name], 1, options) for name in used}
            options = options._replace(snapshot=None, columns="rows")
    user_file.check_unpacked(arrays[used[0]].nbytes)
    return arrays, options


def _chosen(
    arrays: dict[str, np.ndarray], others: dict[str, str], key: str | None
) -> dict[str, str]:
    """The name of the array that holds each part of the field, by the part's role."""
    for name, kind in others.items():
        if name == key or (key is None and role(name) == "u" and "u" not in map(role, arrays)):
            raise ValueError(
                f"its {name} is a {kind}, not an array of numbers: "
                "save the field itself, or give key"
            )
    if key is not None and key not in arrays:
        raise ValueError(
            f"it has no array {key!r}; it has {', '.join(list(arrays)[:_MAX_LISTED]) or 'none'}"
        )
    named = {role(name): name for name in arrays}
    for layout in [] if key else LAYOUTS:
        if len(layout) == 2 and layout <= set(named) and ("re" in layout or "u" not in named):
            return {r: named[r] for r in sorted(layout)}
    candidates = [name for name in arrays if role(name) not in ("x", "im")]
    candidates = [name for name in candidates if role(name) != "t"] or candidates
    candidates = [name for name in candidates if not re.fullmatch(r"[yz]\W?coord\w*", name)]
    choices = [key] if key else [name for name in candidates if role(name) == "u"] or candidates
    if len(choices) != 1:
        raise ValueError(
            f"it has {', '.join(choices[:_MAX_LISTED]) or 'no array of numbers'}: "
            "give key to say which is the field"
        )
    return {"power" if not key and role(choices[0]) == "power" else "u": choices[0]}


def _from_matrix(
    u: np.ndarray, x: np.ndarray | None, t: np.ndarray | None, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """The matrix `u` with one field in each row, and its x. The axis that matches `x` is space."""
    if options.columns is None and x is not None and x.size in u.shape:
        has_times = t is not None and sorted(u.shape) == sorted((t.size, x.size))
        if has_times and options.snapshot is None:
            raise ValueError(
                f"it holds the field at {u.size // x.size} times: "
                "take one with --snapshot=K, counted from 0, "
                "or all as a batch with columns=rows or columns=fields"
            )
        if u.shape[0] == u.shape[1] and options.snapshot is not None:
            raise ValueError(
                "both axes match x: give columns=rows if each row is a time, or else columns=fields"
            )
        if u.shape[1] == x.size or options.snapshot is not None:
            return u if u.shape[1] == x.size else u.T, x
    wants_one_time = options.columns is None and options.snapshot is not None
    if wants_one_time and x is None and t is not None and u.shape.count(t.size) == 1:
        return u if u.shape[0] == t.size else u.T, None
    u, table_x = from_table(u, None, options)
    return u, x if table_x is None else table_x
