"""TensorFlow, imported on first use. The import takes longer than a short solve with NumPy."""

import importlib
import os
import sys
from typing import Any


class _TensorFlow:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that inspect a module's globals ask for these.
            raise AttributeError(name)
        return getattr(importlib.import_module("tensorflow"), name)


tf: Any = _TensorFlow()


def tensorflow_imported() -> bool:
    """Whether TensorFlow has been imported. Until then there can be no tensor."""
    return "tensorflow" in sys.modules


def prepare_xla() -> None:
    """Sets the flag that keeps XLA from deadlocking, which XLA reads when it first compiles.

    On a CPU, XLA's threaded FFT waits for helpers from the pool in which it runs itself. A step
    has independent transforms, which can fill a small pool and then wait for ever.

    This function also has TensorFlow take a GPU's memory as needed, and not all at the start.
    """
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    flags = os.environ.get("XLA_FLAGS", "").strip()
    # The variable may instead name a file of flags, which is the user's to keep.
    if flags[:1] in ("", "-") and "xla_cpu_multi_thread_eigen" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_multi_thread_eigen=false".strip()
