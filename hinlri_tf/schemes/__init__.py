"""The analytic schemes, by name."""

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import embedded, exponential, midpoint, resonance, splitting
from hinlri_tf.schemes.base import Scheme

__all__ = ["LEARNED", "SCHEMES", "Scheme", "get"]

LEARNED = "hinlri"  # The one method that needs a model, and so is not listed here.

SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in (
        midpoint.MIDPOINT,
        midpoint.IMPLICIT,
        midpoint.RES1,
        embedded.ELRI1,
        embedded.ELRI2,
        embedded.ULRI,
        resonance.BS22,
        resonance.FILTERED,
        splitting.LIE,
        splitting.STRANG,
        exponential.ETD1,
        exponential.LAWSON1,
        exponential.LAWSON4,
        exponential.ETDRK4,
    )
}


def get(name: str, equation: Equation) -> Scheme:
    """The scheme of this name, which must exist for the equation."""
    names = [key for key, scheme in SCHEMES.items() if scheme.supports(equation)]
    if name not in names:
        choices = ", ".join([LEARNED, *names])
        raise ValueError(
            f"method {name!r} does not exist for {equation.name}; use one of {choices}"
        )
    return SCHEMES[name]
