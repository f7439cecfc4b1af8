"""The equations, by name."""

from typing import Any

from hinlri_tf.equations.base import Equation
from hinlri_tf.equations.builtin import Builtin, Scaling
from hinlri_tf.equations.cnls import CubicNLS
from hinlri_tf.equations.kdv import KdV
from hinlri_tf.equations.qnls import QuadraticNLS
from hinlri_tf.equations.source import Source

__all__ = ["CANONICAL", "EQUATIONS", "Builtin", "Equation", "Scaling", "Source", "get", "stored"]

EQUATIONS: dict[str, Builtin] = {e.name: e for e in (KdV(), CubicNLS(), QuadraticNLS())}
CANONICAL: dict[str, Builtin] = {e.key: e for e in (*EQUATIONS.values(), CubicNLS(1.0))}


def get(name: str, nonlinearity: float | None = None) -> Builtin:
    """The canonical equation of this name, with the sign of `nonlinearity` where that matters."""
    if not isinstance(name, str) or name not in EQUATIONS:
        raise ValueError(f"equation must be one of {', '.join(EQUATIONS)}, not {name!r}")
    equation = EQUATIONS[name]
    if nonlinearity is None:
        return equation
    return equation.scaling(1.0, equation.default_dispersion, nonlinearity).equation


def stored(key: str, source: Source | None) -> Any:
    """The equation of a model or a dataset: a canonical one, or a formula."""
    if source is None and key not in CANONICAL:
        raise ValueError(f"equation must be one of {', '.join(CANONICAL)}, or have a formula")
    return source.formula() if source else CANONICAL[key]
