"""Saving and loading models, and the trained ones that ship with the package."""

import functools
import json
import pathlib
import zipfile

import numpy as np

from hinlri_tf import files
from hinlri_tf.equations import Equation
from hinlri_tf.errors import StorageError
from hinlri_tf.model.network import HinLri

FILE_NAME = "model.keras"


def shipped(equation: Equation) -> pathlib.Path:
    """The file of the trained model that comes with the package."""
    return pathlib.Path(__file__).parent.parent / "weights" / f"{equation.key}.keras"


def save(model: HinLri, folder: files.PathLike) -> None:
    """Writes `folder`/model.keras."""
    with files.replacing(pathlib.Path(folder) / FILE_NAME) as temporary:
        model.save(temporary)


def locate(location: files.PathLike) -> pathlib.Path:
    """The model file of a run's folder, or the file itself."""
    path = pathlib.Path(location).expanduser()
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise StorageError(
            f"no model at {path}: model must be the folder of a finished training run"
        )
    return path.resolve()


def load(location: files.PathLike) -> HinLri:
    """Reads a model. It builds no class but ours, and runs nothing from the file."""
    path = locate(location)
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() or "model.weights.h5" not in archive.namelist():
                raise ValueError("its weights are missing or corrupt")
            model = HinLri.from_config(json.loads(archive.read("config.json"))["config"])
        model.load_weights(str(path))
    except (zipfile.BadZipFile, KeyError, ValueError, OSError) as error:
        raise StorageError(f"cannot load the model {path}: {error}") from error
    if not all(np.isfinite(weight).all() for weight in model.get_weights()):
        raise StorageError(f"cannot load the model {path}: it holds non-finite weights")
    return model


@functools.lru_cache(maxsize=16)
def _shared(path: pathlib.Path, *signature: int) -> HinLri:
    return load(path)


def for_equation(equation: Equation, location: files.PathLike | None = None) -> HinLri:
    """The model at `location`, or the shipped one. Callers share it, so do not train it."""
    path = locate(shipped(equation) if location is None else location)
    status = path.stat()
    model = _shared(path, status.st_mtime_ns, status.st_size, status.st_ino)
    if model.equation != equation:
        raise ValueError(
            f"model {location} was trained for {model.equation.key}, but the equation is "
            f"{equation.key}: leave model out to use the shipped weights"
        )
    return model
