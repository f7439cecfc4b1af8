"""The analytic schemes, by name."""

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import embedded, exponential, lawson, midpoint, resonance, splitting
from hinlri_tf.schemes.base import Scheme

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
        splitting.BLANES_MOAN,
        exponential.ETD1,
        exponential.ETDRK4,
        exponential.KROGSTAD,
        lawson.LAWSON1,
        lawson.LAWSON4,
        lawson.LAWSON5,
    )
}


def get(name: str, equation: Equation) -> Scheme:
    """The scheme called `name`. Raises ValueError if it does not exist for the equation."""
    names = [key for key, scheme in SCHEMES.items() if scheme.supports(equation)]
    if name not in names:
        choices = ", ".join([LEARNED, *names] if "midpoint" in names else names)
        raise ValueError(f"method {name!r} does not exist for this equation; use one of {choices}")
    return SCHEMES[name]
