"""Fields to test correctors on. They share no seed, shape or size with the training fields."""

import numpy as np

from hinlri_tf.fields import gaussian
from hinlri_tf.spectral import Box

FAMILIAR = ("step", "long box", "repeated", "wind waves", "strong")
VARIED = (
    "power",
    "white",
    "packet",
    "modes",
    "wind waves",
    "band",
    "pulse",
    "step",
    "smooth",
    "mean",
)


def familiar(kind: str, grid: Box, seed: int) -> np.ndarray:
    """The coefficients of a test field whose `kind` is one of `FAMILIAR`."""
    rng, k = np.random.default_rng(seed), np.maximum(np.abs(grid.k), 1)
    noise = grid.nonzero * gaussian.noise(rng, k.size)
    width, peak = np.pi * rng.uniform(0.7, 1.1), rng.uniform(5, 10)
    step = grid.antiderivative(1 - np.exp(-1j * width * grid.k))
    c, norm = {
        "step": (step if grid.real else step + width * (1 - grid.nonzero), 0.45),
        "long box": (noise / np.hypot(k, 4), 2.0),
        "repeated": (noise * (k % 3 == 0) / k, 3.0 if grid.real else 1.7),
        "wind waves": (noise * (k / peak) ** -1.5 * np.exp(-0.625 * (peak / k) ** 4), 2.0),
        "strong": (noise / k, 8.0 if grid.real else 6.0),
    }[kind]
    return gaussian.normalized(grid, c, norm)


def varied(kind: str, grid: Box, rng: np.random.Generator) -> np.ndarray:
    """The coefficients of a test field whose `kind` is one of `VARIED`, with L2 norm 1."""
    k, at_least_1 = np.abs(grid.k), np.maximum(np.abs(grid.k), 1)
    peak, uniform = 2 * (0.45 * grid.kmax) ** rng.uniform(), rng.uniform()
    noise = gaussian.noise(rng, k.size)
    c = {
        "power": noise / at_least_1 ** (2.3 * uniform - 0.3),
        "white": noise,
        "packet": noise ** rng.integers(2)
        * np.exp(-(((grid.k - peak) / (1 + uniform * peak / 4)) ** 2)),
        "modes": noise * np.isin(k, rng.integers(1, grid.kmax, rng.integers(1, 5))),
        "wind waves": noise
        * (at_least_1 / peak) ** (-1 - 1.5 * uniform)
        * np.exp(-((peak / at_least_1) ** 4) / 2),
        "band": noise * (k <= peak) * (k >= 0.6 * uniform * peak),
        "pulse": np.exp(-((k / peak) ** 2)) + 0j,
        "step": grid.antiderivative(1 - np.exp(-1j * grid.k * (0.3 + 4 * uniform))) + (k == 0),
        "smooth": noise * np.exp(-k / (0.5 + 2.5 * uniform)),
        "mean": (k == 0) + 0.1 * noise / at_least_1,
    }[kind] * (grid.nonzero if grid.real else 1)
    return gaussian.normalized(grid, c)
