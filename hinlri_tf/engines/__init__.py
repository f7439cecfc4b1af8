"""Where a step runs: native CPU code, or TensorFlow on a GPU."""

import functools
import importlib.util
import os
import shutil

from hinlri_tf.engines.cpu import ArrayEngine, NativeEngine
from hinlri_tf.engines.loop import BLOCK, SMALLEST_NORM, Course, Loop, Progress
from hinlri_tf.engines.native.transforms import supports
from hinlri_tf.engines.xla import XlaEngine
from hinlri_tf.spectral import Box
from hinlri_tf.support import caching, cores
from hinlri_tf.support.lazy import tensorflow_imported, tf

Engine = NativeEngine | ArrayEngine | XlaEngine

_WORTH_A_GPU = 2**17  # Coefficients in a batch.


def wants_gpu(size: int) -> bool:
    """Whether a batch of so many coefficients should go to a GPU."""
    device = os.environ.get("HINLRI_DEVICE", "").lower() or "auto"
    if device not in ("auto", "cpu", "gpu"):
        raise ValueError(f"HINLRI_DEVICE must be auto, cpu or gpu, not {device!r}")
    if device == "gpu" and not tf.config.get_visible_devices("GPU"):
        raise ValueError("HINLRI_DEVICE is gpu, but TensorFlow sees none")
    return device == "gpu" or (device == "auto" and size >= _WORTH_A_GPU and _has_gpu())


def _has_gpu() -> bool:
    likely = tensorflow_imported() or _has_driver()
    return bool(likely and tf.config.get_visible_devices("GPU"))


@functools.cache
def _has_driver() -> bool:
    return bool(shutil.which("nvidia-smi") and importlib.util.find_spec("nvidia"))


@caching.by_size
def _made(grid: Box, loop: Loop, gpu: bool) -> Engine:
    if gpu:
        return XlaEngine(loop)
    is_native = all(map(supports, grid.points(loop.equation.degree)))
    return NativeEngine(loop) if is_native else ArrayEngine(loop)


def get(loop: Loop, gpu: bool = False) -> Engine:
    """The engine for a loop. It is kept, so that a loop is recorded or compiled only once."""
    with cores.exclusive():
        return _made(loop.grid, loop, gpu)
