"""TensorFlow, imported on first use. The import takes longer than a short solve with NumPy."""

import importlib
import sys
from typing import Any


class _TensorFlow:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that inspect a module's globals ask for these.
            raise AttributeError(name)
        return getattr(importlib.import_module("tensorflow"), name)


tf: Any = _TensorFlow()


def tensorflow_imported() -> bool:
    """Whether the program has paid for the import. Until then there can be no tensor."""
    return "tensorflow" in sys.modules
