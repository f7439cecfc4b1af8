"""Seeded problems on which the solver's two runs could err alike, with references in NumPy.

Every equation is written twice: as a formula for `solve`, and as array code for Lawson's RK4.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.studies import scripts
from hinlri_tf.studies.catalogue import points
from hinlri_tf.studies.catalogue import short_number as _number

Rng = np.random.Generator
# The nonlinear terms, from the samples u, the points x, and a function `by(symbol, u)` that applies
# the Fourier multiplier symbol(k) to u.
Terms = Callable[[np.ndarray, np.ndarray, Callable[[Any, np.ndarray], np.ndarray]], Any]


class Model(NamedTuple):
    """An equation as `solve` takes it, and as u_t = linear(k) u + terms for each field."""

    formulas: list[str]
    linear: Callable[[np.ndarray], Any]
    terms: Terms
    is_real: bool = False
    operators: dict[str, Any] | None = None


class Posed(NamedTuple):
    """A problem: the arguments of `solve`, and the `Model` of its equation.

    Attributes:
      initial: Maps points x to the initial fields there, if `call` has those as formulas.
      before: The arguments of a solve whose result is `u0`, if the problem continues a run.
      is_rough: Whether the reference must resolve the phase of every mode.
    """

    call: dict[str, Any]
    model: Model
    initial: Callable[[np.ndarray], Any] | None = None
    before: dict[str, Any] | None = None
    is_rough: bool = False


def _resized(c: np.ndarray, count: int) -> np.ndarray:
    """The coefficients `c` cut or padded to `count` modes, less the smaller grid's mode N / 2."""
    kmax = (min(count, c.shape[-1]) - 1) // 2
    resized = np.zeros((*c.shape[:-1], count), complex)
    resized[..., np.r_[-kmax : kmax + 1]] = c[..., np.r_[-kmax : kmax + 1]]
    return resized


def interpolated(u: np.ndarray, count: int) -> np.ndarray:
    """The Fourier interpolant of the samples `u` at `count` points, along the last axis."""
    return np.fft.ifft(_resized(np.fft.fft(u, norm="forward"), count), norm="forward")


def _wavenumbers(count: int, length: float) -> np.ndarray:
    return np.asarray(2 * np.pi * np.fft.fftfreq(count, length / count))


def fastest_phase(model: Model, count: int, length: float, span: float) -> float:
    """The largest |linear(k)| on `count` points, times `span`: the fastest phase, in radians."""
    return span * float(np.abs(model.linear(_wavenumbers(count, length))).max())


def solved(
    model: Model, u0: np.ndarray, length: float, times: np.ndarray, steps: int
) -> np.ndarray:
    """The fields (fields, times, points) at `times`, by about `steps` dealiased steps in all."""
    count = u0.shape[-1]
    x, k = points(2 * count, length), _wavenumbers(2 * count, length)
    linear = np.array(model.linear(_wavenumbers(count, length)))

    def applied(symbol: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> np.ndarray:
        return np.fft.ifft(symbol(k) * np.fft.fft(u))

    def f(c: np.ndarray) -> np.ndarray:
        u = np.fft.ifft(_resized(c, x.size), norm="forward")
        terms = np.reshape(model.terms(u.real if model.is_real else u, x, applied), u.shape)
        return _resized(np.fft.fft(terms, norm="forward"), count)

    states = [_resized(np.fft.fft(u0, norm="forward"), count)]
    steps_per_interval = math.ceil(steps / (times.size - 1))
    for span in np.diff(times):
        system = scripts.Semidiscrete(
            states[-1], span, linear, f, np.asarray, np.asarray, np.asarray
        )
        states.append(scripts.lawson(system, steps_per_interval))
    return np.fft.ifft(np.stack(states, 1), norm="forward")


def _dx(k: np.ndarray) -> np.ndarray:
    return 1j * k


def _schrodinger(a: float, g: float, depth: float = 0.0, q: float = 0.0) -> Model:
    """The model of i u_t + a u_xx + g |u|^2 u = depth cos(q x) u."""
    lattice = f"{depth}*cos({q!r}*x)*u" if depth else "0"
    return Model(
        [f"i*u_t + {a}*u_xx + ({g})*abs(u)^2*u = {lattice}"],
        lambda k: -1j * a * k**2,
        lambda u, x, _: 1j * (g * np.abs(u) ** 2 - depth * np.cos(q * x)) * u,
    )


def _plain_model(rng: Rng) -> Model:
    a, g = _number(rng, 0.1, 1), float(rng.choice([-1, 1]))

    def real(dispersion: str, symbol: Callable[[np.ndarray], Any], power: int) -> Model:
        formula = f"u_t + {a}*{dispersion} + ({g})*dx(u^{power})/{power} = 0"
        return Model([formula], symbol, lambda u, x, by: -g / power * by(_dx, u**power), True)

    models = [
        _schrodinger(a, g),
        _schrodinger(a, g, _number(rng, 0.3, 3), float(rng.integers(1, 12))),
        Model([f"i*u_t + {a}*u_xx = u^2"], lambda k: -1j * a * k**2, lambda u, x, _: -1j * u**2),
        real("u_xxx", lambda k: 1j * a * k**3, 2),
        real("u_xxx", lambda k: 1j * a * k**3, 3),
        real("hilbert(u_xx)", lambda k: -1j * a * k * np.abs(k), 2),
        real("(u_xxx - dx(u, 5)/100)", lambda k: 1j * a * (k**3 + k**5 / 100), 2),
    ]
    return models[rng.integers(len(models))]


def _nested_model(rng: Rng) -> Model:
    a, g, width = _number(rng, 0.1, 1), _number(rng, 0.1, 1), _number(rng, 0.02, 1)

    def response(k: np.ndarray) -> np.ndarray:
        return 1 / (1 + (width * k) ** 2)

    def model(term: str, terms: Terms, is_real: bool = False) -> Model:
        linear, power = ("u_xxx", 3) if is_real else ("i*u_xx", 2)
        factor, operators = a * (1 if is_real else 1j), {"R": response} if "R" in term else None
        formula = f"u_t = {a}*{linear} + {g}*({term})"
        return Model(
            [formula],
            lambda k: factor * _dx(k) ** power,
            lambda *u: g * terms(*u),
            is_real,
            operators,
        )

    models = [
        model("i*u*R(abs(u)^2)", lambda u, x, by: 1j * u * by(response, np.abs(u) ** 2)),
        model("i*u*dx(abs(u)^2)/8", lambda u, x, by: 1j * u * by(_dx, np.abs(u) ** 2) / 8),
        model("dx(u*R(abs(u)^2))", lambda u, x, by: by(_dx, u * by(response, np.abs(u) ** 2))),
        model("dx(u*R(u^2))", lambda u, x, by: by(_dx, u * by(response, u**2)), True),
    ]
    return models[rng.integers(len(models))]


def _call(
    rng: Rng, model: Model, u0: Any, length: float, t_final: float, least_tolerance: float
) -> dict[str, Any]:
    """The arguments of `solve`, with random snapshots and a tolerance of up to 0.01."""
    return {
        "u0": u0,
        "equation": model.formulas,
        "operators": model.operators,
        "t_final": t_final,
        "length": length,
        "origin": -length / 2,
        "tolerance": _number(rng, least_tolerance, 1e-2),
        "snapshots": int(rng.choice([2, 2, 5, 12])),
    }


def _sampled(rng: Rng, model: Model, envelope: Callable[[np.ndarray, int], Any]) -> Posed:
    """A problem on [-pi, pi) whose random coefficients have the size `envelope(|k|, kmax)`.

    The run is so short that the fastest mode's phase advances by at most 3e4 radians.
    """
    count = int(rng.choice([48, 64, 100, 128, 192]))
    k = _wavenumbers(count, 2 * np.pi)
    c = envelope(np.abs(k), count // 2) * (rng.normal(size=(count, 2)) @ [1, 1j])
    u0: np.ndarray = np.fft.ifft(_resized(c, count))
    u0 = u0.real if model.is_real else u0
    u0 *= _number(rng, 0.1, 1) / np.sqrt(np.mean(np.abs(u0) ** 2))
    t_final = min(1.0, _number(rng, 300, 3e4) / fastest_phase(model, count, 2 * np.pi, 1))
    return Posed(_call(rng, model, u0, 2 * np.pi, t_final, 1e-6), model, is_rough=True)


def _rough(rng: Rng) -> Posed:
    slope = rng.uniform(0.5, 3)
    return _sampled(rng, _plain_model(rng), lambda k, kmax: (1 + k) ** -slope)


def _nested(rng: Rng) -> Posed:
    k_over_kmax, size, width = rng.uniform(0.1, 0.8), _number(rng, 1e-4, 1), rng.uniform(1, 4)

    def two_bands(k: np.ndarray, kmax: int) -> np.ndarray:
        return np.asarray(np.exp(-k) + size * np.exp(-(((k - k_over_kmax * kmax) / width) ** 2)))

    return _sampled(rng, _nested_model(rng), two_bands)


def _faint_seed(rng: Rng) -> Posed:
    """Faint noise under modulational instability, or a faint wave under gain, as it grows."""
    seed, length = _number(rng, 1e-10, 1e-4), _number(rng, 40, 200)
    growth, width = math.log(_number(rng, 1e-3, 1) / seed), length / 8
    if rng.random() < 0.5:
        model, x = _schrodinger(_number(rng, 0.3, 1), 1), points(16 * int(length / 3), length)
        u0 = np.exp(-((x / (1.4 * width)) ** 4)) + seed * rng.normal(size=x.size)
        return Posed(_call(rng, model, u0, length, min(growth, 14), 1e-5), model, is_rough=True)
    q, a = _number(rng, 3, 15), _number(rng, 0.003, 0.05)

    def gain(k: np.ndarray) -> np.ndarray:
        return np.asarray(2 * np.exp(-((4 * (k / q - 1)) ** 2)))

    model = Model(
        [f"u_t = G(u) + {a}*i*u_xx - 0.2*i*abs(u)^2*u"],
        lambda k: gain(k) - 1j * a * k**2,
        lambda u, x, _: -0.2j * np.abs(u) ** 2 * u,
        operators={"G": gain},
    )
    u0 = f"exp(-(x/{width / 1.5!r})^2)*(1 + {seed}*exp({q}*i*x))"
    return Posed(
        _call(rng, model, u0, length, growth / 2, 1e-5),
        model,
        lambda x: np.exp(-((1.5 * x / width) ** 2)) * (1 + seed * np.exp(1j * q * x)),
    )


def _units(rng: Rng) -> Posed:
    """A wave u in a finely patterned medium v, whose size is 1e-12 to 1e8 times the wave's."""
    unit, q, a = 10.0 ** int(rng.integers(-12, 9)), _number(rng, 1, 12), _number(rng, 0.01, 0.5)
    decay, size = _number(rng, 0.1, 2), _number(rng, 0.03, 1)
    model = Model(
        [f"i*u_t + {a}*u_xx + {1 / unit:g}*v*u = 0", f"v_t = -{decay}*v + {unit:g}*abs(u)^2"],
        lambda k: [-1j * a * k**2, 0 * k - decay],
        lambda u, x, _: [1j / unit * u[1] * u[0], unit * np.abs(u[0]) ** 2],
    )
    u0 = {"u": "exp(-x^2/8)", "v": f"{unit * size!r}*exp(-x^2/12)*cos({q}*x)"}
    call = _call(rng, model, u0, 40, _number(rng, 0.3, 2), 1e-7)

    def initial(x: np.ndarray) -> list[np.ndarray]:
        return [np.exp(-(x**2) / 8), unit * size * np.exp(-(x**2) / 12) * np.cos(q * x)]

    return Posed(
        call | {"num_points": rng.choice(np.array(["auto", 1024], object))}, model, initial
    )


def _continued(rng: Rng) -> Posed:
    """A pulse that continues under a harder equation, from the grid chosen for an easier one."""
    a, length = _number(rng, 0.2, 1), 30
    first = _schrodinger(a, 1)
    before = _call(rng, first, f"{_number(rng, 0.5, 1.5)}*exp(-x^2/3)", length, 0.5, 1e-8)
    lattice = _number(rng, 0.1, 30), 2 * np.pi / length * int(rng.integers(3, 90))
    model = _schrodinger(a, _number(rng, 1, 6), *(lattice if rng.random() < 0.7 else ()))
    call = _call(rng, model, None, length, 0.5 + _number(rng, 0.05, 0.8), 1e-6)
    return Posed(call, model, before=before | {"tolerance": call["tolerance"] / 10})


KINDS: dict[str, Callable[[Rng], Posed]] = {
    "rough fields": _rough,
    "nested operators": _nested,
    "faint seeds": _faint_seed,
    "different units": _units,
    "continued runs": _continued,
}
