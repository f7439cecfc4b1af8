"""Other solvers of the same problems, for the benchmark. Most need the `bench` extra.

Each is a function of samples u0 and a number of steps, and returns the samples at t = 1.
"""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.equations.traits import NAMED
from hinlri_tf.studies import scripts

Solver = Callable[[np.ndarray, int], np.ndarray]


def _system(name: str, u0: np.ndarray, padded: bool) -> scripts.Semidiscrete:
    a, b = NAMED[name].default_dispersion, NAMED[name].nonlinearity
    return scripts.built_in(u0, name, 1.0, 2 * np.pi, dispersion=a, nonlinearity=b, padded=padded)


def rkstiff(method: str, name: str, u0: np.ndarray, steps: int) -> np.ndarray:
    """rkstiff's fixed-step IF4 or ETD4 on our Galerkin system, with SciPy's transforms."""
    system = _system(name, u0, padded=True)
    c, solver = system.c, scripts.rkstiff_class(method)(system.linear, system.nonlinear)
    for _ in range(steps):  # Its own `evolve` can take one step too many.
        c = solver.step(c, 1 / steps)
    return system.samples(c)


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
    """The peers that are installed and that can solve the built-in equation `name`."""
    peers: dict[str, Solver] = {}
    if name != "kdv":
        peers["NumPy split-step"] = lambda u0, n: scripts.strang(_system(name, u0, False), n)
    if importlib.util.find_spec("rkstiff"):
        peers |= {f"rkstiff {m}": functools.partial(rkstiff, m, name) for m in ("IF4", "ETD4")}
    if name == "kdv" and importlib.util.find_spec("exponax"):
        peers["exponax ETDRK4"] = exponax
    return peers
