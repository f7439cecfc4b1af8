"""Named equations, each with a demo; a new one needs only an entry in `PRESETS`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Preset:
    """Formulas with default parameters, and a demo on a box centred on the origin."""

    formulas: str | list[str]
    initial: str | dict[str, str]
    length: float | tuple[float, ...]
    num_points: int | tuple[int, ...]
    t_final: float
    parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    operators: Mapping[str, Any] = dataclasses.field(default_factory=dict)


# The photonic crystal fibre of Dudley, Genty and Coen (2006) at 835 nm, in ps, m and W.
# x is the retarded time, so k is minus the offset in angular frequency. _BETAS holds the dispersion
# coefficients beta_2 to beta_10, in ps^n / m.
_BETAS = (
    -11.830e-3,
    8.1038e-5,
    -9.5205e-8,
    2.0737e-10,
    -5.3943e-13,
    1.3486e-15,
    -2.5495e-18,
    3.0524e-21,
    -1.7140e-24,
)


def _fibre_dispersion(k: np.ndarray) -> Any:
    return 1j * sum(beta * (-k) ** n / math.factorial(n) for n, beta in enumerate(_BETAS, 2))


def _steepening(k: np.ndarray) -> np.ndarray:
    return 1 - 0.00056 * k


def _raman(k: np.ndarray) -> np.ndarray:
    """The Fourier transform of silica's response (Blow and Wood 1989), of which 18 % is delayed."""
    period, decay = 0.0122, 0.032
    return 0.82 + 0.18 * (period**-2 + decay**-2) / (period**-2 + (1 / decay + 1j * k) ** 2)


PRESETS = {
    "mkdv": Preset(
        "u_t + 6*u^2*u_x + u_xxx = 0", "1.5*sech(1.5*(x + 12)) - sech(x + 4)", 60, 512, 12
    ),
    "gardner": Preset(
        "u_t + a*u*u_x + b*u^2*u_x + u_xxx = 0",
        "0.9*sech((x + 30)/5)^2",
        160,
        512,
        40,
        {"a": 6, "b": -6},
    ),
    "kawahara": Preset(
        "u_t + u*u_x + a*u_xxx + b*u_xxxxx = 0",
        "2*sech((x + 30)/6)^2",
        120,
        256,
        30,
        {"a": 1, "b": -1},
    ),
    "benjamin_ono": Preset(
        "u_t + u*u_x + hilbert(u_xx) = 0", "2*cos(x/10)", 20 * math.pi, 1024, 15
    ),
    "bbm": Preset("u_t + u_x + u*u_x - u_xxt = 0", "2*exp(-((x + 50)/8)^2)", 200, 1024, 50),
    "boussinesq": Preset(
        "u_tt = u_xx - u_xxxx - dx(u^2, 2)", {"u": "0.5*sech(x/6)^2", "u_t": "0"}, 200, 512, 40
    ),
    "sine_gordon": Preset(
        "u_tt = u_xx - sin(u)", {"u": "0", "u_t": "3.2*sech(0.8*x)"}, 60, 512, 25
    ),
    "kuramoto_sivashinsky": Preset(
        "u_t + u*u_x + u_xx + u_xxxx = 0", "cos(x/16)*(1 + sin(x/16))", 32 * math.pi, 256, 100
    ),
    "ginzburg_landau": Preset(
        "u_t = u + (1 + i*b)*u_xx - (1 + i*c)*abs(u)^2*u",
        "0.1*cos(pi*x/50) + 0.05*i*sin(3*pi*x/50 + 1)",
        100,
        512,
        30,
        {"b": 1, "c": -1.5},
    ),
    "manakov": Preset(
        [
            "i*u_t + u_xx/2 + (abs(u)^2 + abs(v)^2)*u = 0",
            "i*v_t + v_xx/2 + (abs(u)^2 + abs(v)^2)*v = 0",
        ],
        {
            "u": "sech(x + 10)*exp(i*x) + 0.6*sech(x - 10)*exp(-i*x)",
            "v": "0.8*sech(x - 10)*exp(-i*x)",
        },
        60,
        512,
        20,
    ),
    "gross_pitaevskii_2d": Preset(
        "i*u_t + laplacian(u)/2 = (x^2 + y^2)/2*u + g*abs(u)^2*u",
        "(x - 1 + i*y)*(x + 1 - i*y)*exp(-(x^2 + y^2)/4)/2",
        (20, 20),
        (128, 128),
        2,
        {"g": 10},
    ),
    "gross_pitaevskii_3d": Preset(
        "i*u_t + laplacian(u)/2 = (x^2 + y^2 + z^2)/2*u + g*abs(u)^2*u",
        "(x + i*y)*exp(-((x - 1)^2 + y^2 + z^2)/2)",
        (14, 14, 14),
        (48, 48, 48),
        1,
        {"g": 2},
    ),
    "zakharov_kuznetsov": Preset(
        "u_t + u*u_x + dx(laplacian(u)) = 0", "5*exp(-((x + 8)^2 + y^2)/9)", (48, 32), (192, 128), 6
    ),
    "gnlse": Preset(
        "u_t = D(u) + i*gamma*S(u*R(abs(u)^2))",
        "100*sech(x/0.0284)",
        12.5,
        8192,
        0.15,
        {"gamma": 0.11},
        {"D": _fibre_dispersion, "R": _raman, "S": _steepening},
    ),
}
