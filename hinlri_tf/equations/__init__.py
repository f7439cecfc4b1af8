"""Equations: formulas with the values of their names, and what is recognized in them."""

from hinlri_tf.equations.equation import Equation
from hinlri_tf.equations.frame import Frame
from hinlri_tf.equations.recognition import canonical, system_of
from hinlri_tf.equations.source import Source
from hinlri_tf.equations.system import System
from hinlri_tf.equations.traits import NAMED, CubicNLS

EQUATIONS = {name: canonical(traits) for name, traits in NAMED.items()}
CANONICAL = {e.key: e for e in (*EQUATIONS.values(), canonical(CubicNLS(1.0)))}


def stored(key: str, source: Source | None) -> Equation:
    """The equation of a stored model or dataset: from `source`, or else the canonical one `key`."""
    if source is None and key not in CANONICAL:
        raise ValueError(f"equation must be one of {', '.join(CANONICAL)}, or have a formula")
    return source.equation() if source else CANONICAL[key]
