"""The gain of a fixed-scale corrector, from its errors on held-out fields."""

from collections.abc import Callable

import numpy as np

from hinlri_tf.datasets.dataset import Dataset
from hinlri_tf.model.calibration import FEATURES, OCTAVES, describe
from hinlri_tf.model.fixed_scale import FixedScale
from hinlri_tf.model.network import HinLri
from hinlri_tf.training.validation import HeldOut

_LEAST_BENEFIT = 1.05  # A step that gains less than this does not run the heads.
_WORST_LOSS = 1.1  # No validation field may lose more than this.


def scale_dense_head(model: HinLri, held_out: HeldOut) -> None:
    """Tells a dense head the base step's error at each step size."""
    if isinstance(model.corrector, FixedScale) and model.corrector.dense is not None:
        ends = [held_out.baseline(model.base_scheme, p) for p in held_out.octaves]
        errors = [np.median(np.nan_to_num(held_out.errors(end), nan=1.0)) for end in ends]
        model.corrector.dense.base_error.assign(np.interp(OCTAVES, held_out.octaves, errors))


def calibrate(model: HinLri, held_out: HeldOut, features: Callable[[], np.ndarray]) -> None:
    """Sets the gain at each step size, and the ranges outside which it fades.

    To first order the solution is linear in the gain, so the runs at 0 and 1 give the error at
    every gain between. Steps that were not validated get a gain of 0. If the roughest fields
    hold the gain down for all the rest, they are left out of the range instead.

    Args:
      model: The model to calibrate. A scale-free one needs no calibration.
      held_out: Validation fields.
      features: Gives rows of `describe` that span the training fields.
    """
    if not isinstance(model.corrector, FixedScale):
        return
    calibration, trained = model.corrector.calibration, features()
    calibration.reset()
    runs = {
        octave: (held_out.baseline(model.base_scheme, octave), held_out.solve(model.scheme, octave))
        for octave in held_out.octaves
    }
    seen = np.asarray(describe(held_out.grid, held_out.initial))
    ranges = np.stack([trained.min(axis=0), trained.max(axis=0)])
    roughness = FEATURES.index("log_wavenumber")
    lowest, highest = ranges[:, roughness]
    gains = np.zeros(OCTAVES.size)
    for ceiling in np.linspace(highest, (lowest + highest) / 2, 9):
        ranges[1, roughness] = ceiling
        calibration.ranges.assign(ranges)
        fade, held_down = np.asarray(calibration.fade(seen)), False
        for octave, (base, full) in runs.items():
            change = np.where(fade > 0, fade * (full - base), 0)
            gains[octave], best = _gains(held_out, base, change)
            held_down |= gains[octave] != best
        if not held_down:
            break
    calibration.gains.assign(gains)


def _gains(held_out: HeldOut, base: np.ndarray, change: np.ndarray) -> tuple[float, float]:
    """The gain that helps most among those that harm no field, and among all."""
    ratios = {gain: held_out.ratios(base + gain * change, base) for gain in np.linspace(0.1, 1, 10)}
    scores = {0.0: -np.log(_LEAST_BENEFIT)} | {gain: np.log(r).mean() for gain, r in ratios.items()}
    ranked = sorted(scores, key=scores.__getitem__)
    return next(gain for gain in ranked if not gain or ratios[gain].max() <= _WORST_LOSS), ranked[0]


def training_features(dataset: Dataset) -> np.ndarray:
    """The features of the first state of every training window."""
    equation = dataset.config.canonical
    return np.concatenate(
        [
            describe(equation.grid(dataset.config.train.grids[turn]), batch["states"][:, 0])
            for turn in dataset.turns("train")
            for batch in dataset.stream("train", turn).batch(64)
        ]
    )
