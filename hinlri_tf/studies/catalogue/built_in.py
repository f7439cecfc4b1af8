"""Problems as people in the field pose them. A seed other than 0 perturbs each one."""

from typing import Any

import numpy as np

from hinlri_tf.fields.signals import channels, partially_coherent, rough, without_nyquist
from hinlri_tf.studies.catalogue import Case, points

_ARGUMENTS = ("equation", "t_final", "length", "dispersion", "nonlinearity")


def case(u0: np.ndarray, *others: Any) -> Case:
    """A case from the samples `u0`, then the `_ARGUMENTS` in their order, and then the target."""
    call = dict(zip(_ARGUMENTS, others[:-1], strict=True))
    return Case({"u0": without_nyquist(u0), **call}, others[-1])


def problems(seed: int = 0) -> dict[str, Case]:
    """Ten problems from the literature for KdV and NLS, by name."""
    rng, period = np.random.default_rng(seed), 2 * np.pi

    def vary(value: float) -> float:
        factor = 1 + 0.1 * rng.uniform(-1, 1)  # Seed 0 draws too: later draws depend on it.
        return value * factor if seed else value

    def soliton(size: float, centre: float) -> np.ndarray:
        return 3 * size**2 / np.cosh(size * (points(512, period) - centre) / 2) ** 2

    def box(count: int, length: float, half_width: float) -> np.ndarray:
        return vary(1) * (abs(points(count, length)) < half_width)

    cosine = vary(1) * np.cos(np.pi * points(256, 2))
    pair = soliton(vary(25), -2) + soliton(vary(16), -1)
    breather = vary(3) / np.cosh(points(1024, 40)) + 0j
    sea, signal = partially_coherent(4096, 256, rng), channels(512, 32e9, 5e-3, rng)
    return {
        "zabusky_kruskal": case(cosine, "kdv", 3.6 / np.pi, 2, 0.022**2, 1, 1e-6),
        "soliton_collision": case(pair, "kdv", 0.006, period, 1, 1, 1e-6),
        "bound_state": case(breather, "cnls", np.pi / 2, 40, 0.5, 1, 1e-6),
        "integrable_turbulence": case(sea, "cnls", 5, 256, 0.5, 1, 1e-3),
        "fibre_link": case(signal, "cnls", 1e5, 512 / 32e9, 21.7e-27 / 2, 1.3e-3, 1e-4),
        "kdv_dam_break": case(box(1024, 200, 10), "kdv", 5, 200, 1, 6, 1e-3),
        "nls_dam_break": case(box(2048, 100, 5) + 0j, "cnls", 5, 100, 0.5, 1, 1e-4),
        "talbot_kdv": case(vary(1) * (points(512, period) >= 0), "kdv", 0.3, period, 1, 1, 1e-5),
        "strong_rough_kdv": case(rough(256, True, 8, rng), "kdv", 1, period, 1 / 6, 1, 1e-3),
        "strong_rough_nls": case(rough(1024, False, 6, rng), "cnls", 1, period, 1, -1, 1e-3),
    }


def easy_problems(seed: int = 0) -> dict[str, Case]:
    """Problems that a script solves in a moment, where a solver's overheads show."""
    size = 1 + 0.1 * np.random.default_rng(seed).uniform(-1, 1) if seed else 1.0
    x, wide = points(256, 40), points(512, 80)
    dark = size * np.tanh(size * (wide + 20)) * np.tanh(size * (wide - 20)) + 0j
    return {
        "gentle_cosine": case(size * np.cos(np.pi * points(512, 2)), "kdv", 1, 2, 0.0025, 1, 1e-4),
        "kdv_soliton": case(-2 * size**2 / np.cosh(size * x) ** 2, "kdv", 1, 40, 1, -6, 1e-4),
        "bright_soliton": case(size / np.cosh(size * x) + 0j, "cnls", 5, 40, 0.5, 1, 1e-4),
        "dark_solitons": case(dark, "cnls", 20, 80, 0.5, -1, 1e-5),
    }


def rough_physics() -> dict[str, Case]:
    """Four physical problems with rough data: a shelf, two solitons in noise, and disorder."""
    rng, kdv = np.random.default_rng(5), "u_t + 6*u*u_x + u_xxx = 0"
    nls = "i*u_t + u_xx/2 + abs(u)^2*u = 0"
    shelf, disorder = 1.0 * (abs(points(4096, 400)) < 100), {"V": 2 * rng.normal(size=1024)}
    wave = 2 / np.cosh(points(1024, 60)) ** 2 + 0.01 * rng.normal(size=1024)
    pulse = 1 / np.cosh(points(2048, 60)) + 0.02 * rng.normal(size=(2048, 2)) @ [1, 1j]
    packet = np.exp(-(points(1024, 100) ** 2) / 4)
    names = ("u0", "equation", "t_final", "length", "parameters")
    table = {
        "shelf": (shelf, kdv, 10, 400, None, 1e-2),
        "kdv_in_noise": (wave, kdv, 2, 60, None, 1e-3),
        "nls_in_noise": (pulse, nls, 5, 60, None, 1e-4),
        "disorder": (packet, "i*u_t + u_xx/2 = V*u + abs(u)^2*u", 5, 100, disorder, 1e-3),
    }
    return {
        name: Case(dict(zip(names, row, strict=False)) | {"periodic": True}, row[-1])
        for name, row in table.items()
    }
