"""The low-regularity forms J and theta, by equation."""

import functools

from hinlri_tf.equations import Equation
from hinlri_tf.schemes.forms.banded import BandedForm
from hinlri_tf.schemes.forms.base import Form, Stage
from hinlri_tf.schemes.forms.cnls import CubicForm
from hinlri_tf.schemes.forms.kdv import KdVForm
from hinlri_tf.schemes.forms.qnls import QuadraticForm

_TUNED: dict[str, type[Form]] = {"kdv": KdVForm, "cnls": CubicForm, "qnls": QuadraticForm}


@functools.lru_cache(maxsize=32)
def of(equation: Equation) -> Form:
    """The equation's low-regularity form: one derived for it alone, or else the banded one."""
    return _TUNED.get(equation.name, BandedForm)(equation)


def exists(equation: Equation) -> bool:
    """Whether the equation has a low-regularity form."""
    return of(equation).applies()
