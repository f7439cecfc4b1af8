"""Reads named arrays from NumPy and MATLAB files, without ever unpickling."""

import math
import pathlib
import tokenize
import zipfile
import zlib
from collections.abc import Callable

import numpy as np
import scipy.io

from hinlri_tf.support import limits

_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, scipy.io.matlab.MatReadError)
_DAMAGE_BUILTIN = (EOFError, OSError, IndexError, KeyError, TypeError, SyntaxError, RuntimeError)


def _numpy(path: pathlib.Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        start = file.read(6)
    if not start.startswith((b"\x93NUMPY", b"PK")):
        raise ValueError(
            "it is not a NumPy file" + ": pickles are never loaded" * start.startswith(b"\x80")
        )
    try:
        # Mapping checks the header's shape against the file's size before anything is allocated.
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"u": np.array(loaded)}
        with loaded:
            _check_size(sum(item.file_size for item in loaded.zip.infolist()))
            return {name: np.asarray(loaded[name]) for name in loaded.files}
    except ValueError as error:
        if "object" in str(error).lower():
            raise ValueError(
                "it holds pickled Python objects, which are never loaded: save plain numbers"
            ) from error
        raise


def _matlab(path: pathlib.Path) -> dict[str, np.ndarray]:
    try:
        variables = scipy.io.whosmat(path)
    except NotImplementedError as error:
        raise ValueError("it is a MATLAB 7.3 file: save it with the option -v7") from error
    numeric = [
        v
        for v in variables
        if v[2] not in ("cell", "struct", "char", "sparse", "object", "function")
    ]
    _check_size(8 * sum(math.prod(shape) for _, shape, _ in numeric))
    loaded = scipy.io.loadmat(path, variable_names=[name for name, _, _ in numeric])
    return {name: loaded[name] for name, _, _ in numeric}


def _check_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {limits.MAX_FILE_BYTES} bytes")


READERS: dict[str, Callable[[pathlib.Path], dict[str, np.ndarray]]] = {
    ".npy": _numpy,
    ".npz": _numpy,
    ".mat": _matlab,
}


def read(path: pathlib.Path) -> dict[str, np.ndarray]:
    """The file's arrays of numbers, by name."""
    try:
        arrays = READERS[path.suffix.lower()](path)
    except (*_DAMAGE, *_DAMAGE_BUILTIN) as error:
        raise ValueError(f"it is damaged or is not a {path.suffix} file ({error})") from error
    return {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
