"""Sweeps and noise beside NumPy scripts and XMDS2, and the low-regularity step under noise."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.api.solve import solve
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.studies import scripts, timing
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.benchmark import race, xmds
from hinlri_tf.studies.catalogue import points
from hinlri_tf.support.tables import Table

_BATCH = 2**13  # The samples that a script steps at once. More would not fit the cache.
_CAVITY = "u_t = -(1 + i*d)*u + 0.04*i*u_xx + i*abs(u)^2*u + f"
_CONDENSATE = "u_t = -(0.05 + i)*(-u_xx/2 + (x^2/2 + 0.1*abs(u)^2 - 20)*u) + eta"
_FIBRE = "i*u_t + u_xx/2 + abs(u)^2*u = -i*u"  # Each span of length 1 loses 8.7 dB.
_SPANS, _AMPLIFIER_NOISE, _TARGET = 10, 0.002, 1e-3

Row = tuple[str, Callable[[], Any], Callable[[], Any], Callable[[], float] | None]


def _wavenumbers(count: int, length: float) -> np.ndarray:
    return np.asarray(math.tau * scipy.fft.fftfreq(count, length / count))


def _in_batches(job: Callable[[slice], np.ndarray], members: int, count: int) -> np.ndarray:
    size = max(_BATCH // count, 1)
    return np.concatenate([job(slice(i, min(i + size, members))) for i in range(0, members, size)])


def _normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    return rng.normal(0, math.sqrt(variance / 2), (*shape, 2)).view(complex)[..., 0]


def _microcombs(side: int, duration: float) -> list[Row]:
    """A map over the detuning and the pump, with the same steps and with a tolerance."""
    d, f = (x.ravel() for x in np.meshgrid(np.linspace(0, 6, side), np.linspace(1, 2.5, side)))
    u0, k = 0.5 + 2 / np.cosh(6 * points(256, math.tau)) + 0j, _wavenumbers(256, math.tau)
    call: dict[str, Any] = {"sweep": {"d": d, "f": f}, "padding": 1, "periodic": True}
    ours: Callable[..., Any] = functools.partial(solve, u0, _CAVITY, duration, **call)

    def script(steps: int) -> np.ndarray:
        def batch(some: slice) -> np.ndarray:
            def nonlinear(c: np.ndarray) -> np.ndarray:
                u = scipy.fft.ifft(c)
                return np.asarray(scipy.fft.fft(1j * scripts.power(u) * u + f[some, None]))

            linear, c = -1 - 1j * (d[some, None] + 0.04 * k**2), scipy.fft.fft(u0)
            maps = nonlinear, scipy.fft.ifft, scipy.fft.fft, scipy.fft.ifft
            return scripts.etdrk4(scripts.Semidiscrete(c, duration, linear, *maps), steps)

        return _in_batches(batch, d.size, 256)

    truth, steps = ours(tolerance=_TARGET / 30).u[:, -1], round(100 * duration)

    def error(method: str, steps: int) -> float:
        return max(map(relative, ours(duration / steps, method=method).u[:, -1], truth)) / _TARGET

    fewest = round(20 * duration)
    while not (missed := error("etdrk4", fewest)) <= 1:
        fewest = math.ceil(fewest * np.clip(np.nan_to_num(missed, nan=99) ** 0.25, 1.1, 2))
    name = f"{side} x {side} microcombs"
    return [
        (f"{name}, {steps:,} steps", lambda: ours(duration / steps), lambda: script(steps), None),
        (f"{name}, to {_TARGET:g}", lambda: ours(tolerance=_TARGET), lambda: script(fewest), None),
    ]


def _condensate(members: int, steps: int) -> Row:
    """The stochastic Gross-Pitaevskii equation in a trap, from the vacuum."""
    count, length, dt = 256, 24.0, 0.002
    x, k = points(count, length), _wavenumbers(count, length)
    box = {"num_points": count, "length": length, "origin": -length / 2, "padding": 1}
    call: dict[str, Any] = {
        "noise": {"eta": "complex"},
        "members": members,
        "method": "strang",
        **box,
    }

    def batch(some: slice) -> np.ndarray:
        rng = np.random.default_rng(some.start)
        u = np.zeros((some.stop - some.start, count), complex)
        flow, trap = np.exp(-(0.05 + 1j) * dt * k**2 / 2), x * x / 2 - 20
        for _ in range(steps):
            u *= np.exp(-(0.05 + 1j) * dt * (trap + 0.1 * scripts.power(u)))
            u = scipy.fft.ifft(flow * scipy.fft.fft(u)) + _normal(rng, u.shape, dt * count / length)
        return u

    terms = "-(0.05 + i)*(V + 0.1*mod2(u))*u + eta"
    model = xmds.Noisy(np.zeros(count), length, "-(0.05 + i)*kx*kx/2", "x*x/2 - 20", terms)
    return (
        f"{members} condensates, {steps:,} steps",
        lambda: solve("0", _CONDENSATE, steps * dt, dt, **call),
        lambda: _in_batches(batch, members, count),
        lambda: xmds.paths(model, members, steps * dt, steps),
    )


def _link(members: int, count: int) -> Row:
    """Pulses through ten amplified spans. Each solver has the steps that it needs with no noise."""
    length, gain = count / 8, math.e
    x, k, bits = points(count, length), _wavenumbers(count, length), round(length / 8)
    signs = np.random.default_rng(0).choice([1, 1j, -1, -1j], bits)
    u0 = (
        1.5
        * signs
        @ (1 / np.cosh(x - length * (np.arange(bits)[:, None] + 0.5) / bits + length / 2))
    )
    call: dict[str, Any] = {
        "length": length,
        "padding": 1,
        "periodic": True,
        "parameters": {"G": gain},
    }
    ours: Callable[..., Any] = functools.partial(solve, u0, _FIBRE, _SPANS, **call)
    times = np.arange(1, _SPANS + 1)
    clean = functools.partial(ours, events=[(times, "u = G*u")])
    truth = clean(tolerance=_TARGET / 30).u[-1]

    def fewest(method: str) -> int:
        """The steps in each span."""
        counts = (round(4 * 1.1**power) for power in range(99))
        return next(
            n for n in counts if relative(clean(1 / n, method=method).u[-1], truth) < _TARGET
        )

    steps = fewest("strang")

    def batch(some: slice) -> np.ndarray:
        rng, u = np.random.default_rng(some.start), np.tile(u0, (some.stop - some.start, 1))
        maps = scipy.fft.ifft, scipy.fft.ifft, scipy.fft.fft, scipy.fft.ifft
        for _ in times:
            span = scripts.Semidiscrete(scipy.fft.fft(u), 1.0, -1 - 0.5j * k**2, *maps, _kerr)
            u = gain * scripts.strang(span, steps) + _normal(rng, u.shape, _AMPLIFIER_NOISE**2 * 8)
        return u

    noisy = {"noise": {"eta": "complex"}, "members": members, "method": "strang"}
    noisy["events"] = [(times, f"u = G*u + {_AMPLIFIER_NOISE}*eta")]
    amplifier = f"u = {gain}*u + {_AMPLIFIER_NOISE}*eta;"
    model = xmds.Noisy(u0, length, "-1.0 - i*kx*kx/2", "0", "i*mod2(u)*u", amplifier)
    return (
        f"{members} links of {_SPANS} spans, {_SPANS * steps:,} steps",
        lambda: ours(1 / steps, **noisy),
        lambda: _in_batches(batch, members, count),
        lambda: xmds.paths(model, members, 1.0, fewest("lawson4"), _SPANS),
    )


def _kerr(u: np.ndarray, h: float) -> np.ndarray:
    return np.asarray(u * np.exp(1j * h * scripts.power(u)))


def _methods_under_noise(count: int, tolerance: float) -> Table:
    """Each method's seconds to a tolerance along one path, for smooth and for rough fields."""
    methods = ["lawson4", "midpoint", "hinlri"]
    title = f"Seconds to an error of {tolerance:g} along a path, on {count} points"
    table = Table(title, ["Equation", "Initial field", "Noise", *methods, "We chose"])
    formulas = {"kdv": "u_t + u*u_x + u_xxx/6 = s*eta", "cnls": "i*u_t + u_xx = abs(u)^2*u + s*eta"}
    for name, formula in formulas.items():
        for field, strength in (("smooth", 0.01), ("rough", 0.001), ("rough", 0.01)):
            u0 = (
                initial_field("rough", name, count)
                if field == "rough"
                else np.cos(points(count, math.tau))
            )
            noise = {"eta": "real" if name == "kdv" else "complex"}
            call: dict[str, Any] = {
                "noise": noise,
                "parameters": {"s": strength},
                "tolerance": tolerance,
            }
            job = functools.partial(solve, u0, formula, **call)
            seconds = [timing.seconds(functools.partial(job, method=x), 2) for x in methods]
            table.add(name, field, strength, *seconds, job().method)
    return table


def run(context: Context) -> Report:
    """We have all cores, and the scripts and XMDS2 one each, as their users would run them."""
    rows = _microcombs(*context.pick((32, 20.0), (2, 0.5)))
    rows += [
        _condensate(*context.pick((64, 5000), (2, 20))),
        _link(*context.pick((64, 4096), (2, 128))),
    ]
    columns = ["Problem", "Seconds", "Script's time / ours", "XMDS2's time / ours"]
    table, bars = Table("Many runs", columns), {}
    for name, ours, script, peer in rows:
        seconds, theirs = timing.shortest_times([ours, script], 1)
        has_peer = peer and xmds.is_installed() and not context.quick
        table.add(name, seconds, theirs / seconds, peer() / seconds if peer and has_peer else "")
        bars[name] = theirs / seconds
    methods = _methods_under_noise(*context.pick((256, 1e-3), (16, 1e-2)))
    return Report([table, methods], race.bar_chart(bars, "The script's time over ours"))
