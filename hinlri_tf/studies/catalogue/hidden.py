"""Problems for `fit`, whose data come from a NumPy script that shares no step with the solver.

Each function draws its noise and its random fields from `rng`. The first four are from Raissi,
Perdikaris and Karniadakis (2019) and Raissi (2018), and are made here from their formulas.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from hinlri_tf.api.fitted import Fit
from hinlri_tf.api.solve import solve
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.studies import scripts
from hinlri_tf.studies.base import relative
from hinlri_tf.studies.catalogue import points

Rng = np.random.Generator
_KDV, _ANYTHING = "u_t + a*u*u_x + b*u_xxx = 0", "u_t = D(u) + f(u, u_x)"
_OPERATOR_AND_FUNCTION = {"D": "operator", "f": "function"}


class Hidden(NamedTuple):
    """The arguments of `fit`, the quantity that judges its result, and that quantity's error."""

    call: dict[str, Any]
    judged: str
    error: Callable[[Fit], float]


class Model(NamedTuple):
    """u_t = symbol(k) u + outer(k) term(u), on a box that is centred on 0."""

    lengths: tuple[float, ...]
    symbol: Callable[..., Any]
    term: Callable[[np.ndarray], np.ndarray]
    outer: Callable[..., Any] = lambda *k: 1

    def runs(self, u0: np.ndarray, times: np.ndarray, dt: float) -> np.ndarray:
        """The samples (..., times, *grid) from those `u0` (..., *grid), with no padding."""
        shape, axes = u0.shape[-len(self.lengths) :], range(-len(self.lengths), 0)
        sides = zip(shape, self.lengths, strict=True)
        k = np.ix_(*(math.tau * scipy.fft.fftfreq(n, length / n) for n, length in sides))
        is_real, outer, found = np.isrealobj(u0), self.outer(*k), [u0]

        def samples(c: np.ndarray) -> np.ndarray:
            u = scipy.fft.ifftn(c, axes=axes)
            return np.asarray(u.real if is_real else u)

        def modes(u: np.ndarray) -> np.ndarray:
            return np.asarray(scipy.fft.fftn(u, axes=axes))

        def nonlinear(c: np.ndarray) -> np.ndarray:
            return np.asarray(outer * modes(self.term(samples(c))))

        for span in np.diff(times):
            parts = self.symbol(*k) + 0j, nonlinear, samples, modes, samples
            system = scripts.Semidiscrete(modes(found[-1]), span, *parts)
            found.append(scripts.etdrk4(system, math.ceil(span / dt)))
        return np.stack(found, -1 - len(shape))

    def call(
        self, data: dict[str, Any], equation: Any, unknown: Any, **more: Any
    ) -> dict[str, Any]:
        """The arguments of `fit` in this box."""
        box = {"length": self.lengths, "origin": [-length / 2 for length in self.lengths]}
        return {"data": data, "equation": equation, "unknown": unknown, **box, **more}


def _advected(length: float, symbol: Callable[..., Any]) -> Model:
    return Model((length,), symbol, lambda u: u * u, lambda k: -0.5j * k)


def _noisy(rng: Rng, u: np.ndarray, level: float) -> np.ndarray:
    noise = rng.normal(size=(*u.shape, 2)) @ (
        [1, 0] if np.isrealobj(u) else [0.5**0.5, 0.5**0.5 * 1j]
    )
    return np.asarray(u + level * np.std(u) * noise)


def _smooth(rng: Rng, runs: int, count: int, modes: int) -> np.ndarray:
    """Random real fields of so many `modes`, whose root mean square is 1."""
    c = rng.normal(size=(runs, modes + 1, 2)) @ [1, 1j]
    u = scipy.fft.irfft(c, count)
    return np.asarray(u / np.sqrt(np.mean(u * u, -1, keepdims=True)))


def _of_numbers(call: dict[str, Any], **true: float) -> Hidden:
    def error(found: Fit) -> float:
        return max(abs(found.parameters[name] / value - 1) for name, value in true.items())

    return Hidden(call, "the worst coefficient", error)


def _of_a_run(call: dict[str, Any], judged: str, times: np.ndarray, truth: np.ndarray) -> Hidden:
    """Judges a fit by its solution for `truth`, (times, points) or (runs, times, points)."""

    def error(found: Fit) -> float:
        how: dict[str, Any] = {"snapshots": times, "tolerance": 1e-5, "periodic": True}
        return relative(solve(truth[..., 0, :], found, times[-1], **how).u, truth)

    return Hidden(call, judged, error)


def _of_a_function(call: dict[str, Any], z: np.ndarray, true: np.ndarray) -> Hidden:
    return Hidden(call, "the function", lambda found: relative(found.functions["f"](z), true))


def scattered(rng: Rng) -> Hidden:
    """KdV from 200 points at each of two times."""
    model, times = _advected(2, lambda k: 0.0025j * k**3), np.array([0, 0.2, 0.8])
    u = model.runs(np.cos(np.pi * points(512, 2)), times, 2e-5)[1:]
    u[np.array([rng.permutation(512) >= 200 for _ in u])] = np.nan
    call = model.call({"t": times[1:], "u": u}, _KDV, {"a": 0.9, "b": 0.003})
    return _of_numbers(call, a=1, b=0.0025)


def unknown_kdv(rng: Rng) -> Hidden:
    """Two thirds of a run of KdV, with no term known."""
    model, times = _advected(40, lambda k: 1j * k**3), np.linspace(0, 40, 201)
    u = model.runs(-np.sin(np.pi * points(512, 40) / 20), times, 2e-3)
    call = model.call({"t": times[:134], "u": u[:134]}, _ANYTHING, _OPERATOR_AND_FUNCTION)
    return _of_a_run(call, "the whole run", times, u)


def unknown_burgers(rng: Rng) -> Hidden:
    """The same for Burgers' equation, judged on another initial field."""
    model, times, x = _advected(16, lambda k: -0.1 * k**2), np.linspace(0, 10, 101), points(256, 16)
    u, other = model.runs(np.array([-np.sin(np.pi * x / 8), np.exp(-((x + 2) ** 2))]), times, 5e-3)
    call = model.call({"t": times[:67], "u": u[:67]}, _ANYTHING, _OPERATOR_AND_FUNCTION)
    return _of_a_run(call, "another field's run", times, other)


def unknown_flame(rng: Rng) -> Hidden:
    """The same for the Kuramoto-Sivashinsky equation."""
    model, times = _advected(20, lambda k: k**2 - k**4), np.linspace(0, 50, 251)
    u = model.runs(-np.sin(np.pi * points(128, 20) / 10), times, 5e-3)
    call = model.call({"t": times[:167], "u": u[:167]}, _ANYTHING, _OPERATOR_AND_FUNCTION)
    return _of_a_run(call, "the whole run", times, u)


def far_guesses(rng: Rng) -> Hidden:
    """KdV from guesses that are half and twice the truth."""
    model, times = _advected(2, lambda k: 0.0025j * k**3), np.linspace(0, 1, 21)
    u = model.runs(np.cos(np.pi * points(512, 2)), times, 2e-5)
    return _of_numbers(
        model.call({"t": times, "u": u}, _KDV, {"a": 0.5, "b": 0.005}), a=1, b=0.0025
    )


def noisy_nls(rng: Rng) -> Hidden:
    """A breather with 1 % of noise."""
    model = Model((30,), lambda k: -0.5j * k**2, lambda u: 1j * scripts.power(u) * u)
    times = np.linspace(0, 1.5, 16)
    u = _noisy(rng, model.runs(2 / np.cosh(points(256, 30)) + 0j, times, 1e-3), 0.01)
    equation = "i*u_t + a*u_xx + b*abs(u)^2*u = 0"
    return _of_numbers(model.call({"t": times, "u": u}, equation, {"a": 1, "b": 0.5}), a=0.5, b=1)


def chaos(rng: Rng) -> Hidden:
    """A chaotic Kuramoto-Sivashinsky run with 1 % of noise."""
    model, times = _advected(60, lambda k: k**2 - k**4), np.linspace(0, 250, 251)
    u = _noisy(rng, model.runs(_smooth(rng, 1, 128, 8)[0], times, 0.02), 0.01)
    equation, guesses = "u_t + a*u*u_x + b*u_xx + c*u_xxxx = 0", {"a": 0.5, "b": 2, "c": 2}
    return _of_numbers(model.call({"t": times[50:], "u": u[50:]}, equation, guesses), a=1, b=1, c=1)


def rough_kdv(rng: Rng) -> Hidden:
    """Rough KdV with 1 % of noise, from guesses that are 25 % off."""
    u = [initial_field("rough", "kdv", 256, seed=int(rng.integers(2**31)))]
    times = np.arange(9) / 32
    for _ in times[1:]:
        how: dict[str, Any] = {"dispersion": 1 / 6, "nonlinearity": 1, "padded": True}
        u.append(scripts.lawson(scripts.built_in(u[-1], "kdv", times[1], math.tau, **how), 5000))
    data = {"t": times, "u": _noisy(rng, np.array(u), 0.01)}
    return _of_numbers(
        {"data": data, "equation": _KDV, "unknown": {"a": 0.75, "b": 1.25 / 6}}, a=1, b=1 / 6
    )


def incomplete_kdv(rng: Rng) -> Hidden:
    """Sixteen runs with 0.1 % of noise, whose dispersion, damping and flux differ from KdV's."""
    model = Model(
        (20,),
        lambda k: 1j * k**3 / (1 + 0.1 * k**2) - 0.02 * np.abs(k),
        lambda u: u * u / 2 + 0.4 * np.sin(1.5 * u),
        lambda k: -1j * k,
    )
    times = np.linspace(0, 4, 21)
    u = model.runs(_smooth(rng, 20, 128, 6), times, 2e-3)
    data = {"t": times, "u": _noisy(rng, u[:16], 1e-3)}
    call = model.call(data, "u_t + u*u_x + u_xxx = D(u) + dx(f(u))", _OPERATOR_AND_FUNCTION)
    known = _advected(20, lambda k: 1j * k**3).runs(u[16:, 0], times, 2e-3)
    return _of_a_run(call, f"new fields; KdV alone {relative(known, u[16:]):.2g}", times, u[16:])


def potential(rng: Rng) -> Hidden:
    """A medium of two wells and a ripple, from clean runs of NLS."""
    x, times = points(128, 16), np.linspace(0, 2, 21)
    medium = 0.3 * np.cos(np.pi * x / 2) - 2 * np.exp(-((x - 2) ** 2)) - np.exp(-((x + 3) ** 2) / 2)
    model = Model((16,), lambda k: -0.5j * k**2, lambda u: 1j * (scripts.power(u) - medium) * u)
    u = model.runs(0.5 * (_smooth(rng, 2, 128, 4) + 1j * _smooth(rng, 2, 128, 4)), times, 1e-3)
    equation = "i*u_t + u_xx/2 + abs(u)^2*u = f(x)*u"
    return _of_a_function(model.call({"t": times, "u": u}, equation, {"f": "function"}), x, medium)


def intensities(rng: Rng) -> Hidden:
    """A saturating nonlinearity from the intensities of known beams, with 0.1 % of noise."""
    model = Model(
        (30,), lambda k: -0.5j * k**2, lambda u: 1j * u / (0.5 + 1 / scripts.power(u + 1e-150))
    )
    u0, times = np.outer([1, 1.6, 2.2], np.exp(-(points(256, 30) ** 2) / 3)), np.linspace(0, 2, 21)
    data = {"t": times, "I": _noisy(rng, scripts.power(model.runs(u0 + 0j, times, 1e-3)), 1e-3)}
    known = {"u0": u0, "measured": {"I": "abs(u)^2"}}
    call = model.call(data, "i*u_t + u_xx/2 + f(abs(u)^2)*u = 0", {"f": "function"}, **known)
    z = np.linspace(0, 4.5, 100)

    def error(found: Fit) -> float:  # An intensity cannot show a constant in f.
        return relative(found.functions["f"](z) - found.functions["f"](0.0), z / (1 + z / 2))

    return Hidden(call, "the function", error)


def patterns_2d(rng: Rng) -> Hidden:
    """The reaction term of a Swift-Hohenberg equation in two dimensions, with 0.1 % of noise."""

    def reaction(u: np.ndarray) -> np.ndarray:
        return np.asarray(np.tanh(1.5 * u) - 0.7 * u + 0.2 * u * u - 0.3 * u**3)

    model = Model((25, 25), lambda k, m: -((1 - k * k - m * m) ** 2), reaction)
    times, waves = np.linspace(0, 8, 17), _smooth(rng, 8, 48, 4)
    u = _noisy(rng, model.runs(0.2 * waves[:4].T @ waves[4:], times, 5e-3), 1e-3)
    equation = "u_t + u + 2*laplacian(u) + laplacian(laplacian(u)) = f(u)"
    z = np.linspace(np.quantile(u, 0.001), np.quantile(u, 0.999), 100)
    return _of_a_function(
        model.call({"t": times, "u": u}, equation, {"f": "function"}), z, reaction(z)
    )


def kawahara(rng: Rng) -> Hidden:
    """Kawahara's three coefficients, with 0.5 % of noise and a third of the samples lost."""
    model = _advected(50, lambda k: 1j * (k**3 - 0.4 * k**5))
    times = np.sort(rng.uniform(0, 12, 25))
    u = _noisy(rng, model.runs(1.5 * _smooth(rng, 1, 192, 5)[0], times, 1e-3), 5e-3)
    u[rng.random(u.shape) < 1 / 3] = np.nan
    equation, guesses = "u_t + a*u*u_x + b*u_xxx + c*dx(u, 5) = 0", {"a": 1.5, "b": 0.6, "c": 0.2}
    return _of_numbers(model.call({"t": times, "u": u}, equation, guesses), a=1, b=1, c=0.4)


def water_waves(rng: Rng) -> Hidden:
    """Whitham's dispersion, from eight runs with 0.1 % of noise."""
    model = _advected(30, lambda k: -1j * np.sign(k) * np.sqrt(k * np.tanh(k)) - 0.01 * k**2)
    times = np.linspace(0, 6, 25)
    u = model.runs(0.08 * _smooth(rng, 10, 192, 10), times, 5e-3)
    data = {"t": times, "u": _noisy(rng, u[:8], 1e-3)}
    return _of_a_run(
        model.call(data, "u_t + u*u_x + D(u) = 0", {"D": "operator"}), "new fields", times, u[8:]
    )


def laser(rng: Rng) -> Hidden:
    """A Ginzburg-Landau equation's saturating gain and its Kerr term, with 0.3 % of noise."""

    def term(u: np.ndarray) -> np.ndarray:
        return np.asarray((2 / (1 + scripts.power(u)) - 1 + 0.8j * scripts.power(u)) * u)

    model, times = Model((40,), lambda k: -(0.3 + 0.5j) * k**2, term), np.linspace(0, 6, 31)
    u = model.runs(0.6 * (_smooth(rng, 3, 192, 6) + 1j * _smooth(rng, 3, 192, 6)), times, 2e-3)
    equation = "u_t = (0.3 + 0.5*i)*u_xx + f(abs(u)^2)*u + i*g*abs(u)^2*u"
    call = model.call(
        {"t": times, "u": _noisy(rng, u, 3e-3)}, equation, {"f": "function", "g": 0.4}
    )
    z = np.linspace(0, 1.5, 100)
    return _of_a_function(call, z, 2 / (1 + z) - 1)


def gauges(rng: Rng) -> Hidden:
    """KdV's coefficients from five gauges with 1 % of noise, and the known initial wave."""
    model, times = _advected(40, lambda k: 0.7j * k**3), np.linspace(0, 15, 151)
    u = model.runs(2 * np.exp(-(points(256, 40) ** 2) / 12), times, 2e-3)
    data = {"t": times, "u": np.where(np.arange(256) % 55 == 20, _noisy(rng, u, 0.01), np.nan)}
    return _of_numbers(model.call(data, _KDV, {"a": 0.7, "b": 1}, u0=u[0]), a=1, b=0.7)


def small_trial(rng: Rng) -> dict[str, Any]:
    """The arguments of a small fit with 2 % of noise, whose true a and b are both 1."""
    model, times = _advected(20, lambda k: 1j * k**3), np.linspace(0, 3, 7)
    u = model.runs(_smooth(rng, 1, 96, 3)[0], times, 5e-3)
    return model.call({"t": times, "u": _noisy(rng, u, 0.02)}, _KDV, {"a": 0.8, "b": 1.2})


TUNED = [scattered, far_guesses, noisy_nls, chaos, rough_kdv, unknown_kdv, unknown_burgers]
TUNED += [unknown_flame, incomplete_kdv, potential, intensities, patterns_2d, kawahara]
HELD_BACK = [water_waves, laser, gauges]  # Nothing was tuned on these.
