"""Writing files so that a reader never sees half of one."""

import contextlib
import json
import os
import pathlib
import uuid
from collections.abc import Iterator
from typing import Any

from hinlri_tf.errors import StorageError
from hinlri_tf.lazy import tf

PathLike = str | os.PathLike[str]
PARTIAL = ".partial-"  # The start of every temporary name.


def _temporary(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f"{PARTIAL}{uuid.uuid4().hex[:12]}-{name}")


@contextlib.contextmanager
def replacing_local(path: PathLike) -> Iterator[str]:
    """`replacing` for a file on this machine, which needs no TensorFlow."""
    temporary = pathlib.Path(_temporary(os.fspath(path)))
    try:
        temporary.parent.mkdir(parents=True, exist_ok=True)
        yield str(temporary)
        temporary.replace(path)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[str]:
    """Yields a temporary path beside `path`, which replaces it if the block ends normally.

    It may be a file or a folder, on any file system that `tf.io.gfile` knows.
    """
    target = os.fspath(path).rstrip("/")
    temporary, old = _temporary(target), _temporary(target)
    try:
        if folder := os.path.dirname(target):
            tf.io.gfile.makedirs(folder)
        yield temporary
        if tf.io.gfile.isdir(temporary) and tf.io.gfile.isdir(target):
            tf.io.gfile.rename(target, old)
        tf.io.gfile.rename(temporary, target, overwrite=True)
        remove(old)
    except tf.errors.OpError as error:
        raise OSError(f"cannot write {target}: {error.message}") from error
    finally:
        remove(temporary)


def remove(path: str) -> None:
    """Removes a file or a folder, if it is there."""
    with contextlib.suppress(tf.errors.NotFoundError, tf.errors.FailedPreconditionError):
        if tf.io.gfile.isdir(path):
            tf.io.gfile.rmtree(path)
        else:
            tf.io.gfile.remove(path)


def write_text(path: PathLike, text: str) -> None:
    """Writes a text file."""
    with replacing(path) as temporary, tf.io.gfile.GFile(temporary, "w") as file:
        file.write(text)


def write_json(path: PathLike, value: Any) -> None:
    """Writes a JSON file."""
    write_text(path, json.dumps(value, indent=2) + "\n")


def read_json(path: PathLike) -> Any:
    """Reads a JSON file that the package wrote."""
    try:
        with tf.io.gfile.GFile(os.fspath(path)) as file:
            return json.load(file)
    except (tf.errors.OpError, ValueError) as error:
        raise StorageError(f"cannot read {path}: {error}") from error


def absolute(path: PathLike) -> str:
    """A path that means the same in another process. A URL is left as it is."""
    text = os.fspath(path)
    return text if "://" in text else os.path.abspath(text)


def require_empty(folder: str) -> None:
    """Refuses a path that holds anything but what an interrupted write left."""
    names = tf.io.gfile.listdir(folder) if tf.io.gfile.isdir(folder) else None
    if any(not name.startswith(PARTIAL) for name in names or []) or (
        names is None and tf.io.gfile.exists(folder)
    ):
        raise StorageError(f"{folder} holds other files: choose a new or an empty folder")
