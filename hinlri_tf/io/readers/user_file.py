"""The checks that every reader makes of a user's file before it reads any of it."""

import contextlib
import pathlib
from collections.abc import Collection, Iterator

from hinlri_tf.support import files, limits

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
HDF5_SUFFIXES = (".h5", ".hdf5")


@contextlib.contextmanager
def reading(path: files.PathLike, suffixes: Collection[str]) -> Iterator[pathlib.Path]:
    """Yields `path` if it is a file that has one of `suffixes` and is not too large.

    A `ValueError` or an `OSError` in the block is raised as a `ValueError` that names the file.
    """
    file = pathlib.Path(files.expanded(path))
    suffix = file.suffix.lower()
    try:
        if not file.is_file():
            raise ValueError("it is not a file" if file.exists() else "there is no such file")
        if suffix not in suffixes:
            pickled = "pickles are never loaded; " if suffix in (".pkl", ".pickle") else ""
            raise ValueError(f"{pickled}use one of {', '.join(suffixes)}")
        limit = limits.MAX_TEXT_BYTES if suffix in TEXT_SUFFIXES else limits.MAX_FILE_BYTES
        # An HDF5 file may be larger, since its readers limit only the arrays that they take.
        if suffix not in HDF5_SUFFIXES and file.stat().st_size > limit:
            raise ValueError(f"it is over the limit of {limit} bytes")
        yield file
    except (ValueError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot read {file}: {cause}") from error


def check_unpacked(size: int) -> None:
    """Refuses arrays that would take `size` bytes of memory, if that is over the limit."""
    if size > limits.MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {limits.MAX_FILE_BYTES} bytes")
