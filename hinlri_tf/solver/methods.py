"""Turns a caller's `method` and `model` into a scheme."""

import os
import warnings
from typing import Any

from hinlri_tf import schemes
from hinlri_tf.equations import Builtin, Equation
from hinlri_tf.model import store
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.support.errors import AccuracyWarning


def resolve(equation: Equation, method: Any, model: Any) -> Scheme:
    """The scheme that `method` names; with None, the one for a fixed step."""
    if not isinstance(equation, Builtin) and (model is not None or method == schemes.LEARNED):
        if not MIDPOINT.supports(equation):
            raise ValueError(
                "hinlri and its models exist only for a formula with a low-regularity step: "
                "take a classical method"
            )
        if model is None:
            raise ValueError(
                "hinlri ships weights only for kdv, cnls and qnls: for this formula, "
                "train a model with `hinlri train`, and pass its folder as model"
            )
    elif not isinstance(equation, Builtin):
        slaved = equation.real or equation.damped
        return schemes.get(
            ("krogstad" if slaved else "lawson4") if method is None else method, equation
        )
    if method not in (None, schemes.LEARNED):
        scheme = schemes.get(method, equation)
        if model is not None:
            raise ValueError(
                f"model is only used by method 'hinlri', not by {method!r}: leave one out"
            )
        return scheme
    if model is not None and not isinstance(model, str | os.PathLike):
        raise ValueError(f"model must be the path of a training run's folder, not {model!r}")
    loaded = store.for_equation(equation, model)
    if not (loaded.corrector.iteration.shift and loaded.corrector.iteration.iterations):
        warnings.warn(
            f"model {model} corrects a weaker step than midpoint and may be less accurate than it: "
            "leave model out for the best accuracy",
            AccuracyWarning,
            stacklevel=5,
        )
    return loaded.scheme
