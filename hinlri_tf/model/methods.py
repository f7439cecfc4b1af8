"""Turns a caller's `method` and `model` into a scheme."""

import dataclasses
import os
import warnings
from typing import Any

from hinlri_tf import schemes
from hinlri_tf.equations import Equation
from hinlri_tf.model import store
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.lawson import LAWSON1
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.support.errors import AccuracyWarning


def resolve(equation: Equation, method: Any, model: Any) -> Scheme:
    """The scheme for a caller's `method` and `model`. None means the default for a fixed step."""
    if method is None:
        is_learned = model is not None or store.is_shipped(equation)
        method = schemes.LEARNED if is_learned else classical(equation)
    if isinstance(method, str) and method == schemes.LEARNED:
        scheme = _learned(equation, model)
    else:
        scheme = schemes.get(method, equation)
        if model is not None:
            raise ValueError(
                f"model is only used by method 'hinlri', not by {method!r}: leave one out"
            )
    if equation.system.multiplicative_noises and scheme.order == 1 and scheme.family != "splitting":
        raise ValueError(
            f"{scheme.name} is of first order, and would read the noise by Ito's rule and not by "
            "Stratonovich's: take another method"
        )
    if equation.is_linear and scheme.low_regularity:  # Such a step assumes a nonlinear term.
        return dataclasses.replace(LAWSON1, name=scheme.name)
    return scheme


def classical(equation: Equation) -> str:
    """The name of the default method for a fixed step, where there is no corrector."""
    grid = equation.grid(*equation.shape)
    exact = equation.takes_any_step(grid) and equation.linear(grid).leftover
    return "krogstad" if (equation.real or equation.damped) and not exact else "lawson4"


def _learned(equation: Equation, model: Any) -> Scheme:
    if not MIDPOINT.supports(equation):
        raise ValueError(
            "hinlri and its models exist only for a formula with a low-regularity step: "
            "take a classical method"
        )
    if model is not None and not isinstance(model, str | os.PathLike):
        raise ValueError(
            f'model must be the path of a training run\'s folder or "untrained", not {model!r}'
        )
    corrector = store.for_equation(equation, model)
    if not (corrector.iteration.shift and corrector.iteration.iterations):
        warnings.warn(
            f"model {model} corrects a weaker step than midpoint and may be less accurate than it: "
            "leave model out for the best accuracy",
            AccuracyWarning,
            stacklevel=5,
        )
    return corrector.scheme
