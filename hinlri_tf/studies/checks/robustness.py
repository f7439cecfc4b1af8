"""Whether a shipped corrector ever costs accuracy: at odd steps, and on fields it never saw."""

import numpy as np

from hinlri_tf.datasets import fields, references
from hinlri_tf.engines.rollout import distance, rollout
from hinlri_tf.equations import CANONICAL, Builtin
from hinlri_tf.io.initial import initial_field
from hinlri_tf.solver.frame import Frame
from hinlri_tf.studies.base import Context, Result, scheme_named, step_gain
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table

_METHODS = ("midpoint", "hinlri")


def _shapes(equation: Builtin, num_points: int) -> dict[str, np.ndarray]:
    """Samples of fields unlike the training data, all but the last four of L2 norm 1."""
    x = 2 * np.pi * np.arange(num_points) / num_points
    wave = np.cos if equation.real else lambda angle: np.exp(1j * angle)
    rough = initial_field("rough", equation.name, num_points, seed=1)
    shapes = {
        "step": initial_field("step", equation.name, num_points),
        "sawtooth": x - np.pi,
        "pulse": initial_field("pulse", equation.name, num_points),
        "smooth": np.cos(x) + 0.5 * wave(2 * x + 1),
        "bump": np.exp(2 * np.cos(x)) * wave(x),
        "packet": np.exp(4 * np.cos(x)) * wave(num_points // 8 * x),
        "two scales": np.cos(x) + np.exp(np.cos(x)) * wave(num_points // 10 * x),
        "white noise": initial_field("rough", equation.name, num_points, gamma=-0.5),
    }
    shapes = {name: u / np.sqrt(2 * np.pi * np.mean(np.abs(u) ** 2)) for name, u in shapes.items()}
    sized = {
        "tiny": 1e-3 * rough,
        "large": 3 * rough,
        "large pulse": 2 * shapes["pulse"],
        "large step": 2 * shapes["step"],
    }
    return {name: u.astype(rough.dtype) for name, u in (shapes | sized).items()}


def _ratios(
    equation: Builtin, num_points: int, c: np.ndarray, t_final: int, counts: list[int], fine: int
) -> np.ndarray:
    """hinlri's error over midpoint's, (counts, fields). NaN where there is none to compare."""
    grid = equation.grid(num_points)
    scheme, steps = references.choose(equation, grid, t_final, t_final * fine)
    truth = rollout(equation, grid, scheme)(c, t_final / steps, steps)
    loops = [rollout(equation, grid, scheme_named(method, equation)) for method in _METHODS]
    plain, learned = (
        np.array([distance(grid, loop(c, 1 / n, n * t_final), truth) for n in counts])
        for loop in loops
    )
    return np.nan_to_num(learned, nan=np.inf) / plain


def _sweep(context: Context, equation: Builtin) -> tuple[list[int], list[float]]:
    """The ratio of mean errors on the benchmark, at every step that runs the heads."""
    num_points = context.pick(1024, 16)
    grid = equation.grid(num_points)
    c = fields.sample(grid, 4)
    truth = context.reference(
        equation, grid, c, context.pick(13 if equation.key == "cnls_focusing" else 16, 5)
    )
    counts = context.pick([8, 11, 23, 45, 90, 181, 362, 724, 1448], [11])
    counts = [n for n in counts if step_gain(equation, 1 / n) > 0]
    errors = [
        [context.errors(equation, grid, m, c, truth, n).mean() for m in _METHODS] for n in counts
    ]
    return counts, [learned / plain for plain, learned in errors]


def run(context: Context) -> Result:
    counts, fine = context.pick(([8, 16, 50, 200], 4096), ([8], 16))
    cases = context.pick([(32, 1), (255, 1), (32, 10)], [(16, 1)])
    odd = Table(
        "hinlri's mean error over midpoint's on 4 benchmark fields, "
        "at steps 1/n that run the heads",
        ["equation", "n", "worst ratio"],
    )
    unseen = Table(
        "hinlri's error over midpoint's on 12 unseen kinds of field, "
        f"at steps 1/n for n in {counts}",
        ["equation", "N", "T", "median", "worst", "where"],
    )
    figure, (sweep, spread) = figures.panels(1, 2)
    for key, equation in context.pick(CANONICAL, {"kdv": CANONICAL["kdv"]}).items():
        tried, ratios = _sweep(context, equation)
        odd.add(key, " ".join(map(str, tried)), max(ratios, default=1.0))
        sweep.loglog(1 / np.array(tried), ratios, "o-", label=key)
        everything = []
        for num_points, t_final in [*cases, *context.pick([(4096, 1)], [])]:
            # The largest grid is slow, so it takes the first few fields at the longer steps.
            shapes = dict(
                list(_shapes(equation, num_points).items())[: 3 if num_points > 1024 else None]
            )
            steps, reference = (counts[:3], fine // 4) if num_points > 1024 else (counts, fine)
            c = np.asarray(
                Frame(equation, num_points).encode(np.stack(list(shapes.values())), 1.0)[0]
            )
            found = _ratios(equation, num_points, c, t_final, steps, reference)
            count, shape = np.unravel_index(np.nanargmax(found), found.shape)
            where = f"{list(shapes)[shape]}, n = {steps[count]}"
            unseen.add(key, num_points, t_final, np.nanmedian(found), np.nanmax(found), where)
            everything += list(found[np.isfinite(found)])
        spread.semilogy(np.linspace(0, 100, len(everything)), sorted(everything), label=key)
    figures.label(sweep, "Benchmark fields", "step", "hinlri's error / midpoint's")
    figures.label(spread, "Unseen fields", "percentile of cases", "hinlri's error / midpoint's")
    return Result([odd, unseen], figure)
