"""Whether `observed_error` covers an observable's error, on generated pulses that have formulas.

Seeds from 1,000 up are for debugging the solver. The study takes those from 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from hinlri_tf.api.solution import Solution
from hinlri_tf.api.solve import solve
from hinlri_tf.language import values
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.catalogue import log_uniform
from hinlri_tf.studies.checks import trust

Rng = np.random.Generator
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_HALF_BOX = 30.0


class Pulse(NamedTuple):
    """An equation, its initial field, the exact |u| as a formula in x and t, and its speed."""

    equation: str
    u0: str
    modulus: str
    speed: float


class Observable(NamedTuple):
    """An observable's formula, and the function that gives its true value at a time."""

    text: str
    exact: Callable[[float], float]


def _pulse(rng: Rng) -> Pulse:
    rate, speed = log_uniform(rng, 1, 2.5), rng.uniform(-2, 2)
    wave, moved = f"exp(i*{speed!r}*x)", f"(x - {speed!r}*t)"
    if (choice := rng.integers(3)) == 0:
        shape = f"{rate!r}*sech({rate!r}*{moved})"
        return Pulse("i*u_t + u_xx/2 + abs(u)^2*u = 0", f"{shape}*{wave}", shape, speed)
    if choice == 1:
        wide = f"(1 + ({rate!r}*t)^2)"
        shape = f"exp(-{rate!r}*{moved}^2/(2*{wide}))/{wide}^0.25"
        return Pulse("i*u_t + u_xx/2 = 0", f"{shape}*{wave}", shape, speed)
    shape = f"{rate!r}*sech({rate!r}*(x - {rate**2!r}*t))"
    return Pulse("mkdv", shape, shape, rate**2)


def _integral(pulse: Pulse, integrand: str, breaks: Callable[[float], Any]) -> Observable:
    """The integral of `integrand`, with its true value from Gauss-Legendre quadrature.

    The panels shrink towards the points `breaks(t)`, where the integrand is sharp, and end there.
    """

    def exact(t: float) -> float:
        near = np.add.outer(breaks(t), np.outer([-1, 0, 1], 0.5 ** np.arange(14)))
        ends = np.union1d(np.linspace(-_HALF_BOX, _HALF_BOX, 241), near)
        halves = np.diff(ends)[:, None] / 2
        coordinates = {"x": ends[:-1, None] + halves * (_NODES + 1), "t": np.float64(t)}
        u = values.sample(pulse.modulus, coordinates)
        return float(np.sum(values.sample(integrand, coordinates | {"u": u}) * halves * _WEIGHTS))

    return Observable(f"integral({integrand})", exact)


def _window(rng: Rng, pulse: Pulse) -> Observable:
    centre, half = rng.uniform(-1, 1), log_uniform(rng, 0.02, 3)
    inside = f"{half!r} - abs(x - {centre!r})"
    weight = rng.choice(
        [f"heaviside({inside})", f"max({inside}, 0)", f"(1 + tanh(200*({inside})))"]
    )
    breaks = centre + np.array([-half, 0, half])
    return _integral(pulse, f"{weight}*abs(u)^{rng.choice([2, 4])}", lambda t: breaks)


def _narrow(rng: Rng, pulse: Pulse) -> Observable:
    centre, width = rng.uniform(-1, 1), log_uniform(rng, 0.003, 0.3)
    weight = f"{rng.choice(['sech', 'exp'])}(-((x - {centre!r})/{width!r})^2)"
    integrand = rng.choice([f"{weight}*abs(u)^2", f"abs({weight}*u)^2"])
    return _integral(pulse, str(integrand), lambda t: [centre])


def _moving(rng: Rng, pulse: Pulse) -> Observable:
    half, speed = log_uniform(rng, 0.1, 2), pulse.speed + rng.uniform(-0.5, 0.5)
    integrand = f"heaviside({half!r} - abs(x - {speed!r}*t))*abs(u)^2"
    return _integral(pulse, integrand, lambda t: [speed * t - half, speed * t + half])


def _ratio(rng: Rng, pulse: Pulse) -> Observable:
    """The mean position of the mass to the right of a random point."""
    start = rng.uniform(-1.5, 0)
    moment, mass = (
        _integral(pulse, f"{x}*heaviside(x - {start!r})*abs(u)^2", lambda t: [start]) for x in "x1"
    )
    return Observable(f"{moment.text}/{mass.text}", lambda t: moment.exact(t) / mass.exact(t))


def _modulus(pulse: Pulse, x: float, t: float) -> float:
    return float(values.sample(pulse.modulus, {"x": np.float64(x), "t": np.float64(t)}))


def _peak(rng: Rng, pulse: Pulse) -> Observable:
    power = int(rng.integers(1, 3))
    return Observable(
        f"max(abs(u)^{power})", lambda t: _modulus(pulse, pulse.speed * t, t) ** power
    )


def _width(rng: Rng, pulse: Pulse) -> Observable:
    level = rng.uniform(0.1, 0.5)

    def exact(t: float) -> float:
        middle = pulse.speed * t
        end = scipy.optimize.brentq(lambda x: _modulus(pulse, x, t) - level, middle, middle + 20)
        return float(2 * (end - middle))

    return Observable(f"integral(heaviside(abs(u) - {level!r}))", exact)


def _smooth(rng: Rng, pulse: Pulse) -> Observable:
    integrand = rng.choice(["x^2*abs(u)^2", "abs(u)^6", "cos(3*x)*abs(u)", "log(1 + 9*abs(u)^2)"])
    return _integral(pulse, str(integrand), lambda t: [0.0])


KINDS: dict[str, Callable[[Rng, Pulse], Observable]] = {
    "windows": _window,
    "narrow weights": _narrow,
    "moving windows": _moving,
    "ratios": _ratio,
    "peaks": _peak,
    "widths at a level": _width,
    "smooth integrals": _smooth,
}


def verified(seed: int) -> trust.Verified:
    """Solves the case of `seed` on an automatic grid, and compares with the true observable."""
    kind, rng = list(KINDS)[seed % len(KINDS)], np.random.default_rng([seed, 6])
    pulse = _pulse(rng)
    text, exact = KINDS[kind](rng, pulse)
    call: dict[str, Any] = {"length": 2 * _HALF_BOX, "origin": -_HALF_BOX, "periodic": True}
    call |= {"tolerance": 10 ** rng.uniform(-8, -2), "observe_times": int(rng.choice([2, 5, 60]))}
    call |= {"t_final": rng.uniform(0.2, 1), "observe": {"a": text}, "workers": 1}

    def errors(found: Solution) -> tuple[float, float]:
        misses = found.observed["a"] - list(map(exact, found.observed_t))
        return float(np.abs(misses).max()), found.observed_error["a"]

    return trust.verified(kind, lambda: solve(pulse.u0, pulse.equation, **call), errors)


def run(context: Context) -> Report:
    cases = trust.for_seeds(verified, range(context.pick(350, 7)), context)
    return trust.summary("The true error of an observable over its `observed_error`", cases, 3)
