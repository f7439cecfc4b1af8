"""Whether the corrector ever costs accuracy, on fields and runs unlike those of its training.

The corrector's fades were set on seeds from 1000 up. The study takes those below.
"""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.equations import CANONICAL, Equation
from hinlri_tf.fields import gaussian, unseen
from hinlri_tf.spectral import Box, fast_size
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.catalogue import points
from hinlri_tf.support import figures
from hinlri_tf.support.cores import parallel_map
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.tables import Table

_ROUND_OFF = 1e-10  # An error of `midpoint` under this cannot be told from the reference's.
# For wide boxes: each formula, the order of its dispersion, and the longest run.
WIDE = {
    "kdv": ("u_t + 6*u*u_x + u_xxx = 0", 3, 15.0),
    "cnls": ("i*u_t + u_xx = abs(u)^2*u", 2, 60.0),
    "cnls_focusing": ("i*u_t + u_xx + abs(u)^2*u = 0", 2, 12.0),
    "qnls": ("i*u_t + u_xx = u^2/10", 2, 6.0),
    "mKdV": ("u_t + 6*u^2*u_x + u_xxx = 0", 3, 8.0),
    "Benjamin-Ono": ("u_t + u*u_x + hilbert(u_xx) = 0", 2, 40.0),
    "NLS in a lattice": ("i*u_t + u_xx = cos(2*pi*x/5)*u + abs(u)^2*u", 2, 40.0),
}

# One run: hinlri's error over midpoint's, midpoint's error, and a label of the field and steps.
Ratio = tuple[float, float, str]


class RoughField(NamedTuple):
    """A field on its grid, and three step counts from 16 to 1024."""

    name: str
    grid: Box
    c: np.ndarray
    counts: list[int]


def case(equation: Equation, seed: int) -> RoughField:
    """A field of one random kind, or a mixture of two, with a random norm and grid."""
    rng = np.random.default_rng(seed)
    grid = equation.grid(int(rng.choice([32, 48, 64, 96, 128, 200, 255, 320])))
    kinds = rng.choice(unseen.VARIED, 1 + (rng.uniform() < 0.4))
    c = sum(
        0.05 ** (i * rng.uniform()) * unseen.varied(kind, grid, rng) for i, kind in enumerate(kinds)
    )
    norm = 0.3 * ((8 if equation.conservative else 2) / 0.3) ** rng.uniform()
    counts = [int(16 * 4 ** (i + rng.uniform())) for i in range(3)]
    return RoughField(
        " + ".join(kinds), grid, gaussian.normalized(grid, np.array([c]), norm), counts
    )


def ratios(context: Context, equation: Equation, seed: int) -> list[Ratio]:
    """The error ratios on the field of `seed`, for each step count that `midpoint` survives."""
    name, grid, c, counts = case(equation, seed)
    solved, found = context.solved(equation, grid, c, context.pick(16, 10)), []
    for count in context.pick(counts, counts[:1]):
        plain, learned = (solved.mean(method, count) for method in ("midpoint", "hinlri"))
        if plain > _ROUND_OFF:
            where = f"{name}, {count} steps"
            found.append((float(np.nan_to_num(learned, nan=np.inf)) / plain, plain, where))
    return found


def wide_ratios(name: str, seed: int, scale: float = 1.0) -> list[Ratio]:
    """Error ratios for a shelf, a pulse in noise or a sea, in a box 100 to 400 solitons wide.

    The runs take 1,000 to 40,000 steps. `scale` is a factor on the box, the time and the steps.
    """
    rng, (formula, order, longest) = np.random.default_rng([seed, 5]), WIDE[name]
    length = 5 * round(20 * scale * 4 ** rng.uniform())
    t_final, radians = scale * longest * rng.uniform(0.4, 1), scale * 2e4 * 15 ** rng.uniform()
    kmax = min((radians / t_final) ** (1 / order), 32)  # The last mode's phase is `radians`.
    x = points(fast_size(math.ceil(length * kmax / np.pi), 64), length)
    noise, k = rng.normal(size=x.size), 2 * np.pi * np.fft.rfftfreq(x.size, length / x.size)
    sea = np.fft.irfft(np.fft.rfft(noise) / (1 + k**2))
    kind, u0 = [
        ("shelf", 1.0 * (np.abs(x) < length * rng.uniform(0.05, 0.3))),
        ("pulse in noise", 1 / np.cosh(x) + 0.02 * noise),
        ("sea", 0.3 * sea / sea.std()),
    ][seed % 3]
    u0 = rng.uniform(0.5, 1) * u0

    def end(method: str, steps: float) -> np.ndarray:
        try:
            return solve(u0, formula, t_final, t_final / steps, length=length, method=method).u[-1]
        except SolverError:
            return np.full(1, np.inf)

    resolving = max(kmax**order * t_final, 2e4 * scale)
    truth, check = end("lawson4", resolving / 1.5), end("lawson4", resolving / 2.1)
    found = []
    for count in (round(scale * 1000 * 6.3 ** (i + rng.uniform())) for i in range(2)):
        plain, learned = (relative(end(method, count), truth) for method in ("midpoint", "hinlri"))
        if 3 * relative(check, truth) < plain < math.inf:  # Else the reference is too coarse.
            found.append((learned / plain, plain, f"{kind}, {count} steps"))
    return found


def _add(table: Table, name: str, found: list[Ratio]) -> None:
    """Adds two rows for an equation: the runs where midpoint's error is under 0.1, and the rest."""
    for label, is_accurate in (("under 0.1", True), ("larger", False)):
        if part := sorted(row for row in found if (row[1] < 0.1) == is_accurate):
            values, (worst, _, where) = np.array([row[0] for row in part]), part[-1]
            harmed = int(np.sum(values > 1.25))
            table.add(name, label, values.size, np.median(values), harmed, worst, where)


def run(context: Context) -> Report:
    seeds, wide_seeds = range(context.pick(100, 2)), range(context.pick(6, 1))
    columns = ["Equation", "Error of midpoint", "Runs", "Median", "Over 1.25", "Worst", "Where"]
    title = "hinlri's error over midpoint's at T = 1"
    table = Table(f"{title}, on {len(seeds)} random fields at 16 to 1024 steps", columns)
    wide = Table(
        f"The same in wide boxes, on {len(wide_seeds)} fields at 1,000 to 40,000 steps", columns
    )
    figure, (plot,) = figures.panels(1, 1)
    for key, equation in context.pick(CANONICAL, {"kdv": CANONICAL["kdv"]}).items():
        found = sorted(row for seed in seeds for row in ratios(context, equation, seed))
        _add(table, key, found)
        plot.semilogy(np.linspace(0, 100, len(found)), [row[0] for row in found], label=key)
    for name in context.pick(list(WIDE), ["kdv"]):
        job = functools.partial(wide_ratios, name, scale=context.pick(1.0, 0.1))
        with warnings.catch_warnings(action="ignore"):
            by_seed = parallel_map(job, wide_seeds, context.threads)
        _add(wide, name, [row for rows in by_seed for row in rows])
    figures.label(plot, "Unseen fields", "percentile of runs", "hinlri's error / midpoint's")
    return Report([table, wide], figure)
