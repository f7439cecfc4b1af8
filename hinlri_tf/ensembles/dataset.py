"""Writes the members of an ensemble whole, as a dataset of trajectories."""

import functools
import os
import warnings
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.api import many
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.io import stacking, tfrecords, trajectories
from hinlri_tf.io.solutions import OBSERVED
from hinlri_tf.io.trajectories import FIELD, FORMAT_VERSION, KIND, MANIFEST, SWEPT
from hinlri_tf.support import checks, cores, files, limits, locks, resources, settings
from hinlri_tf.support.errors import AccuracyWarning, StorageError

_SHARD_SAMPLES, _LARGEST_SHARD = 2**23, 32  # The most samples and members in a shard, by default.


class Written(NamedTuple):
    """A dataset's manifest, and how many members this run has solved."""

    manifest: dict[str, Any]
    solved: int


def _path(folder: str, members: range) -> str:
    return os.path.join(folder, f"members-{members.start:09d}-{members.stop:09d}.tfrecord")


def _array_kinds(ensemble: Ensemble) -> dict[str, dict[str, Any]]:
    """The type and the shape of each array in a record."""
    problem = ensemble.member(0)
    is_real = problem.observer(problem.grid).observables.is_real
    shape, found = (problem.times.size, *problem.shape), {}

    def add(key: str, kind: Any, shape: tuple[int, ...]) -> None:
        found[key] = {"dtype": np.dtype(kind).name, "shape": list(shape)}

    for name, kind in problem.kinds.items():
        add(FIELD + name, kind, shape)
    for name, real in is_real.items():
        add(OBSERVED + name, float if real else complex, problem.observe_times.shape)
    for name, value in ensemble.values(0).items():
        add(SWEPT + name, np.result_type(value), np.shape(value))
    return found


def _record(ensemble: Ensemble, kinds: dict[str, dict[str, Any]], number: int) -> bytes:
    outcome = many.outcome_of(ensemble.member(number))
    stored, observations = outcome.stored, outcome.stored.observations
    series = {FIELD + name: u for name, u in stored.fields.items()}
    series |= {OBSERVED + name: x for name, x in observations.values.items()}
    arrays = {SWEPT + name: np.asarray(x) for name, x in ensemble.values(number).items()}
    for key in (key for key in kinds if key not in arrays):
        x = stacking.filled_out(series.get(key, np.zeros(0)), kinds[key]["shape"][0])
        if not np.can_cast(x.dtype, kinds[key]["dtype"]):
            raise ValueError(f"member {number} is complex and member 0 is not: give --noreal")
        arrays[key] = x.astype(kinds[key]["dtype"])
    notes = {"run": stored.metadata, "observed_error": observations.errors}
    return trajectories.serialized(number, arrays, notes | outcome.notes)


def write_shard(ensemble: Ensemble, folder: str, members: range) -> None:
    """Solves `members` side by side, and writes their shard."""
    problem, record = ensemble.problem, functools.partial(_record, ensemble, _array_kinds(ensemble))
    threads = resources.threads(problem.samples.size, problem.workers)
    tfrecords.write(_path(folder, members), cores.parallel_map(record, members, threads))


def _claim(folder: str, ensemble: Ensemble, size: int) -> int:
    """Begins an empty folder or checks a begun one, and returns the members in each shard."""
    wanted = {"content": KIND, "format_version": FORMAT_VERSION, "problem": ensemble.describe()}
    stored = files.claim(folder, wanted | {"shard_size": size})
    if not isinstance(stored, dict) or stored.get("content") != KIND:
        raise StorageError(f"{folder} holds something other than trajectories: choose another")
    settings.check_version(folder, stored["format_version"], FORMAT_VERSION)
    settings.require_same(f"the dataset in {folder}", stored["problem"], ensemble.describe())
    return int(stored["shard_size"])


def ensure(
    ensemble: Ensemble,
    count: int,
    location: files.PathLike,
    size: int | None = None,
    execute: cores.Executor = cores.in_turn,
) -> Written:
    """Solves any of the first `count` members that a dataset lacks, in shards of `size`."""
    folder, count = files.absolute(location), checks.count("members", count, 1, limits.MAX_MEMBERS)
    ensemble.require_values_for(count)
    first, kinds = ensemble.member(0), _array_kinds(ensemble)
    checks.check_output(first.output_samples, "ask for fewer snapshots")
    _ = first.scheme  # A wrong method is refused before anything is written.
    size = size or int(np.clip(_SHARD_SAMPLES // first.output_samples, 1, _LARGEST_SHARD))
    with locks.writing(folder, is_folder=True):
        size = _claim(folder, ensemble, size)
        planned = [range(start, min(start + size, count)) for start in range(0, count, size)]
        missing = [members for members in planned if not files.exists(_path(folder, members))]
        if missing:
            execute(functools.partial(write_shard, ensemble, folder), missing)
        shards = [trajectories.inspected(_path(folder, x), x) for x in planned]
        notes = [x for _, each in shards for x in each]
        estimates = [x["run"]["error_estimate"] for x in notes if not x["failure"]]
        space = first.system.coordinates(first.shape)
        manifest = {
            "content": KIND,
            "format_version": FORMAT_VERSION,
            "problem": ensemble.describe(),
            "members": count,
            "failed": count - len(estimates),
            "error_estimate": None if first.dt else max(estimates, default=None),
            "axes": {"t": first.times.tolist()} | {k: x.ravel().tolist() for k, x in space.items()},
            "observed_t": first.observe_times.tolist(),
            "arrays": kinds,
            "shards": [entry for entry, _ in shards],
        }
        files.write_json(os.path.join(folder, MANIFEST), manifest)
    for message in many.warnings_of(notes):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return Written(manifest, sum(map(len, missing)))
