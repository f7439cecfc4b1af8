"""What a user would otherwise run: a short script, or rkstiff's adaptive methods."""

import importlib
import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from hinlri_tf.studies.benchmark.problems import Example

ADAPTIVE = ("IF34", "IF45DP", "ETD34", "ETD35") if importlib.util.find_spec("rkstiff") else ()


class System(NamedTuple):
    """c_t = linear c + nonlinear(c), with the maps to and from the points of products."""

    c: np.ndarray
    linear: np.ndarray
    nonlinear: Callable[[np.ndarray], np.ndarray]
    physical: Callable[[np.ndarray], np.ndarray]
    spectral: Callable[[np.ndarray], np.ndarray]
    samples: Callable[[np.ndarray], np.ndarray]


def system(p: Example, padded: bool) -> System:
    """The problem on its Fourier modes, with SciPy's transforms."""
    n, half, real, b = p.u0.size, p.u0.size // 2, p.equation == "kdv", p.nonlinearity
    m = (2 * n if p.equation == "cnls" else 3 * half) if padded else n
    k = 2 * np.pi / p.length * (np.arange(half) if real else scipy.fft.fftfreq(n, 1 / n))
    wide, factor = np.zeros(m, complex), -0.5j * b * k if real else 1j * b

    def physical(c: np.ndarray) -> np.ndarray:
        if real:
            return scipy.fft.irfft(c, m, norm="forward")
        if padded:
            wide[:half], wide[1 - half :] = c[:half], c[1 - half :]
        return scipy.fft.ifft(wide if padded else c, norm="forward")

    def spectral(u: np.ndarray) -> np.ndarray:
        if real:
            return scipy.fft.rfft(u, norm="forward")[:half]
        c = scipy.fft.fft(u, norm="forward")
        c = np.concatenate([c[:half], c[-half:]]) if padded else c
        c[half] = 0
        return c

    def nonlinear(c: np.ndarray) -> np.ndarray:
        u = physical(c)
        return factor * spectral(u * (u.real**2 + u.imag**2 if p.equation == "cnls" else u))

    def samples(c: np.ndarray) -> np.ndarray:
        return (scipy.fft.irfft if real else scipy.fft.ifft)(c, n, norm="forward")

    c = (scipy.fft.rfft if real else scipy.fft.fft)(p.u0, norm="forward")[: k.size]
    linear = 1j * p.dispersion * (k**3 if real else -(k**2))
    return System(c, linear, nonlinear, physical, spectral, samples)


def lawson(p: Example, padded: bool, steps: int) -> np.ndarray:
    """Lawson's RK4."""
    (c, linear, f, *_, samples), h = system(p, padded), p.t_final / steps
    e = np.exp(h / 2 * linear)
    for _ in range(steps):
        middle, k1 = e * c, e * f(c)
        k2 = f(middle + h / 2 * k1)
        k3 = f(middle + h / 2 * k2)
        k4 = f(e * (middle + h * k3))
        c = e * (middle + h / 6 * k1 + h / 3 * (k2 + k3)) + h / 6 * k4
    return samples(c)


def etdrk4(p: Example, padded: bool, steps: int) -> np.ndarray:
    """The method of Cox and Matthews, with the contour integrals of Kassam and Trefethen."""
    (c, linear, f, *_, samples), h = system(p, padded), p.t_final / steps
    e, full = np.exp(h / 2 * linear), np.exp(h * linear)
    z = h * linear[:, None] + np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    ez, cube = np.exp(z), z * z * z
    q = h * np.mean((np.exp(z / 2) - 1) / z, axis=1)
    first = h * np.mean((-4 - z + ez * (4 - 3 * z + z * z)) / cube, axis=1)
    inner = 2 * h * np.mean((2 + z + ez * (z - 2)) / cube, axis=1)
    last = h * np.mean((-4 - 3 * z - z * z + ez * (4 - z)) / cube, axis=1)
    for _ in range(steps):
        middle, k1 = e * c, f(c)
        a = middle + q * k1
        k2 = f(a)
        k3 = f(middle + q * k2)
        c = full * c + first * k1 + inner * (k2 + k3) + last * f(e * a + q * (2 * k3 - k1))
    return samples(c)


def strang(p: Example, padded: bool, steps: int) -> np.ndarray:
    """The split-step Fourier method, with its half steps joined."""
    (c, linear, _, physical, spectral, samples), h = system(p, padded), p.t_final / steps
    half, turn = np.exp(h / 2 * linear), 1j * h * p.nonlinearity
    full, c = half * half, half * c
    for _ in range(steps):
        u = physical(c)
        u = (
            u * np.exp(turn * (u.real**2 + u.imag**2))
            if p.equation == "cnls"
            else u / (1 - turn * u)
        )
        c = full * spectral(u)
    return samples(c / half)


SCRIPTS = {"Lawson": lawson, "ETDRK4": etdrk4, "Strang": strang}


class OverBudget(Exception):
    """An adaptive method has used up its evaluations."""


def adaptive(p: Example, method: str, epsilon: float, budget: float) -> np.ndarray:
    """One of rkstiff's methods on the padded system, given at most `budget` evaluations."""
    from rkstiff.solveras import SolverConfig

    c, linear, f, *_, samples = system(p, padded=True)

    def counted(c: np.ndarray) -> np.ndarray:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise OverBudget
        return f(c) * p.t_final

    # Time is counted in units of the whole run, since its limits on the step are absolute.
    make = getattr(importlib.import_module(f"rkstiff.{method.lower()}"), method)
    solver = make(
        linear * p.t_final, counted, config=SolverConfig(epsilon=epsilon), loglevel="CRITICAL"
    )
    return samples(solver.evolve(c, 0.0, 1.0, store_data=False))
