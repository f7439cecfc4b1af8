"""The rollout pipeline: it advances files of fields with a SavedModel, and writes the results."""

import functools
import glob
import hashlib
import io
import math
import os
import pathlib
import tokenize
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from beam_pipelines import runners
from hinlri_tf.api.saved_model import METADATA
from hinlri_tf.support import checks, files, locks
from hinlri_tf.support.errors import SolverError, StorageError
from hinlri_tf.support.settings import require_same

MANIFEST = "manifest.json"
_BATCH = 16  # The number of fields in one call of the model.


@functools.lru_cache(maxsize=2)
def _load(folder: str, digest: str) -> Any:
    try:
        with files.plain_name(folder) as plain:
            model = tf.saved_model.load(plain)
    except (tf.errors.OpError, OSError, ValueError, RuntimeError, IndexError) as error:
        raise StorageError(f"the SavedModel {folder} is damaged: {str(error)[:200]}") from error
    if _digest(folder) != digest:
        raise StorageError(f"the SavedModel {folder} has changed since this run began")
    return model


def _read(path: str, settings: dict[str, Any]) -> tuple[np.ndarray, bool]:
    """A file's fields as the model takes them, and whether they were a batch."""
    model = _load(settings["saved_model"], settings["sha256"])
    spec = model.signatures["rollout"].structured_input_signature[1]["u0"]
    shape = tuple(spec.shape[1:])
    try:
        u = np.load(io.BytesIO(files.read_bytes(path)), allow_pickle=False)
        if shape[1:]:  # Checked as rows, since an axis of fields is shorter than a grid's may be.
            if np.shape(u)[-len(shape) :] != shape:
                raise ValueError(f"the model takes fields of shape {shape}, not {np.shape(u)}")
            u = u.reshape(*u.shape[: -len(shape)], -1)
        u, batched = checks.samples(u)
        if u.shape[-1] != math.prod(shape):
            raise ValueError(f"the model takes {shape[0]} samples, not {u.shape[-1]}")
        is_complex = spec.dtype.is_complex
        u = u.astype(complex) if is_complex else checks.real_part(u, settings["equation"])
    except (ValueError, EOFError, OSError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"cannot use {path}: {error}") from error
    return u.reshape(-1, *shape), batched


def _roll(settings: dict[str, Any], output: str, path: str) -> None:
    """Advances the fields of one .npy file, and writes a file of the same name."""
    u, batched = _read(path, settings)
    model = _load(settings["saved_model"], settings["sha256"])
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
    files.write_bytes(_target(path, output), content.getvalue())


def _matches(pattern: str) -> list[str]:
    """The files that match `pattern`, whose leading part is literal as far as that path exists."""
    if files.is_url(pattern):
        return sorted(tf.io.gfile.glob(pattern))
    path = pathlib.Path(pattern)
    fixed = next(part for part in (path, *path.parents) if part.exists())
    return sorted(glob.glob(glob.escape(str(fixed)) + pattern[len(str(fixed)) :]))


def _digest(folder: str) -> str:
    """The SHA-256 of a SavedModel, since TensorFlow's own fingerprint leaves out the functions."""
    digest = hashlib.sha256()
    try:
        weights = sorted(tf.io.gfile.listdir(f"{folder}/variables"))
        for name in ("saved_model.pb", METADATA, *(f"variables/{x}" for x in weights)):
            digest.update(files.read_bytes(f"{folder}/{name}"))
    except (OSError, tf.errors.OpError) as error:
        raise StorageError(f"the SavedModel {folder} is damaged: {error}") from error
    return digest.hexdigest()


def _claim(output: str, settings: dict[str, Any]) -> None:
    """Records `settings` in an empty folder, or refuses a folder that was begun with others."""
    stored = files.claim(output, settings)
    if isinstance(stored, dict) and stored.pop("fingerprint", None):
        # An older folder has no digest. Its model is the same unless that was written later.
        paths = f"{settings['saved_model']}/saved_model.pb", f"{output}/{files.SETTINGS}"
        exported, begun = (tf.io.gfile.stat(path).mtime_nsec for path in paths)
        stored["sha256"] = settings["sha256"] if exported <= begun else "that of an earlier export"
    require_same(output, stored, settings)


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
    runners.configured(beam_arguments)
    paths = _matches(files.absolute(pattern))
    targets = [_target(path, output) for path in paths]
    if not paths or not all(path.endswith(".npy") for path in paths):
        raise ValueError(f"input {pattern} must match .npy files, and no others")
    if len(set(targets)) < len(paths):
        raise ValueError("two input files have the same name, and would have the same output")
    settings = {
        **files.read_json(os.path.join(saved_model, METADATA)),
        "saved_model": saved_model,
        "sha256": _digest(saved_model),
        "input": files.absolute(pattern),
        "dt": checks.number("dt", dt),
        "steps": checks.count("steps", steps, 0, 2**31 - 1),
    }

    def missing() -> list[str]:
        return [path for path in paths if not tf.io.gfile.exists(_target(path, output))]

    with locks.writing(output, is_folder=True):
        _claim(output, settings)
        manifest = os.path.join(output, MANIFEST)
        if waiting := missing():
            files.remove(manifest)
            runners.map_over(beam_arguments, functools.partial(_roll, settings, output), waiting)
        if waiting := missing():
            raise StorageError(
                f"{output} has no result for {waiting[0]}: do the workers share this folder?"
            )
        files.write_json(manifest, {**settings, "files": list(map(os.path.basename, targets))})
    return targets
