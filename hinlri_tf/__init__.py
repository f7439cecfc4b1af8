"""Low-regularity integrators with a learned corrector, for dispersive PDEs with rough data.

The names in `__all__` are the public interface, and stay compatible from release to release.
The submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hinlri_tf.support.errors import AccuracyWarning, SolverError
from hinlri_tf.support.version import VERSION

if TYPE_CHECKING:
    from hinlri_tf.api.fit import fit
    from hinlri_tf.api.solution import Solution, load
    from hinlri_tf.api.solve import demo, solve
    from hinlri_tf.api.stationary import stationary
    from hinlri_tf.api.stepper import Stepper
    from hinlri_tf.fields.builtin import initial_field
    from hinlri_tf.io.readers.field import Field, read_field

__version__ = VERSION
__all__ = [
    "AccuracyWarning",
    "Field",
    "Solution",
    "SolverError",
    "Stepper",
    "demo",
    "fit",
    "initial_field",
    "load",
    "read_field",
    "solve",
    "stationary",
]

# Imported on first use, so that a command can answer --help before TensorFlow loads.
_MODULES = {
    "Field": "io.readers.field",
    "Solution": "api.solution",
    "Stepper": "api.stepper",
    "initial_field": "fields.builtin",
    "load": "api.solution",
    "read_field": "io.readers.field",
    "fit": "api.fit",
    "demo": "api.solve",
    "solve": "api.solve",
    "stationary": "api.stationary",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
