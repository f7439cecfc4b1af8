"""What a user would otherwise run: a short script, or rkstiff's adaptive methods."""

import importlib
import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from hinlri_tf.spectral import phis

ADAPTIVE = ("IF34", "IF45DP", "ETD34", "ETD35") if importlib.util.find_spec("rkstiff") else ()


Map = Callable[[np.ndarray], np.ndarray]


class Semidiscrete(NamedTuple):
    """The system c_t = linear c + nonlinear(c) for Fourier coefficients c, up to `t_final`.

    Attributes:
      physical: Maps coefficients to samples on the grid where products are formed.
      spectral: Maps samples on that grid to coefficients.
      samples: Maps coefficients to samples on the problem's own grid.
      nonlinear_flow: If the equation splits: maps samples u and a time h to the samples after the
        nonlinear term alone has acted for h.
      area: If `linear` has a factor f(t): maps times to the integral of f. Only `strang` uses it.
    """

    c: np.ndarray
    t_final: float
    linear: np.ndarray
    nonlinear: Map
    physical: Map
    spectral: Map
    samples: Map
    nonlinear_flow: Callable[[np.ndarray, float], np.ndarray] | None = None
    area: Map | None = None


def power(u: np.ndarray) -> np.ndarray:
    """|u|^2."""
    return np.asarray(u.real**2 + u.imag**2)


def built_in(
    u0: np.ndarray,
    equation: str,
    t_final: float,
    length: float,
    *,
    dispersion: float,
    nonlinearity: float,
    padded: bool,
) -> Semidiscrete:
    """The system of kdv, cnls or qnls, with SciPy's transforms, and dealiased if `padded`."""
    n, half, real, b = u0.size, u0.size // 2, equation == "kdv", nonlinearity
    m = (2 * n if equation == "cnls" else 3 * half) if padded else n
    k = 2 * np.pi / length * (np.arange(half) if real else scipy.fft.fftfreq(n, 1 / n))
    padded_c, factor = np.zeros(m, complex), -0.5j * b * k if real else 1j * b

    def physical(c: np.ndarray) -> np.ndarray:
        if real:
            return scipy.fft.irfft(c, m, norm="forward")
        if padded:
            padded_c[:half], padded_c[1 - half :] = c[:half], c[1 - half :]
        return scipy.fft.ifft(padded_c if padded else c, norm="forward")

    def spectral(u: np.ndarray) -> np.ndarray:
        if real:
            return scipy.fft.rfft(u, norm="forward")[:half]
        c = scipy.fft.fft(u, norm="forward")
        c = np.concatenate([c[:half], c[-half:]]) if padded else c
        c[half] = 0
        return c

    def nonlinear(c: np.ndarray) -> np.ndarray:
        u = physical(c)
        return factor * spectral(u * (power(u) if equation == "cnls" else u))

    def samples(c: np.ndarray) -> np.ndarray:
        return (scipy.fft.irfft if real else scipy.fft.ifft)(c, n, norm="forward")

    c = (scipy.fft.rfft if real else scipy.fft.fft)(u0, norm="forward")[: k.size]
    linear = 1j * dispersion * (k**3 if real else -(k**2))

    def nonlinear_flow(u: np.ndarray, h: float) -> np.ndarray:
        exponent = 1j * h * b
        return u * np.exp(exponent * power(u)) if equation == "cnls" else u / (1 - exponent * u)

    maps = nonlinear, physical, spectral, samples
    return Semidiscrete(c, t_final, linear, *maps, None if real else nonlinear_flow)


def lawson(s: Semidiscrete, steps: int) -> np.ndarray:
    """The samples at `s.t_final`, after `steps` steps of Lawson's RK4."""
    c, f, h = s.c, s.nonlinear, s.t_final / steps
    e = np.exp(h / 2 * s.linear)
    for _ in range(steps):
        middle, k1 = e * c, e * f(c)
        k2 = f(middle + h / 2 * k1)
        k3 = f(middle + h / 2 * k2)
        k4 = f(e * (middle + h * k3))
        c = e * (middle + h / 6 * k1 + h / 3 * (k2 + k3)) + h / 6 * k4
    return s.samples(c)


def etdrk4(s: Semidiscrete, steps: int) -> np.ndarray:
    """The samples at `s.t_final`, after `steps` steps of Cox and Matthews's ETDRK4."""
    c, f, h = s.c, s.nonlinear, s.t_final / steps
    (e, stage), (full, p1, p2, p3) = phis(h / 2 * s.linear, 1), phis(h * s.linear, 3)
    q, first = h / 2 * stage, h * (p1 - 3 * p2 + 4 * p3)
    inner, last = h * (2 * p2 - 4 * p3), h * (4 * p3 - p2)
    for _ in range(steps):
        middle, k1 = e * c, f(c)
        a = middle + q * k1
        k2 = f(a)
        k3 = f(middle + q * k2)
        c = full * c + first * k1 + inner * (k2 + k3) + last * f(e * a + q * (2 * k3 - k1))
    return s.samples(c)


def strang(s: Semidiscrete, steps: int) -> np.ndarray:
    """The samples at `s.t_final`, by the split-step Fourier method with its half steps joined."""
    assert s.nonlinear_flow
    c, h = s.c, s.t_final / steps
    times = np.concatenate([[0], h * (np.arange(steps) + 0.5), [s.t_final]])
    spans, full = np.diff(s.area(times) if s.area else times), np.exp(h * s.linear)
    for step in range(steps):
        flow = np.exp(spans[step] * s.linear) if s.area or not step else full
        c = s.spectral(s.nonlinear_flow(s.physical(flow * c), h))
    return s.samples(np.exp(spans[-1] * s.linear) * c)


# Each script is listed under the name of the same method in `solve`.
SCRIPTS = {"lawson4": lawson, "etdrk4": etdrk4, "strang": strang}


def names_for(s: Semidiscrete) -> list[str]:
    """The names of the scripts that can solve the system `s`."""
    return ["strang"] if s.area else [x for x in SCRIPTS if s.nonlinear_flow or x != "strang"]


def rkstiff_class(method: str) -> Any:
    """rkstiff's solver class of the name `method`, such as "IF4"."""
    return getattr(importlib.import_module(f"rkstiff.{method.lower()}"), method)


class OverBudget(Exception):
    """An adaptive method has used up its evaluations."""


def adaptive(s: Semidiscrete, method: str, epsilon: float, budget: float) -> np.ndarray:
    """The samples at `s.t_final`, by rkstiff's `method` with the tolerance `epsilon`.

    Raises `OverBudget` after more than `budget` evaluations of the nonlinear term.
    """
    from rkstiff.solveras import SolverConfig

    def counted(c: np.ndarray) -> np.ndarray:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise OverBudget
        return s.nonlinear(c) * s.t_final

    # Time is counted in units of the whole run, since rkstiff's limits on the step are absolute.
    solver = rkstiff_class(method)(
        s.linear * s.t_final, counted, config=SolverConfig(epsilon=epsilon), loglevel="CRITICAL"
    )
    return s.samples(solver.evolve(s.c, 0.0, 1.0, store_data=False))
