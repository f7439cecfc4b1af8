"""Built-in initial fields."""

import math

import numpy as np

from hinlri_tf.equations import EQUATIONS, Frame, System, system_of
from hinlri_tf.fields.gaussian import power_law_field
from hinlri_tf.spectral import Box
from hinlri_tf.support import checks, limits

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
      num_points: The number of samples, N.
      seed: Picks the rough field, and the place and width of the step or the pulse.
      gamma: The roughness of the rough field.
      length: The period, as for `solve`.
      dispersion: The coefficient of the dispersive term, as for `solve`.
      nonlinearity: The coefficient of the nonlinear term, as for `solve`.
    """
    if not isinstance(equation, str) or equation not in EQUATIONS:
        raise ValueError(f"equation must be one of {', '.join(EQUATIONS)}, not {equation!r}")
    system = system_of(equation, length, None, dispersion, nonlinearity)
    return for_system(kind, system, num_points, seed, gamma)


def for_system(kind: str, system: System, num_points: int, seed: int, gamma: float) -> np.ndarray:
    """`initial_field` for any `system` in one dimension; real if the system keeps a field real."""
    if kind not in KINDS:
        raise ValueError(f"the initial field must be one of {', '.join(KINDS)}, not {kind!r}")
    if system.lengths[1:]:
        raise ValueError(f"there is no built-in {kind} for this equation: give a formula")
    num_points = checks.count("num_points", num_points, limits.MIN_POINTS, limits.MAX_POINTS)
    frame = Frame.of(system, (num_points,), system.names)
    grid = Box.of(frame.shape, frame.equation.real)
    rng = np.random.default_rng(checks.count("seed", seed, 0, 2**63))
    x = np.arange(num_points) * (2 * math.pi / num_points)
    if kind == "soliton":
        return frame.equation.traits.soliton(x) / frame.amplitude
    if kind == "rough":
        if abs(checks.number("gamma", gamma)) > 10:
            raise ValueError(f"gamma must be from -10 to 10, not {gamma}")
        c = power_law_field(grid, rng.standard_normal((grid.kmax, 2, 2)), gamma, norm=1.0)
        return np.asarray(grid.to_physical(c, frame.shape))
    offset = x - rng.uniform(0.8, 1.2) * math.pi
    if kind == "step":
        u = (np.abs(offset) < rng.uniform(0.35, 0.65) * math.pi).astype(float)
    else:
        u = np.exp(-((offset / max(rng.uniform(0.05, 0.15), x[1] / 2)) ** 2) / 2)
    u /= math.sqrt(2 * math.pi * np.mean(u**2))
    return u if frame.equation.real else u.astype(complex)
