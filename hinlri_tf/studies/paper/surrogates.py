"""FNO, DeepONet and a PINN against the corrected solver, given the same data and wall time."""

import functools
import statistics

import keras
import numpy as np

from hinlri_tf.datasets import dataset
from hinlri_tf.datasets.config import DataConfig, SplitConfig
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.fields.gaussian import Distribution
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.running.rollout import distance, rollout
from hinlri_tf.schemes.lawson import LAWSON4
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.surrogates.base import Surrogate
from hinlri_tf.studies.surrogates.deeponet import DeepONet
from hinlri_tf.studies.surrogates.fno import FNO
from hinlri_tf.studies.surrogates.pinn import PINN
from hinlri_tf.studies.timing import seconds, timed
from hinlri_tf.support import figures, files
from hinlri_tf.support.tables import Table
from hinlri_tf.training import run as training
from hinlri_tf.training.config import RunConfig, TrainConfig
from hinlri_tf.training.validation import HeldOut

_CNLS = EQUATIONS["cnls"]


def easy_paths(num_points: int, steps: int, count: int) -> np.ndarray:
    """Trajectories to t = 1 of fields with the modes -1, 0 and 1 only: (count, steps + 1, N)."""
    grid, rng = _CNLS.grid(num_points), np.random.default_rng(0)
    noise = gaussian.noise(rng, (count, grid.size))
    states = [0.15 * noise * (np.abs(grid.k) <= 1)]
    for _ in range(steps):
        states.append(rollout(_CNLS, grid, LAWSON4, states[-1], 1 / (8 * steps), 8))
    return np.asarray(grid.to_physical(np.stack(states, axis=1), (num_points,)))


def trial(
    model: Surrogate, paths: np.ndarray, tests: np.ndarray, budget: float
) -> tuple[float, int]:
    """The mean error on `tests` after `budget` seconds of training on `paths`, and the updates.

    Both arrays are (fields, times, N). A PINN learns no operator: it spends the budget on the first
    test field alone.
    """
    tests = tests[:1] if isinstance(model, PINN) else tests
    updates = model.train_for(tests if isinstance(model, PINN) else paths, budget)
    return statistics.fmean(map(relative, model.final(tests[:, 0]), tests[:, -1])), updates


def run(context: Context) -> Report:
    num_points, octave, count, updates = context.pick((128, 4, 256, 100), (16, 1, 8, 1))
    steps, grid = 2**octave, _CNLS.grid(num_points)
    train, held = (
        SplitConfig(n, (num_points,), (octave, octave), Distribution()) for n in (count, 8)
    )
    test = SplitConfig(8, (num_points,), (octave, context.pick(10, 2)), Distribution())
    folder = context.folder / "cache" / "surrogates"
    data = dataset.ensure(DataConfig("cnls", train, held, test, window=steps), folder / "data")
    files.remove(str(folder / "run"))  # Train afresh, since that time sets the budget.
    config = RunConfig(
        data.config, ModelConfig("cnls"), TrainConfig(updates, unroll=steps, validations=1)
    )
    spent, ours = timed(lambda: training.train_model(config, folder / "run", data))
    budget = context.pick(spent, 0.1)

    held_out = HeldOut.of(data, "test")
    windows = np.stack([record["states"] for record in data.stream("train")])
    ends = np.stack([held_out.initial, held_out.final], axis=1)
    paths, tests = (np.asarray(grid.to_physical(c, (num_points,))) for c in (windows, ends))
    easy, finest = easy_paths(num_points, steps, count + 8), test.octaves[1]
    table = Table(
        f"Cubic NLS, N = {num_points}, T = 1: "
        f"{len(paths)} trajectories of step 2^-{octave} and {budget:.0f} s of "
        "training each, on each problem",
        [
            "Method",
            "Parameters",
            "Updates",
            "Error, easy problem",
            "Error, rough",
            f"The same at step 2^-{finest}",
            "Milliseconds for a solve",
        ],
    )
    small = context.pick({}, {"width": 8})
    makers = {
        "FNO": functools.partial(FNO, steps, **small),
        "DeepONet": functools.partial(DeepONet, steps, num_points, **small),
        "PINN": functools.partial(PINN, 1.0, **small),
    }
    keras.utils.set_random_seed(0)
    for name, make in makers.items():
        model = make()
        error, made = trial(model, paths, tests, budget)
        smooth = trial(make(), easy[8:], easy[:8], budget)[0]
        solve = functools.partial(model.final, tests[:1, 0])
        table.add(name, model.count_params(), made, smooth, error, "", 1e3 * seconds(solve))
    flow = np.exp(_CNLS.symbol(grid))
    linear = (
        distance(grid, flow * c[:, 0], c[:, -1]).mean() for c in (grid.to_spectral(easy[:8]), ends)
    )
    table.add("linear flow", 0, 0, *linear, "", "")
    parameters = sum(int(np.prod(weight.shape)) for weight in ours.trainable_variables)
    for scheme, size, made in ((MIDPOINT, 0, 0), (ours.scheme, parameters, updates)):
        errors = held_out.mean_errors(scheme, (octave, finest))
        advance = functools.partial(
            rollout, _CNLS, grid, scheme, held_out.initial[:1], 1 / steps, steps
        )
        table.add(scheme.name, size, made, "", *errors, 1e3 * seconds(advance))
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(8, 4)
    plot.bar(
        [row[0] for row in table.rows], [row[4] for row in table.rows], log=True, label="rough"
    )
    plot.plot([row[3] for row in table.rows[: len(makers) + 1]], "ko", label="easy problem")
    figures.label(plot, f"Cubic NLS, step 2^-{octave}", "", "relative L2 error at T = 1")
    return Report([table], figure)
