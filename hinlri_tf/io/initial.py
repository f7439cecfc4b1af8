"""Built-in initial fields."""

import math

import numpy as np

from hinlri_tf import equations
from hinlri_tf.datasets.fields import shape_noise
from hinlri_tf.solver import arguments
from hinlri_tf.solver.frame import Frame
from hinlri_tf.support import limits

KINDS = ("rough", "step", "pulse", "soliton")


def initial_field(
    kind: str,
    equation: str,
    num_points: int = 1024,
    *,
    seed: int = 0,
    gamma: float = 0.5,
    length: float | None = None,
    dispersion: float | None = None,
    nonlinearity: float | None = None,
) -> np.ndarray:
    """Samples of a built-in field, of shape (N,).

    Args:
      kind: "rough" is a Gaussian field with c_k falling like |k|^-(gamma + 1/2). "step" is
        constant on about half the period and 0 elsewhere. "pulse" is a narrow Gaussian. These
        three have a mean square of 1 / (2 pi). "soliton" is a solitary wave of the equation with
        the given coefficients, or a pair of dark solitons for defocusing cnls.
      equation: "kdv", "cnls" or "qnls".
      num_points: N.
      seed: Picks the rough field, and the place and width of the step or the pulse.
      gamma: The roughness of the rough field.
      length: As for `solve`.
      dispersion: As for `solve`.
      nonlinearity: As for `solve`.
    """
    if kind not in KINDS:
        raise ValueError(f"the initial field must be one of {', '.join(KINDS)}, not {kind!r}")
    num_points = arguments.count("num_points", num_points, limits.MIN_POINTS, limits.MAX_POINTS)
    frame = Frame.of(equations.get(equation), num_points, length, dispersion, nonlinearity)
    rng = np.random.default_rng(arguments.count("seed", seed, 0, 2**63))
    x = np.arange(num_points) * (2 * math.pi / num_points)
    if kind == "soliton":
        return frame.equation.soliton(x) / (frame.amplitude or 1.0)
    if kind == "rough":
        if abs(arguments.number("gamma", gamma)) > 10:
            raise ValueError(f"gamma must be from -10 to 10, not {gamma}")
        c = shape_noise(frame.grid, rng.standard_normal((frame.grid.top, 2, 2)), gamma, norm=1.0)
        return np.asarray(frame.grid.to_physical(c, num_points))
    offset = x - rng.uniform(0.8, 1.2) * math.pi
    if kind == "step":
        u = (np.abs(offset) < rng.uniform(0.35, 0.65) * math.pi).astype(float)
    else:
        u = np.exp(-((offset / max(rng.uniform(0.05, 0.15), x[1] / 2)) ** 2) / 2)
    return (u / math.sqrt(2 * math.pi * np.mean(u**2))).astype(frame.equation.dtype)
