"""Where a step runs: native CPU code, or TensorFlow on a GPU."""

import functools
import importlib.util
import shutil

from hinlri_tf.engines import cores
from hinlri_tf.engines.base import Engine
from hinlri_tf.engines.cpu import NativeEngine
from hinlri_tf.engines.loop import EDGE, Course, Loop, Progress
from hinlri_tf.engines.xla import XlaEngine
from hinlri_tf.support.lazy import tensorflow_imported, tf

__all__ = ["EDGE", "Course", "Engine", "Loop", "Progress", "get", "wants_gpu"]

_SMALL = 2**14  # Modes. The programs of larger grids hold much memory, so fewer are kept.
_WORTH_A_GPU = 2**17  # Coefficients in a batch.


def wants_gpu(size: int) -> bool:
    """Whether a batch of so many coefficients should go to a GPU."""
    return size >= _WORTH_A_GPU and _has_gpu()


@functools.cache
def _has_gpu() -> bool:
    likely = shutil.which("nvidia-smi") and importlib.util.find_spec("nvidia")
    return bool((likely or tensorflow_imported()) and tf.config.list_physical_devices("GPU"))


def _make(loop: Loop, gpu: bool) -> Engine:
    return XlaEngine(loop) if gpu else NativeEngine(loop)


_small, _large = functools.lru_cache(maxsize=128)(_make), functools.lru_cache(maxsize=4)(_make)


def get(loop: Loop, gpu: bool = False) -> Engine:
    """The engine for a loop. It is kept, so that a loop is recorded or compiled only once."""
    with cores.exclusive():
        return (_small if loop.grid.size <= _SMALL else _large)(loop, gpu)
