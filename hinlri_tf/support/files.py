"""Reads files, and writes them so that a reader never sees half of one."""

import contextlib
import json
import os
import pathlib
import re
import shutil
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from hinlri_tf.support.errors import StorageError
from hinlri_tf.support.lazy import tf

PathLike = str | os.PathLike[str]
SETTINGS = "settings.json"  # The file that records the settings with which a folder was begun.
PARTIAL = ".partial-"  # The start of every temporary name.
LOCK = f"{PARTIAL}lock-"  # The start of the name of a writer's lock file.
# The exceptions that reading a damaged file can raise.
DAMAGE = (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)


def expanded(path: PathLike) -> str:
    """A path as text, with ~ as the home folder."""
    return os.path.expanduser(os.fspath(path))


def is_url(path: PathLike) -> bool:
    """Whether a path is on a file system that only TensorFlow knows."""
    return bool(re.match(r"[A-Za-z][\w+.-]+://", os.fspath(path)))


def local(path: PathLike, what: str) -> pathlib.Path:
    """Returns `path` as a local path. A URL is refused: it would become an oddly named folder."""
    if is_url(path):
        raise ValueError(f"{what} must be a path on this machine, not the URL {path}")
    return pathlib.Path(expanded(path))


@contextlib.contextmanager
def plain_name(folder: PathLike) -> Iterator[str]:
    """Yields a name for `folder` that has no glob characters, by a temporary link if need be.

    TensorFlow takes the names of checkpoints as patterns, so `run[1]` would reach into `run1`.
    """
    path = absolute(folder)
    if is_url(path) or not re.search(r"[\[\]*?\\]", path.replace(os.sep, "/")):
        yield os.fspath(folder)
        return
    os.makedirs(path, exist_ok=True)
    with tempfile.TemporaryDirectory() as links:
        os.symlink(path, link := os.path.join(links, "folder"), target_is_directory=True)
        yield link


def followed(path: PathLike) -> str:
    """The target of `path` if it is a symbolic link, which a rename would replace; else `path`."""
    text = expanded(path).rstrip("/")
    return os.path.realpath(text) if os.path.islink(text) else text


def _temporary(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f"{PARTIAL}{uuid.uuid4().hex[:12]}-{name}")


@contextlib.contextmanager
def replacing_local(path: PathLike) -> Iterator[str]:
    """Yields a temporary path that then replaces the local file `path`, without TensorFlow."""
    path, target = expanded(path), followed(path)
    temporary = pathlib.Path(_temporary(target))
    try:
        temporary.parent.mkdir(parents=True, exist_ok=True)
        yield str(temporary)
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[str]:
    """Yields a temporary path beside `path`, which replaces it if the block ends normally.

    `path` may be a file or a folder, on any file system that `tf.io.gfile` knows.
    """
    target = followed(path)
    temporary, old = _temporary(target), _temporary(target)
    try:
        if folder := os.path.dirname(target):
            tf.io.gfile.makedirs(folder)
        yield temporary
        if tf.io.gfile.isdir(temporary) and tf.io.gfile.isdir(target):
            _move(target, old)
        _move(temporary, target)
        remove(old)
    except tf.errors.OpError as error:
        raise OSError(f"cannot write {target}: {error.message}") from error
    finally:
        remove(temporary)


def _move(source: str, target: str) -> None:
    """Renames a file or a folder. TensorFlow's file system in memory moves only single files."""
    if not (source.startswith("ram://") and tf.io.gfile.isdir(source)):
        tf.io.gfile.rename(source, target, overwrite=True)
        return
    tf.io.gfile.makedirs(target)
    # TensorFlow would list `assets.extra` as a part of `assets`, so longer names go first.
    for name in sorted(tf.io.gfile.listdir(source), reverse=True):
        _move(f"{source}/{name}", f"{target}/{name}")
    remove(source)


def remove(path: str) -> None:
    """Removes a file or a folder, if it is there."""
    with contextlib.suppress(tf.errors.NotFoundError, tf.errors.FailedPreconditionError):
        if tf.io.gfile.isdir(path):
            tf.io.gfile.rmtree(path)
        else:
            tf.io.gfile.remove(path)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Writes a file, locally or at a URL, which appears only once it is complete."""
    if not is_url(path):
        with replacing_local(path) as temporary:
            pathlib.Path(temporary).write_bytes(content)
        return
    with replacing(path) as temporary, tf.io.gfile.GFile(temporary, "wb") as file:
        file.write(content)


def write_archive(path: PathLike, arrays: dict[str, Any]) -> None:
    """Writes a .npz file."""
    with replacing_local(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, **arrays)


@contextlib.contextmanager
def archive(path: PathLike) -> Iterator[Any]:
    """Opens a .npz file that the package wrote. A damaged one raises one of `DAMAGE`."""
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
        yield arrays


def write_text(path: PathLike, text: str) -> None:
    """Writes a text file."""
    write_bytes(path, text.encode())


def write_json(path: PathLike, value: Any) -> None:
    """Writes a JSON file."""
    write_text(path, json.dumps(value, indent=2) + "\n")


def read_json(path: PathLike) -> Any:
    """Reads a JSON file that the package wrote."""
    try:
        return json.loads(read_bytes(expanded(path)))
    except (OSError, ValueError) as error:
        raise StorageError(f"cannot read {path}: {error}") from error


def read_bytes(path: str) -> bytes:
    """Reads a file, locally or at a URL."""
    if not is_url(path):
        return pathlib.Path(path).read_bytes()
    try:
        with tf.io.gfile.GFile(path, "rb") as file:
            return bytes(file.read())
    except tf.errors.OpError as error:
        raise OSError(error.message) from error


def exists(path: PathLike) -> bool:
    """Whether there is a file or a folder at `path`, which may be a URL."""
    return bool(tf.io.gfile.exists(path)) if is_url(path) else os.path.exists(expanded(path))


def absolute(path: PathLike) -> str:
    """A path that means the same in another process. A URL is left as it is."""
    text = expanded(path)
    return text if is_url(text) else os.path.abspath(text)


def require_empty(folder: str) -> None:
    """Refuses a path that holds anything but what an interrupted write left."""
    is_folder, names = os.path.isdir, os.listdir
    if is_url(folder):
        is_folder, names = tf.io.gfile.isdir, tf.io.gfile.listdir
    if not exists(folder):
        return
    if not is_folder(folder) or any(not name.startswith(PARTIAL) for name in names(folder)):
        raise StorageError(f"{folder} holds other files: choose a new or an empty folder")


def claim(folder: PathLike, settings: Any) -> Any:
    """The settings that `folder` was begun with. A new or empty one is begun with `settings`."""
    path = os.path.join(expanded(folder), SETTINGS)
    if not exists(path):
        require_empty(expanded(folder))
        write_json(path, settings)
    return read_json(path)
