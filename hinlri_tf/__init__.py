"""Low-regularity integrators with a learned corrector, for dispersive PDEs with rough data.

The names in `__all__` are the public interface, and stay compatible from release to release.
The submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hinlri_tf.support.errors import AccuracyWarning, SolverError

if TYPE_CHECKING:
    from hinlri_tf.io.initial import initial_field
    from hinlri_tf.io.output import load
    from hinlri_tf.io.user_files import Field, read_field
    from hinlri_tf.solver.api import demo, solve
    from hinlri_tf.solver.solution import Solution
    from hinlri_tf.solver.stepper import Stepper

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "Field",
    "Solution",
    "SolverError",
    "Stepper",
    "demo",
    "initial_field",
    "load",
    "read_field",
    "solve",
]

# Imported on first use, so that a command can answer --help before TensorFlow loads.
_MODULES = {
    "Field": "io.user_files",
    "Solution": "solver.solution",
    "Stepper": "solver.stepper",
    "initial_field": "io.initial",
    "load": "io.output",
    "read_field": "io.user_files",
    "demo": "solver.api",
    "solve": "solver.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
