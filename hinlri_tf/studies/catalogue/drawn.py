"""Seeded problems of the kinds that people pose, small enough to solve far more finely."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hinlri_tf.equations import CANONICAL
from hinlri_tf.equations.traits import NAMED
from hinlri_tf.fields import signals
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.studies.catalogue import Case, built_in, log_uniform, points

# A problem as (u0, equation, t_final, length, dispersion, nonlinearity).
Draw = tuple[Any, str, float, float, float, float]
Rng = np.random.Generator


def _rough(rng: Rng, norms: tuple[float, float] = (0.25, 3.0), most_points: int = 256) -> Draw:
    equation = list(CANONICAL.values())[rng.integers(4)]
    kind = str(rng.choice(["rough", "step", "pulse"], p=[0.7, 0.2, 0.1]))
    count = int(rng.choice([45, 96, 160, most_points]))
    gamma = rng.choice([-0.5, 0, 0.5, 0.5, 1, 1.5, 3])
    norm = min(log_uniform(rng, *norms), math.inf if equation.conservative else 2.5)
    u0 = norm * initial_field(
        kind, equation.name, count, seed=int(rng.integers(2**32)), gamma=gamma
    )
    physics = 2 * np.pi, NAMED[equation.name].default_dispersion, equation.traits.nonlinearity
    return u0, equation.name, rng.uniform(0.2, 1.0), *physics


def _strong_rough(rng: Rng) -> Draw:
    return _rough(rng, (3.0, 8.0), 128)


def _steepening(rng: Rng) -> Draw:
    x = np.pi * points(int(rng.choice([128, 256, 512])), 2)
    u0 = np.cos(rng.integers(1, 3) * x) + rng.uniform(0, 0.4) * np.sin(3 * x)
    return u0, "kdv", rng.uniform(0.3, 1.5), 2, log_uniform(rng, 5e-4, 5e-3), 1


def _kdv_solitons(rng: Rng) -> Draw:
    x, sizes = points(int(rng.choice([256, 384])), 50), rng.uniform(0.5, 1.4, 2)
    u0 = sum(2 * s**2 / np.cosh(s * (x + p)) ** 2 for s, p in zip(sizes, (10, 2), strict=True))
    return rng.uniform(1, 1.5) * u0, "kdv", rng.uniform(0.5, 4), 50, 1, 6


def _bright_solitons(rng: Rng) -> Draw:
    x = points(int(rng.choice([256, 512])), 40)
    other = rng.integers(2) * np.exp(-1j * rng.uniform(1, 4) * x) / np.cosh(x - 6)
    return rng.uniform(0.8, 3) / np.cosh(x) + other, "cnls", rng.uniform(1, 5), 40, 0.5, 1


def _dark_solitons(rng: Rng) -> Draw:
    x, depth = points(int(rng.choice([256, 512])), 60), rng.uniform(0.6, 1)
    width, grey = rng.uniform(0.6, 1.3), 1j * math.sqrt(1 - depth**2)
    u0 = (depth * np.tanh(width * (x + 12)) + grey) * (depth * np.tanh(width * (x - 12)) - grey)
    return u0, "cnls", rng.uniform(5, 30), 60, 0.5, -1


def _modulation(rng: Rng) -> Draw:
    x = points(int(rng.choice([128, 256])), 2 * np.pi)
    u0 = 1 + log_uniform(rng, 1e-4, 0.1) * np.cos(rng.integers(1, 5) * x + 1) + 0j
    return u0, "cnls", rng.uniform(3, 9), rng.uniform(15, 25), 0.5, 1


def _turbulence(rng: Rng) -> Draw:
    u0 = signals.partially_coherent(512, 32, rng)
    return u0, "cnls", rng.uniform(1, 5), 32, 0.5, rng.choice([1, 1, -1])


def _fibre(rng: Rng) -> Draw:
    u0 = signals.channels(64, 32e9, log_uniform(rng, 2e-3, 2e-2), rng)
    return u0, "cnls", rng.uniform(2e4, 1e5), 64 / 32e9, 21.7e-27 / 2, 1.3e-3


def _dam_break(rng: Rng) -> Draw:
    box = rng.uniform(0.5, 1.3) * (abs(points(int(rng.choice([256, 512])), 60)) < rng.uniform(2, 8))
    if rng.integers(2):
        return box, "kdv", rng.uniform(0.5, 3), 60, 1, 6
    return box + 0j, "cnls", rng.uniform(1, 5), 60, 0.5, rng.choice([1, -1])


def _packet(rng: Rng) -> Draw:
    x = points(256, 2 * np.pi)
    wave = log_uniform(rng, 0.01, 1) * np.exp(1j * rng.integers(10, 40) * x - 3 * x**2)
    u0, t_final = rng.uniform(0, 1) * np.cos(x) + wave, rng.uniform(0.2, 1)
    if rng.integers(2):
        return u0.real, "kdv", t_final, 2 * np.pi, 1 / 6, 1
    return u0, "cnls", t_final, 2 * np.pi, 1, rng.choice([1, -1])


KINDS: dict[str, Callable[[Rng], Draw]] = {
    "rough": _rough,
    "strong and rough": _strong_rough,
    "steepening waves": _steepening,
    "KdV solitons": _kdv_solitons,
    "bright solitons": _bright_solitons,
    "dark solitons": _dark_solitons,
    "modulational instability": _modulation,
    "turbulence": _turbulence,
    "fibre links": _fibre,
    "dam breaks": _dam_break,
    "wave packets": _packet,
}
# Seeds take these kinds in turn. Rough fields come most often: their errors are the most irregular.
_KIND_CYCLE = [*KINDS, *["rough"] * 4]


def case(seed: int) -> tuple[str, Case]:
    """The name of the kind of problem that `seed` draws, and its case, with a random target."""
    rng, kind = np.random.default_rng([seed, 1]), _KIND_CYCLE[seed % len(_KIND_CYCLE)]
    problem = KINDS[kind](rng)
    tightest = 1e-6 if "rough" in kind or kind == "dam breaks" else 1e-8
    return kind, built_in.case(*problem, log_uniform(rng, tightest, 1e-2))
