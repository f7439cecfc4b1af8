"""Writes and reads TFRecord files."""

from collections.abc import Iterable, Iterator

from hinlri_tf.support import files
from hinlri_tf.support.errors import StorageError
from hinlri_tf.support.lazy import tf


def write(path: str, serialized: Iterable[bytes]) -> None:
    """Writes a TFRecord file, which appears only once it is whole."""
    with files.replacing(path) as temporary, tf.io.TFRecordWriter(temporary) as writer:
        for record in serialized:
            writer.write(record)


def read(path: str) -> Iterator[bytes]:
    """The serialized records of a file, each checked against its checksum."""
    try:
        yield from tf.data.TFRecordDataset(path).as_numpy_iterator()
    except tf.errors.OpError as error:
        raise damaged(path, error.message) from error


def damaged(path: str, cause: str) -> StorageError:
    """The error for a shard that is not as it was written."""
    return StorageError(f"shard {path} is damaged ({cause}): delete it and run again to remake it")
