"""Where a step runs: native CPU code, or TensorFlow on a GPU."""

import dataclasses
import functools
import importlib.util
import os
import shutil
from collections.abc import Callable, Hashable

from hinlri_tf.engines.controllers import noise_sizes
from hinlri_tf.engines.cpu import ArrayEngine, NativeEngine
from hinlri_tf.engines.loop import BUFFER_SIZE, Loop
from hinlri_tf.engines.monitors import SMALLEST_NORM
from hinlri_tf.engines.native.transforms import is_fast, supports
from hinlri_tf.engines.progress import Progress, StepParameters
from hinlri_tf.engines.xla import XlaEngine
from hinlri_tf.spectral import Box
from hinlri_tf.support import caching, cores
from hinlri_tf.support.lazy import prepare_xla, tensorflow_imported, tf

Engine = NativeEngine | ArrayEngine | XlaEngine

# The fewest coefficients in a batch that keep a GPU busy, and the least counted work (in the unit
# of `running/cost.py`) that repays the seconds which a GPU takes to start.
_GPU_SIZE, _GPU_WORK = 2**17, 1e7


def wants_gpu(size: int, work: Callable[[], float]) -> bool:
    """Whether a batch of `size` coefficients, whose counted work is `work()`, goes to a GPU."""
    device = os.environ.get("HINLRI_DEVICE", "").lower() or "auto"
    if device not in ("auto", "cpu", "gpu"):
        raise ValueError(f"HINLRI_DEVICE must be auto, cpu or gpu, not {device!r}")
    if device == "gpu" and not _has_gpu():
        raise ValueError("HINLRI_DEVICE is gpu, but TensorFlow sees none")
    if device != "auto":
        return device == "gpu"
    is_likely = size >= _GPU_SIZE and (tensorflow_imported() or _has_driver())
    return is_likely and work() >= _GPU_WORK and _has_gpu()


def _has_gpu() -> bool:
    prepare_xla()
    return bool(tf.config.get_visible_devices("GPU"))


@functools.cache
def _has_driver() -> bool:
    return bool(shutil.which("nvidia-smi") and importlib.util.find_spec("nvidia"))


@dataclasses.dataclass(frozen=True)
class _Key:
    """A loop, which compares equal to any other with its `Loop.identity`."""

    identity: Hashable
    loop: Loop = dataclasses.field(compare=False)


@caching.by_size
def _cached_engine(grid: Box, key: _Key, gpu: bool) -> Engine:
    return XlaEngine(key.loop) if gpu else NativeEngine(key.loop)


def get(loop: Loop, gpu: bool = False) -> Engine:
    """The engine for `loop`, from a cache, so that a loop is recorded or compiled only once."""
    if not gpu and not supports(loop.grid.points(loop.equation.degree)):
        return ArrayEngine(loop)
    with cores.exclusive():
        return _cached_engine(loop.grid, _Key(loop.identity, loop), gpu)
