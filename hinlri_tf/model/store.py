"""Saving and loading models, and the trained ones that ship with the package."""

import functools
import io
import json
import os
import pathlib
import zipfile
import zlib
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.model import build, untrained
from hinlri_tf.model.config import from_stored
from hinlri_tf.model.corrector import Corrector
from hinlri_tf.support import files
from hinlri_tf.support.errors import StorageError

if TYPE_CHECKING:
    from hinlri_tf.model.network import HinLri

FILE_NAME = "model.keras"
UNTRAINED = "untrained"


def is_untrained(location: Any) -> bool:
    """Whether `location` is the word "untrained", and no file of that name exists."""
    return isinstance(location, str) and location == UNTRAINED and not os.path.exists(location)


def shipped(equation: Equation) -> pathlib.Path:
    """The file of the trained model that comes with the package."""
    return pathlib.Path(__file__).parent.parent / "weights" / f"{equation.key}.keras"


def is_shipped(equation: Equation) -> bool:
    """Whether the package has a model for the equation."""
    return shipped(equation).is_file()


def save(model: "HinLri", folder: files.PathLike) -> None:
    """Writes `folder`/model.keras."""
    with files.replacing(pathlib.Path(folder) / FILE_NAME) as temporary:
        model.save(temporary)


def locate(location: files.PathLike) -> pathlib.Path:
    """The path of the model file, where `location` is that file or a run's folder."""
    path = files.local(location, "model")
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise StorageError(
            f"no model at {path}: model must be the folder of a finished training run"
        )
    return path.resolve()


def _read(path: pathlib.Path) -> tuple[Corrector, dict[str, np.ndarray], dict[str, Any]]:
    """A file's corrector, its weights by name, and its Keras config. No code in the file is run."""
    entries: dict[str, Any] = {}
    arrays = {}

    def find(name: str, start: np.ndarray, trainable: bool) -> np.ndarray:
        entry = entries.get(f"vars/{name}")
        if not isinstance(entry, h5py.Dataset) or entry.shape != start.shape:
            raise ValueError(f"it has no weight {name} of shape {start.shape}")
        if entry.is_virtual or entry.external:
            raise ValueError(f"its weight {name} lies in another file")
        arrays[name] = np.asarray(entry, np.float64)
        if not np.isfinite(arrays[name]).all():
            raise ValueError("it holds non-finite weights")
        return arrays[name]

    try:
        with zipfile.ZipFile(path) as archive:
            config = json.loads(archive.read("config.json"))["config"]
            architecture = from_stored(config)
            with h5py.File(io.BytesIO(archive.read("model.weights.h5"))) as stored:
                stored.visititems(entries.__setitem__)  # This follows no link out of the file.
                return build(architecture, find), arrays, config
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, OSError) as error:
        raise StorageError(f"cannot load the model {path}: {error}") from error


def load(location: files.PathLike) -> "HinLri":
    """Reads a model as a Keras model, to train or export."""
    from hinlri_tf.model.network import HinLri

    _, arrays, config = _read(locate(location))
    model = HinLri.from_config(config)
    model.load_own_variables(arrays)
    return model


@functools.lru_cache(maxsize=16)
def _cached_read(path: pathlib.Path, *signature: int) -> Corrector:
    """The corrector in a file. `signature` only keys the cache, so a changed file is read again."""
    return _read(path)[0]


def for_equation(equation: Equation, location: files.PathLike | None = None) -> Corrector:
    """The model at `location`, else the shipped or an untrained one, all without TensorFlow."""
    if is_untrained(location) or (location is None and not is_shipped(equation)):
        return untrained(equation)
    path = locate(shipped(equation) if location is None else location)
    status = path.stat()
    model = _cached_read(path, status.st_mtime_ns, status.st_size, status.st_ino)
    source = model.config.source
    if not (source.describes(equation) if source else model.equation.key == equation.key):
        advice = "leave model out, or train one for it"
        if is_shipped(equation):
            advice = f"leave model out to use the shipped weights of {equation.key}"
        raise ValueError(
            f"model {location} was trained for {source or model.equation.key}, "
            f"but the equation is another: {advice}"
        )
    return model
