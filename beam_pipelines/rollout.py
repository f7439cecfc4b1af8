"""The rollout pipeline: files of fields, through a SavedModel, into files of final fields."""

import functools
import io
import os
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
import numpy as np
import tensorflow as tf

from beam_pipelines import runners
from hinlri_tf import equations
from hinlri_tf.solver import arguments
from hinlri_tf.support import files
from hinlri_tf.support.errors import SolverError, StorageError
from hinlri_tf.training import export

SETTINGS, MANIFEST = "settings.json", "manifest.json"
_BATCH = 16


@functools.lru_cache(maxsize=2)
def _load(folder: str, fingerprint: str) -> Any:
    return tf.saved_model.load(folder)


class RollFile(beam.DoFn):
    """Advances the fields of one .npy file, and writes a file of the same name."""

    def __init__(self, settings: dict[str, Any], output: str) -> None:
        super().__init__()
        self.settings, self.output = settings, output

    def process(self, path: str) -> Iterator[str]:
        settings = self.settings
        try:
            with tf.io.gfile.GFile(path, "rb") as file:
                fields = np.load(io.BytesIO(file.read()), allow_pickle=False)
            u, batched = arguments.samples(fields, equations.CANONICAL[settings["equation"]])
            if u.shape[-1] != settings["num_points"]:
                raise ValueError(
                    f"the model takes {settings['num_points']} samples, not {u.shape[-1]}"
                )
        except (ValueError, EOFError) as error:
            raise ValueError(f"cannot use {path}: {error}") from error
        model = _load(settings["saved_model"], settings["fingerprint"])
        dt, steps = np.float64(settings["dt"]), np.int32(settings["steps"])
        for start in range(0, len(u), _BATCH):
            try:
                u[start : start + _BATCH] = model.rollout(u[start : start + _BATCH], dt, steps)
            except tf.errors.InvalidArgumentError as error:
                raise SolverError(
                    f"one of the {_BATCH} fields from row {start} of {path} blew up: shorten dt"
                ) from error
        content = io.BytesIO()
        np.save(content, u if batched else u[0])
        with (
            files.replacing(_target(path, self.output)) as temporary,
            tf.io.gfile.GFile(temporary, "wb") as file,
        ):
            file.write(content.getvalue())
        yield path


def _target(path: str, output: str) -> str:
    return os.path.join(output, os.path.basename(path))


def roll_out(
    saved_model: str,
    pattern: str,
    output: str,
    dt: float,
    steps: int,
    beam_arguments: Sequence[str] = (),
) -> list[str]:
    """Advances every file that matches `pattern`, keeps finished ones, and returns the outputs."""
    saved_model, output = files.absolute(saved_model), files.absolute(output)
    paths = sorted(tf.io.gfile.glob(files.absolute(pattern)))
    targets = [_target(path, output) for path in paths]
    if not paths or not all(path.endswith(".npy") for path in paths):
        raise ValueError(f"input {pattern} must match .npy files, and no others")
    if len(set(targets)) < len(paths):
        raise ValueError("two input files have the same name, and would have the same output")
    settings = {
        **files.read_json(os.path.join(saved_model, export.METADATA)),
        "saved_model": saved_model,
        "fingerprint": tf.saved_model.experimental.read_fingerprint(saved_model).singleprint(),
        "input": files.absolute(pattern),
        "dt": arguments.number("dt", dt),
        "steps": arguments.count("steps", steps, 0, 2**31 - 1),
    }
    if not tf.io.gfile.exists(os.path.join(output, SETTINGS)):
        files.require_empty(output)
        files.write_json(os.path.join(output, SETTINGS), settings)
    elif files.read_json(os.path.join(output, SETTINGS)) != settings:
        raise StorageError(f"{output} was written with other settings: choose another folder")
    missing = [
        path for path, target in zip(paths, targets, strict=True) if not tf.io.gfile.exists(target)
    ]
    if missing:
        runners.map_over(missing, RollFile(settings, output), beam_arguments)
    files.write_json(
        os.path.join(output, MANIFEST), {**settings, "files": list(map(os.path.basename, targets))}
    )
    return targets
