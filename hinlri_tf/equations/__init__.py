"""The equations, by name."""

from hinlri_tf.equations.base import Equation
from hinlri_tf.equations.builtin import Builtin, Scaling
from hinlri_tf.equations.cnls import CubicNLS
from hinlri_tf.equations.kdv import KdV
from hinlri_tf.equations.qnls import QuadraticNLS

__all__ = ["CANONICAL", "EQUATIONS", "Builtin", "Equation", "Scaling", "get"]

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
