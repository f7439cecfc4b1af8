"""Where a step runs: native CPU code, or TensorFlow on a GPU."""

import functools
import importlib.util
import shutil

from hinlri_tf.engines.cpu import NativeEngine
from hinlri_tf.engines.loop import Course, Loop, Progress
from hinlri_tf.engines.xla import XlaEngine
from hinlri_tf.spectral import Box
from hinlri_tf.support import caching, cores
from hinlri_tf.support.lazy import tensorflow_imported, tf

_WORTH_A_GPU = 2**17  # Coefficients in a batch.


def wants_gpu(size: int) -> bool:
    """Whether a batch of so many coefficients should go to a GPU."""
    return size >= _WORTH_A_GPU and _has_gpu()


@functools.cache
def _has_gpu() -> bool:
    likely = shutil.which("nvidia-smi") and importlib.util.find_spec("nvidia")
    return bool((likely or tensorflow_imported()) and tf.config.list_physical_devices("GPU"))


@caching.by_size
def _made(grid: Box, loop: Loop, gpu: bool) -> NativeEngine | XlaEngine:
    return XlaEngine(loop) if gpu else NativeEngine(loop)


def get(loop: Loop, gpu: bool = False) -> NativeEngine | XlaEngine:
    """The engine for a loop. It is kept, so that a loop is recorded or compiled only once."""
    with cores.exclusive():
        return _made(loop.grid, loop, gpu)
