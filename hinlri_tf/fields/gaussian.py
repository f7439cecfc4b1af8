"""Gaussian random fields, and the mixture of kinds that correctors are trained on."""

import dataclasses
import math

import numpy as np
import scipy.fft

from hinlri_tf.equations import Equation, linear
from hinlri_tf.spectral import Box, Shape
from hinlri_tf.support.lazy import tf

# The first seed of each of the paper's three disjoint ranges of `SEEDS_PER_SPLIT` seeds.
FIRST_SEEDS = {"train": 2026, "validation": 3026, "test": 4026}
SEEDS_PER_SPLIT = 5
_INDEX_OFFSET = 10**7  # Between the draws of a state's fields: past the end of any split.
KINDS = ("rough", "long_box", "sea", "steps")


@dataclasses.dataclass(frozen=True)
class Distribution:
    """The ranges from which a field's parameters are drawn. The default is the benchmark.

    Attributes:
      gamma: The roughness, uniform: c_k falls like |k|^-(gamma + 1/2).
      norm: The L2 norm on [0, 2 pi), log-uniform.
      mean_share: The largest fraction of the norm in the mean. Half the fields have no mean.
      kinds: The entries of `KINDS` that are drawn, each equally often.
      own: The SHA-256 of a user's fields, if the dataset holds those and draws none.
    """

    gamma: tuple[float, float] = (0.5, 0.5)
    norm: tuple[float, float] = (1.0, 1.0)
    mean_share: float = 0.0
    kinds: tuple[str, ...] = ("rough",)
    own: str = ""

    @classmethod
    def wide(cls, equation: Equation) -> "Distribution":
        """The distribution that fixed-scale correctors are trained on."""
        traits = equation.traits
        return cls((-0.5, 1.5), (0.25, traits.largest_norm), 0.0 if traits.galilean else 0.7)

    @classmethod
    def mixed(cls, equation: Equation) -> "Distribution":
        """The distribution that scale-free correctors are trained on."""
        largest = equation.traits.largest_norm * (2.0 if equation.conservative else 1.0)
        return cls((0.0, 1.0), (0.5, largest), 0.0 if equation.real else 0.7, KINDS)


def noise(rng: np.random.Generator, shape: int | Shape) -> np.ndarray:
    """An array of complex numbers whose real and imaginary parts are standard normal."""
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def normalized(grid: Box, c: np.ndarray, norm: float = 1.0) -> np.ndarray:
    """The coefficients `c`, scaled so that the field's L2 norm on [0, 2 pi) is `norm`."""
    return np.asarray(c * (norm / np.sqrt(2 * np.pi * grid.mass(c))))


def with_variances(variances: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
    """Samples of a Gaussian field whose mean |c_k|^2 is `variances`, given in FFT order."""
    u = scipy.fft.ifftn(np.sqrt(variances / 2) * noise(rng, variances.shape), norm="forward")
    return np.asarray(math.sqrt(2) * u.real if real else u)


def power_law_field(grid: Box, normal: np.ndarray, gamma: float, norm: float) -> np.ndarray:
    """The coefficients c_k = |k|^-(gamma + 1/2) xi_k, c_0 = 0, scaled to the L2 norm `norm`.

    `normal` holds the standard normal xi_k as (kmax, 2, 2): |k|, the sign of k, and the real and
    imaginary part. With that layout, a finer grid extends the same field.
    """
    xi = normal[..., 0] + 1j * normal[..., 1]
    c = xi[np.abs(grid.k).astype(int) - 1, (grid.k < 0).astype(int)]
    c *= np.abs(grid.inverse_k) ** (gamma + 1.5) * np.abs(grid.k)
    return c * (norm / math.sqrt(2 * math.pi * (np.abs(c) ** 2 @ grid.multiplicity)))


def shaped(kind: str, grid: Box, normal: np.ndarray, gamma: float, peak: float) -> np.ndarray:
    """The coefficients of a field of one of the `KINDS`, with zero mean and L2 norm 1.

    The spectrum of "long_box" is flat up to the wavenumber `peak`, as that of a rough field in a
    longer box is. The spectrum of "sea" rises steeply to a maximum near `peak`. Both then fall by a
    power. "steps" is piecewise constant. `normal` and `gamma` are as for `power_law_field`.
    """
    c, k = power_law_field(grid, normal, gamma, 1.0), np.maximum(np.abs(grid.k), 1) / peak
    if kind == "long_box":
        c *= np.minimum(k, 1) ** (gamma + 0.5)
    elif kind == "sea":
        c *= np.exp(-((gamma + 1.25) / 2) / k**2) / k**0.75
    elif kind == "steps":
        jumps = normal[: 2 + int(peak) // 4]
        heights = jumps[:, 0, 0] if grid.real else jumps[:, 0, 0] + 1j * jumps[:, 0, 1]
        translations = np.exp(-10j * np.outer(jumps[:, 1, 0], grid.k))
        c = grid.antiderivative((heights - heights.mean()) @ translations)
    return normalized(grid, c)


@dataclasses.dataclass(frozen=True)
class Draw:
    """One random field, its parameters, and `spare` numbers, uniform in [0, 1), for the caller."""

    coefficients: np.ndarray
    gamma: float
    norm: float
    spare: np.ndarray


def draw(grid: Box, distribution: Distribution, split: str, index: int, seed: int = 0) -> Draw:
    """Draws field number `index` of a split. The result depends on nothing but the arguments."""
    import tensorflow_probability as tfp  # Slow to import, and solving does not need it.

    stream, position = FIRST_SEEDS[split] + index % SEEDS_PER_SPLIT, index // SEEDS_PER_SPLIT
    zero, one = np.float64(0), np.float64(1)
    with tf.device("CPU"):
        key = tf.constant([stream + 10_000 * seed, position], tf.int32)
        noise_key, parameter_key = tfp.random.split_seed(key)
        normal = tfp.distributions.Normal(zero, one).sample([grid.kmax, 2, 2], noise_key).numpy()
        uniform = tfp.distributions.Uniform(zero, one).sample([8], parameter_key).numpy()
    gamma = float(np.interp(uniform[0], [0, 1], distribution.gamma))
    norm = float(np.exp(np.interp(uniform[1], [0, 1], np.log(distribution.norm))))
    fraction = distribution.mean_share * max(0.0, 2 * uniform[2] - 1)
    size = norm * math.sqrt(1 - fraction**2)
    kind = distribution.kinds[index % len(distribution.kinds)]
    if kind == "rough":
        c = power_law_field(grid, normal, gamma, size)
    else:
        c = size * shaped(kind, grid, normal, gamma, 2 * max(1, grid.kmax / 16) ** uniform[7])
    c += (grid.k == 0) * fraction * norm / math.sqrt(2 * math.pi) * np.exp(2j * np.pi * uniform[3])
    return Draw(c, gamma, norm, uniform[4:])


def state(
    equation: Equation, grid: Box, distribution: Distribution, split: str, index: int, seed: int = 0
) -> Draw:
    """Draws a state of any equation, as `draw` does for a single field.

    Each further field takes an index beyond the split's own. Every time derivative starts at zero.
    """
    system, field_grid = equation.system, grid.of_one_field
    if grid.fields == 1:
        return draw(grid, distribution, split, index, seed)
    draws, modes = [], []
    for i, (name, order) in enumerate(system.unknowns):
        draws.append(draw(field_grid, distribution, split, index + i * _INDEX_OFFSET, seed))
        c = draws[-1].coefficients * (order == 0)
        if name in equation.stays_real and not grid.real:
            c = (c + np.roll(c[::-1], 1).conj()) / math.sqrt(2)
        modes.append(c[None])
    c = grid.join(linear.apply(equation.linear(grid).inverse, modes), None)
    return dataclasses.replace(draws[0], coefficients=c[0])


def sample(grid: Box, count: int, split: str = "test", gamma: float = 0.5) -> np.ndarray:
    """The coefficients (count, modes) of a split's first benchmark fields, of roughness `gamma`."""
    distribution = Distribution(gamma=(gamma, gamma))
    return np.stack([draw(grid, distribution, split, i).coefficients for i in range(count)])
