"""What the distance between two runs proves about the error of the finer.

On rough data the error comes from phases that the step happens to resonate with. It falls
irregularly, and no local estimate can see it, so whole runs are compared.
"""

import math

import numpy as np

from hinlri_tf.engines import SMALLEST_NORM
from hinlri_tf.planning import constants
from hinlri_tf.schemes import Scheme


def trusted_order(scheme: Scheme, leaks: bool = False, resolution: float = 0.0) -> float:
    """The power of the step with which a method's error can be relied on to fall.

    Args:
      scheme: The method.
      leaks: Whether modes at the grid's top matter. A splitting cuts off what leaves the grid after
        each stage, which is an error of first order.
      resolution: The steps over the fewest at which no mode resonates. Up to about there, the cut
        is only a part of the error of a second-order splitting.
    """
    if scheme.low_regularity or scheme.order == 1:
        return scheme.order / 2  # Rough data takes half.
    if scheme.family == "splitting" and leaks:
        return 1.5 if scheme.order == 2 and resolution < constants.CONTRAST else 1.0
    return min(scheme.order, constants.HIGHEST_TRUSTED_ORDER)


def step_ratio(order: float) -> float:
    """The coarser run's step over the finer's."""
    return float(constants.CONTRAST ** (1 / order))


def fewer_steps(steps: int, ratio: float) -> int:
    """The coarser run's count. It shares no factor with `steps`: a shared resonance would hide."""
    fewer = max(1, math.floor(steps / ratio))
    while math.gcd(steps, fewer) > 1:
        fewer -= 1
    return fewer


def margin(ratio: float, order: float, unresolved: float = 0.0) -> float:
    """The finer run's error e over the distance d of the runs, at most.

    If errors fall like the step to this order, the coarser run's is ratio^order e, and so
    d >= (ratio^order - 1) e. If they are resonant, they are independent and fall only at first
    order, so d^2 = (1 + ratio^2) e^2. What both runs get wrong alike is not in d at all:
    `unresolved` is the norm in modes too fast for both, over that in modes too fast for one.
    """
    converging, independent = 1 / (ratio**order - 1), 1 / math.hypot(1, ratio)
    shared = min(constants.SHARED_BIAS * unresolved, constants.MOST_SHARED_BIAS)
    return constants.SAFETY * max(converging, independent, shared)


def relative(
    distances: np.ndarray, norms: np.ndarray, least: np.ndarray | float = 0.0
) -> np.ndarray:
    """Distances over the norms at the same times, which are on the first axis.

    A norm counts as no less than a share of the largest, or of `least`.
    """
    scale = np.maximum(norms, SMALLEST_NORM * np.maximum(norms.max(axis=0), least))
    return np.asarray(distances / np.where(scale > 0, scale, 1.0))
