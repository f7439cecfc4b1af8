"""A solution as a NetCDF or .npz file, and as an xarray dataset."""

import json
import math
import pathlib
import warnings
import zipfile
from typing import TYPE_CHECKING, Any

import numpy as np

from hinlri_tf import __version__
from hinlri_tf.solver import invariants
from hinlri_tf.solver.solution import Provenance, Solution
from hinlri_tf.support import files
from hinlri_tf.support.errors import Notice, StorageError

if TYPE_CHECKING:
    import xarray

    from hinlri_tf.io.netcdf import Content

KIND, FORMAT_VERSION = "HIN-LRI solution", 1
_FACTS = ("method", "dt", "steps", "error_estimate")
_TAKEN_IN_NPZ = {
    "t",
    "x",
    "y",
    "z",
    "grid_error",
    *_FACTS,
    *invariants.NAMES,
    "file",
    "allow_pickle",
}
_TAKEN_IN_NETCDF = {"member", "saved", *invariants.NAMES}
_MOST_DRAWN = 2**23  # Samples.


def variable_of(name: str, taken: set[str] = _TAKEN_IN_NETCDF) -> str:
    """The name under which a field is stored."""
    return f"field_{name}" if name in taken else name


def _space(solution: Solution) -> dict[str, np.ndarray]:
    return {name: axis for name in "xyz" if (axis := getattr(solution, name)) is not None}


def content(solution: Solution, problem: dict[str, Any] | None = None) -> "Content":
    """What a NetCDF file holds. An error that is not known is NaN."""
    from hinlri_tf.io import description, netcdf

    source, space = solution._source, _space(solution)
    problem = problem or source.problem
    if source.request and not problem:
        problem = description.describe(source.request, solution._shape)
    lead = ("member", "t")[-(solution.u.ndim - len(space)) :]
    batch = solution.u.shape[: len(lead) - 1]
    variables: dict[str, Any] = {
        **{name: ((name,), axis) for name, axis in {"t": solution.t, **space}.items()},
        **{variable_of(name): ((*lead, *space), u) for name, u in solution.fields.items()},
        **{name: (lead, drift) for name, drift in solution._drifts.items()},
        "saved": (lead[:-1], np.full(batch, solution.t.size, np.int64)),
    }
    errors = {"error_estimate": solution.error_estimate, "grid_error": source.grid_error}
    shown = ("length", "origin", "dispersion", "nonlinearity", "tolerance")
    attributes = {
        "content": KIND,
        "format_version": FORMAT_VERSION,
        "source": f"hinlri-tf {__version__}",
        "equation": solution.equation,
        **{name: problem[name] for name in shown if problem.get(name) is not None},
        "problem": json.dumps(problem),
        "fields": " ".join(solution.fields),
        "method": solution.method,
        "choices": source.choices or "none",
        "dt": solution.dt,
        "steps": solution.steps,
        **{name: math.nan if error is None else error for name, error in errors.items()},
        "complete": 1,
    }
    return netcdf.Content(variables, attributes, {"saved": "how many of the times are written"})


def to_xarray(solution: Solution) -> "xarray.Dataset":
    """The dataset that xarray makes of a solution's file."""
    import xarray

    variables, attributes, notes = content(solution)
    alone = {name: x[0] for name, x in attributes.items() if isinstance(x, list) and not x[1:]}
    dataset = xarray.Dataset(variables, attrs=attributes | alone)
    for name, note in notes.items():
        dataset[name].attrs["long_name"] = note
    return dataset


def _checked(path: files.PathLike) -> pathlib.Path:
    path = files.local(path, "path")
    if path.suffix.lower() not in (".nc", ".npz"):
        raise ValueError(f"a solution's file must end in .nc or .npz, unlike {path}")
    return path


def save(solution: Solution, path: files.PathLike) -> None:
    """Writes the format that the suffix names."""
    if (path := _checked(path)).suffix.lower() == ".npz":
        return write_npz(solution, path)
    from hinlri_tf.io import netcdf

    return netcdf.write(path, content(solution))


def write_npz(solution: Solution, path: files.PathLike, kept: slice = slice(None)) -> None:
    """Writes the saved times that are `kept`. The first field is `u` whatever its name."""
    space = _space(solution)
    index: Any = (..., kept, *[slice(None)] * len(space))
    facts = {"t": solution.t[kept], **space, "grid_error": solution._source.grid_error}
    facts |= {name: getattr(solution, name) for name in _FACTS}
    facts |= {name: drift[..., kept] for name, drift in solution._drifts.items()}
    fields = {"u": solution.u, **solution.fields}
    arrays: dict[str, Any] = {
        variable_of(name, _TAKEN_IN_NPZ): u[index] for name, u in fields.items()
    }
    arrays |= {name: x for name, x in facts.items() if x is not None}
    with files.replacing_local(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, **arrays)


def load(path: files.PathLike) -> Solution:
    """Reads a solution that `Solution.save` or `hinlri solve` wrote, from a .nc or a .npz file.

    Of a run that is not finished, it reads the times that are written, and says so in a warning.

    Raises:
      ValueError: The file is missing, damaged, no solution, or from a later release.
    """
    return _read_npz(path) if (path := _checked(path)).suffix.lower() == ".npz" else read(path)


def read(path: files.PathLike, sample: bool = False, ends: bool = False) -> Solution:
    """A NetCDF solution: whole, or a `sample` of its times that suits a picture, or its `ends`."""
    from hinlri_tf.io import netcdf

    with netcdf.opened(path := files.expanded(path), KIND, FORMAT_VERSION) as file:
        facts, count = dict(file.attrs), int(np.min(file["saved"][...]))
        if not facts["complete"]:
            message = f"{path} is not finished: it holds {count} of {file['t'].shape[0]} times"
            warnings.warn(message, Notice, stacklevel=3)
        names = {name: variable_of(name) for name in facts["fields"].split()}
        most = _MOST_DRAWN // sum(
            math.prod(file[x].shape) // file["t"].shape[0] for x in names.values()
        )
        times: Any = slice(count)
        if ends or (sample and count > most):
            times = np.unique(
                np.linspace(0, count - 1, 2 if ends else max(2, most)).round().astype(int)
            ).tolist()

        def values(name: str, index: Any = times) -> np.ndarray:
            return np.asarray(
                file[name][tuple(index if d == "t" else slice(None) for d in file[name].dimensions)]
            )

        arrays = {name: values(name) for name in "txyz" if name in file.variables}
        # The summary of a run gives its largest drift.
        arrays |= {
            x: values(x, slice(count) if ends else times)
            for x in invariants.NAMES
            if x in file.variables
        }
        fields = {name: values(stored) for name, stored in names.items()}
        return _solution(fields, facts | arrays)


def _read_npz(path: pathlib.Path) -> Solution:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            facts = dict(stored)
        names = {
            name.removeprefix("field_") if name[6:] in _TAKEN_IN_NPZ else name: name
            for name in facts
            if name not in _TAKEN_IN_NPZ
        }
        return _solution(
            {"u": facts["u"]} | {name: facts[key] for name, key in names.items()}, facts
        )
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile) as error:
        cause = f"it is no solution, for it lacks {error}" if isinstance(error, KeyError) else error
        raise StorageError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or cause}"
        ) from error


def _solution(fields: dict[str, np.ndarray], facts: dict[str, Any]) -> Solution:
    def error(name: str) -> float | None:
        return None if math.isnan(value := float(facts.get(name, math.nan))) else value

    source = Provenance(
        grid_error=error("grid_error"),
        choices=str(facts.get("choices", "none")).replace("none", ""),
        drifts={name: facts[name] for name in invariants.NAMES if name in facts},
        problem=json.loads(facts.get("problem", "{}")),
    )
    return Solution(
        next(iter(fields.values())),
        facts["t"],
        facts["x"],
        str(facts.get("equation", "")),
        str(facts["method"]),
        float(facts["dt"]),
        int(facts["steps"]),
        error("error_estimate"),
        source,
        fields,
        facts.get("y"),
        facts.get("z"),
    )
