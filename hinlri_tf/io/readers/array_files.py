"""Reads named arrays from NumPy, MATLAB and HDF5 files, without ever unpickling."""

import math
import pathlib
import re
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.io

from hinlri_tf.io.readers.roles import role
from hinlri_tf.io.readers.user_file import HDF5_SUFFIXES, check_unpacked

_NUMERIC = re.compile(r"double|single|logical|u?int\d+")
# The exceptions that reading a damaged file can raise.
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
            check_unpacked(sum(item.file_size for item in loaded.zip.infolist()))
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
    except NotImplementedError:  # Version 7.3 is HDF5, with each array transposed.
        found = {name: x for name, x in _hdf5(path).items() if "/" not in name}
        return {name: x if isinstance(x, str) else x.T for name, x in found.items()}
    numeric = {name: shape for name, shape, kind in variables if _NUMERIC.fullmatch(kind)}
    check_unpacked(8 * sum(map(math.prod, numeric.values())))
    loaded = scipy.io.loadmat(path, variable_names=list(numeric))
    return {name: loaded[name] if name in numeric else kind for name, _, kind in variables}


def _hdf5(path: pathlib.Path) -> dict[str, np.ndarray | str]:
    """Each array by its path in the file. Nothing outside the file is followed.

    Contiguous arrays of three or more axes stay on the disk, so that one time can be read alone.
    An entry that cannot be read as an array is given as a word for its kind.
    """
    import h5py

    found: dict[str, np.ndarray | str] = {}
    with h5py.File(path, "r") as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)  # This follows no link.
        unpacked = 0
        for name, item in items.items():
            kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
            if name[0] == "#" or (
                isinstance(item, h5py.Group) and "MATLAB_class" not in item.attrs
            ):
                continue
            if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
                found[name] = "struct" if kind == "struct" else "sparse matrix or link"
            elif not _NUMERIC.fullmatch(kind) or "MATLAB_empty" in item.attrs or item.shape is None:
                found[name] = "empty array" if _NUMERIC.fullmatch(kind) else kind
            elif item.ndim > 2 and item.dtype.kind in "fc" and (start := item.id.get_offset()):
                found[name] = np.memmap(path, item.dtype, "r", start, item.shape)
            else:
                check_unpacked(unpacked := unpacked + item.nbytes)
                x = np.asarray(item)
                parts = x.dtype.names or ()
                is_complex = list(map(role, parts)) == ["re", "im"]
                found[name] = x[parts[0]] + 1j * x[parts[1]] if is_complex else x
    return found


READERS: dict[str, Callable[[pathlib.Path], Mapping[str, np.ndarray | str]]] = {
    ".npy": _numpy,
    ".npz": _numpy,
    ".mat": _matlab,
    **dict.fromkeys(HDF5_SUFFIXES, _hdf5),
}


def read(path: pathlib.Path) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The file's numeric arrays by name, and the kind of each other entry, such as "struct"."""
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
