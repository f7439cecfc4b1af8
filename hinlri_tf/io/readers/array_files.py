"""Reads named arrays from NumPy and MATLAB files, without ever unpickling."""

import math
import pathlib
import re
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping

import numpy as np
import scipy.io

from hinlri_tf.support import limits

_NUMERIC = re.compile(r"double|single|logical|u?int\d+")
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, scipy.io.matlab.MatReadError)
_DAMAGE_BUILTIN = (EOFError, OSError, IndexError, KeyError, TypeError, SyntaxError, RuntimeError)


def _numpy(path: pathlib.Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        start = file.read(6)
    if start.startswith(b"\x80"):
        raise ValueError("it is not a NumPy file: pickles are never loaded")
    if not start.startswith((b"\x93NUMPY", b"PK")):
        raise ValueError("it is not a NumPy file")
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


def _matlab(path: pathlib.Path) -> dict[str, np.ndarray | str]:
    try:
        variables = [v for v in scipy.io.whosmat(path) if not v[0].startswith("__")]
    except NotImplementedError:
        return _matlab_hdf5(path)
    numeric = {name: shape for name, shape, kind in variables if _NUMERIC.fullmatch(kind)}
    _check_size(8 * sum(map(math.prod, numeric.values())))
    loaded = scipy.io.loadmat(path, variable_names=list(numeric))
    return {name: loaded[name] if name in numeric else kind for name, _, kind in variables}


def _matlab_hdf5(path: pathlib.Path) -> dict[str, np.ndarray | str]:
    """Version 7.3, which stores each array transposed. Nothing outside the file is followed."""
    import h5py

    found: dict[str, np.ndarray | str] = {}
    with h5py.File(path, "r") as file:
        names = [
            n for n in file if n[0] != "#" and isinstance(file.get(n, getlink=True), h5py.HardLink)
        ]
        _check_size(sum(getattr(file[name], "nbytes", 0) for name in names))
        for name in names:
            item = file[name]
            kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
            if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
                found[name] = "struct" if kind == "struct" else "sparse matrix or link"
            elif not _NUMERIC.fullmatch(kind) or "MATLAB_empty" in item.attrs:
                found[name] = "empty array" if _NUMERIC.fullmatch(kind) else kind
            else:
                x = np.asarray(item).T
                found[name] = x["real"] + 1j * x["imag"] if x.dtype.names else x
    return found


def _check_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {limits.MAX_FILE_BYTES} bytes")


READERS: dict[str, Callable[[pathlib.Path], Mapping[str, np.ndarray | str]]] = {
    ".npy": _numpy,
    ".npz": _numpy,
    ".mat": _matlab,
}


def read(path: pathlib.Path) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The file's arrays of numbers by name, and what each of its other entries is."""
    try:
        found = READERS[path.suffix.lower()](path)
    except (*_DAMAGE, *_DAMAGE_BUILTIN) as error:
        raise ValueError(f"it is damaged or is not a {path.suffix} file ({error})") from error
    arrays = {n: x for n, x in found.items() if not isinstance(x, str) and x.dtype.kind in "biufc"}
    others = {name: x for name, x in found.items() if isinstance(x, str)}
    for name, x in found.items():
        if not isinstance(x, str) and name not in arrays:
            others[name] = "record array" if x.dtype.names else "text"
    return arrays, others
