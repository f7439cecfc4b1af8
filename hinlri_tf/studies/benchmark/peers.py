"""Other solvers of the same problems, for the benchmark. They need the `bench` extra.

Each is a function of samples u0 and a number of steps, and returns the samples at t = 1.
"""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

Solver = Callable[[np.ndarray, int], np.ndarray]


def split_step(name: str, u0: np.ndarray, steps: int) -> np.ndarray:
    """Strang's split-step Fourier method as it is usually written: NumPy, and no padding."""
    tau, k = 1 / steps, np.fft.fftfreq(u0.size, 1 / u0.size)
    half = np.exp(-0.5j * tau * k**2)
    full, c = half * half, half * np.fft.fft(u0)
    for _ in range(steps):
        u = np.fft.ifft(c)
        u = (
            u * np.exp(-1j * tau * (u.real**2 + u.imag**2))
            if name == "cnls"
            else u / (1 - 1j * tau * u)
        )
        c = full * np.fft.fft(u)
    return np.fft.ifft(c / half)


def rkstiff(method: str, name: str, u0: np.ndarray, steps: int) -> np.ndarray:
    """rkstiff's fixed-step IF4 or ETD4 on our Galerkin system, with SciPy's transforms."""
    n, half = u0.size, u0.size // 2
    if name == "kdv":
        k = np.arange(half)
        linear, factor, c = 1j * k**3 / 6, -0.5j * k, scipy.fft.rfft(u0, norm="forward")[:half]

        def nonlinear(c: np.ndarray) -> np.ndarray:
            u = scipy.fft.irfft(c, 3 * half, norm="forward")
            return factor * scipy.fft.rfft(u * u, norm="forward")[:half]
    else:
        # With the modes in rising order, padding is at one end and the result is one slice.
        k = np.arange(1 - half, half)
        linear, c = -1j * k**2, scipy.fft.fft(u0, norm="forward")[k]

        def nonlinear(c: np.ndarray) -> np.ndarray:
            if name == "cnls":
                u = scipy.fft.ifft(c, 2 * n, norm="forward")
                return -1j * scipy.fft.fft((u.real**2 + u.imag**2) * u, norm="forward")[: k.size]
            u = scipy.fft.ifft(c, 3 * half, norm="forward")
            return 1j * scipy.fft.fft(u * u, norm="forward")[half - 1 : half - 1 + k.size]

    solver = getattr(importlib.import_module(f"rkstiff.{method.lower()}"), method)(
        linear, nonlinear
    )
    # Its own `evolve` can take one step too many.
    for _ in range(steps):
        c = solver.step(c, 1 / steps)
    if name == "kdv":
        return scipy.fft.irfft(c, n, norm="forward")
    return scipy.fft.ifft(np.roll(np.append(c, 0), 1 - half), norm="forward")


@functools.cache
def _exponax_loop() -> Any:
    import equinox
    import jax

    jax.config.update("jax_enable_x64", True)

    @equinox.filter_jit
    def loop(stepper: Any, c: Any, steps: Any) -> Any:
        return jax.lax.fori_loop(0, steps, lambda _, c: stepper.step_fourier(c), c)

    return loop


def exponax(u0: np.ndarray, steps: int) -> np.ndarray:
    """exponax's ETDRK4 for KdV: compiled, undamped, in Fourier space, and keeping all our modes."""
    loop = _exponax_loop()
    import exponax as library
    import jax.numpy as jnp

    points = 3 * u0.size // 2
    stepper = library.stepper.KortewegDeVries(
        1,
        2 * np.pi,
        points,
        1 / steps,
        convection_scale=1.0,
        dispersivity=1 / 6,
        hyper_diffusivity=0.0,
        single_channel=True,
        conservative=True,
        order=4,
    )
    # The step is a static field, and only the coefficients use it: fix it, to compile once.
    object.__setattr__(stepper, "dt", 1.0)
    object.__setattr__(stepper._integrator, "dt", 1.0)
    c = np.zeros((1, points // 2 + 1), complex)
    c[0, : u0.size // 2] = 1.5 * scipy.fft.rfft(u0)[:-1]
    return scipy.fft.irfft(
        np.asarray(loop(stepper, jnp.asarray(c), jnp.asarray(steps)))[0, : u0.size // 2] / 1.5,
        u0.size,
    )


def available(name: str) -> dict[str, Solver]:
    """The peers that are installed and that can solve this equation."""
    peers: dict[str, Solver] = {}
    if name != "kdv":
        peers["NumPy split-step"] = functools.partial(split_step, name)
    if importlib.util.find_spec("rkstiff"):
        peers |= {f"rkstiff {m}": functools.partial(rkstiff, m, name) for m in ("IF4", "ETD4")}
    if name == "kdv" and importlib.util.find_spec("exponax"):
        peers["exponax ETDRK4"] = exponax
    return peers
