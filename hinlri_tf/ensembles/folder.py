"""An ensemble on disk: its settings, written first, its blocks, and the statistics of them all."""

import functools
import json
import pathlib
import warnings
from typing import NamedTuple

import numpy as np

from hinlri_tf.api import advice
from hinlri_tf.ensembles import blocks
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.ensembles.statistics import Quantities
from hinlri_tf.io import netcdf
from hinlri_tf.support import checks, cores, files, limits, locks, settings
from hinlri_tf.support.errors import AccuracyWarning, Notice, SolverError, StorageError
from hinlri_tf.support.version import VERSION

KIND, FORMAT_VERSION = "HIN-LRI ensemble", 1
BLOCKS, STATISTICS = "blocks", "statistics.nc"


class Gathered(NamedTuple):
    """The content of the statistics, how many members this run solved, and each failure's cause."""

    content: netcdf.Content
    solved: int
    failures: dict[int, str]


def _claim(folder: pathlib.Path, ensemble: Ensemble) -> Ensemble:
    """Begins an empty folder or checks a begun one, and returns the ensemble as it is stored."""
    path, problem = folder / files.SETTINGS, ensemble.describe()
    stored = files.claim(folder, {"format_version": FORMAT_VERSION, "problem": problem})
    if not isinstance(stored, dict) or not {"format_version", "problem"} <= set(stored):
        raise StorageError(f"{path} is damaged, or is not an ensemble's: choose another folder")
    settings.check_version(path, stored["format_version"], FORMAT_VERSION)
    return ensemble.as_stored(f"the ensemble in {folder}", stored["problem"])


def ensure(
    ensemble: Ensemble,
    count: int,
    location: files.PathLike,
    size: int,
    execute: cores.Executor = cores.in_turn,
) -> Gathered:
    """Solves any of the first `count` members not yet stored, in blocks of `size`, and sums all."""
    folder = files.local(location, "--output")
    count = checks.count("members", count, 1, limits.MAX_MEMBERS)
    ensemble.require_values_for(count)
    quantities, first = Quantities(ensemble), ensemble.member(0)
    # Asking for the scheme refuses a wrong method before anything is written.
    if first.scheme and (notice := advice.about_the_method(first)):
        warnings.warn(notice, Notice, stacklevel=2)
    checks.check_output(
        8 * quantities.times.size * quantities.k.size * len(quantities.names),
        "ask for fewer snapshots",
    )
    with locks.writing(folder, is_folder=True):
        ensemble = _claim(folder, ensemble)
        planned = blocks.plan(folder / BLOCKS, count, size)
        present = set(blocks.stored(folder / BLOCKS))
        missing = [block for block in planned if block not in present]
        if missing:
            execute(functools.partial(blocks.write, ensemble, folder.absolute() / BLOCKS), missing)
        for leftover in (folder / BLOCKS).glob(f"{files.PARTIAL}*"):
            leftover.unlink(missing_ok=True)
        content, causes = _summed(folder, planned, quantities, ensemble.describe())
    return Gathered(content, sum(map(len, missing)), causes)


def _summed(
    folder: pathlib.Path, planned: list[range], quantities: Quantities, problem: dict[str, object]
) -> tuple[netcdf.Content, dict[int, str]]:
    """Writes the statistics of the `planned` blocks, and returns them with each failure's cause."""
    count = planned[-1].stop
    total = blocks.Block()
    for members in planned:
        total.add(blocks.read(folder / BLOCKS, members))
    failed = np.flatnonzero(np.isnan(total.peaks))
    if failed.size == count:
        raise SolverError(f"all {count} members failed; for the first, {total.failures[0][1]}")
    for message in total.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    failure_times = np.full(count, np.nan)
    failure_times[failed] = [time for time, _ in total.failures]
    variables = quantities.variables(total.sums, count - failed.size) | {
        "member_peak": (
            ("member",),
            np.array(total.peaks),
            "the member's largest |u|^2 at a saved time",
        ),
        "failure_time": (("member",), failure_times, "when the member failed, if it did"),
    }
    for name in (ensemble := quantities.ensemble).sweep:
        values = np.array([ensemble.values(number)[name] for number in range(count)])
        variables[f"sweep_{name}"] = ("member",), values, f"the member's value of {name}"
    attributes = {
        "content": KIND,
        "format_version": FORMAT_VERSION,
        "source": f"hinlri-tf {VERSION}",
        "equation": problem["equation"],
        "problem": json.dumps(problem),
        "members": count,
        "averaged": count - failed.size,
        "blown_up": failed.size,
        "error_estimate": total.estimate,
    }
    content = netcdf.Content(
        {name: x[:2] for name, x in variables.items()},
        attributes,
        {name: x[2] for name, x in variables.items()},
    )
    netcdf.write(folder / STATISTICS, content)
    return content, dict(zip(failed.tolist(), (cause for _, cause in total.failures), strict=True))
