"""The TFRecord format of one field and its reference trajectory."""

import dataclasses

import numpy as np
import tensorflow as tf

from hinlri_tf.spectral import Box, Tensor

STATUSES = ("usable", "blown_up", "inaccurate")
# tf.train.Example has float32 only, so float64 values are stored as little-endian bytes.
_SCALARS = ("tau", "gamma", "norm", "error", "baseline")
_FEATURES = {
    "index": tf.io.FixedLenFeature([], tf.int64),
    "status": tf.io.FixedLenFeature([], tf.string),
    "scalars": tf.io.FixedLenFeature([], tf.string),
    "states": tf.io.FixedLenFeature([], tf.string),
}


@dataclasses.dataclass(frozen=True)
class Record:
    """A field's reference trajectory. An unusable one has no states, and is kept to be counted."""

    index: int
    status: str
    tau: float
    gamma: float
    norm: float
    error: float
    baseline: float
    states: np.ndarray

    def serialize(self) -> bytes:
        """The record as a tf.train.Example."""
        example = tf.train.Example()
        features = example.features.feature
        scalars = np.array([getattr(self, name) for name in _SCALARS], "<f8")
        features["index"].int64_list.value.append(self.index)
        features["status"].bytes_list.value.append(self.status.encode())
        features["scalars"].bytes_list.value.append(scalars.tobytes())
        features["states"].bytes_list.value.append(self.states.astype("<c16").tobytes())
        return bytes(example.SerializeToString(deterministic=True))


def parse(serialized: Tensor, grid: Box) -> dict[str, Tensor]:
    """Decodes a record into tensors named as the attributes of `Record`."""
    example = tf.io.parse_single_example(serialized, _FEATURES)
    scalars = tf.unstack(tf.io.decode_raw(example.pop("scalars"), tf.float64), len(_SCALARS))
    parts = tf.reshape(tf.io.decode_raw(example["states"], tf.float64), [-1, grid.size, 2])
    example["states"] = tf.complex(parts[..., 0], parts[..., 1])
    return {**example, **dict(zip(_SCALARS, scalars, strict=True))}


def status(serialized: bytes) -> str:
    """The status of a serialized record."""
    return str(
        tf.train.Example.FromString(serialized)
        .features.feature["status"]
        .bytes_list.value[0]
        .decode()
    )
