"""A solution as a .npz file."""

from typing import Any

import numpy as np

from hinlri_tf.solver.solution import Solution
from hinlri_tf.support import files


def write(solution: Solution, path: files.PathLike, kept: slice, grid_error: float | None) -> None:
    """Writes the saved times that are `kept`. The first field is `u` whatever its name."""
    space = {name: axis for name in "xyz" if (axis := getattr(solution, name)) is not None}
    index: Any = (..., kept, *[slice(None)] * len(space))
    facts = {"t": solution.t[kept], **space, "grid_error": grid_error}
    facts |= {name: getattr(solution, name) for name in ("method", "dt", "steps", "error_estimate")}
    for name in ("mass_drift", "hamiltonian_drift"):
        facts[name] = None if (drift := getattr(solution, name)) is None else drift[..., kept]
    fields = {"u": solution.u, **solution.fields}
    taken = {*facts, "file", "allow_pickle"}
    arrays: dict[str, Any] = {
        f"field_{name}" if name in taken else name: u[index] for name, u in fields.items()
    }
    with files.replacing_local(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, **arrays, **{name: x for name, x in facts.items() if x is not None})
