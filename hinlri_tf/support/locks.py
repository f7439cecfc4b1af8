"""One writer at a time, for an output or a folder. A killed process holds no lock."""

import contextlib
import os
import pathlib
from collections.abc import Iterator

from hinlri_tf.support import files
from hinlri_tf.support.errors import StorageError


@contextlib.contextmanager
def writing(location: files.PathLike | None, is_folder: bool = False) -> Iterator[None]:
    """Locks `location` against other threads and processes for the time of the `with` block.

    A second writer gets a `StorageError`, but one thread may nest these blocks. Where no lock can
    be had, as in cloud storage or on some clusters, nothing is locked.
    """
    if location is None or files.is_url(location):
        yield
        return
    import filelock

    target = pathlib.Path(files.expanded(location)).resolve()
    folder = target if is_folder else target.parent
    path = folder / f"{files.LOCK}{'' if is_folder else target.name}"
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    # Without flock, filelock would fall back to a marker file, which outlives a killed process.
    lock = filelock.FileLock(path, timeout=0, is_singleton=True, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise StorageError(
            f"{location} is being written by another run: wait for that, or choose another name"
        ) from None
    except (OSError, NotImplementedError):
        pass
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with contextlib.suppress(OSError):
                path.unlink()
                for parent in made:  # If nothing was written, nothing is left.
                    os.rmdir(parent)
        lock.release()
