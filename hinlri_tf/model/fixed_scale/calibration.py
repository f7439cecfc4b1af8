"""The gain of a fixed-scale corrector, from its errors on held-out fields."""

import numpy as np

from hinlri_tf.model.corrector import Corrector, Seen, Validation
from hinlri_tf.model.fixed_scale.gain import FEATURES, OCTAVES, Gain, describe

_LEAST_BENEFIT = 1.05  # A step that gains less than this does not run the heads.
_WORST_LOSS = 1.1  # No validation field's error may grow by more than this factor.


def calibrate(calibration: Gain, model: Corrector, held_out: Validation, seen: Seen) -> None:
    """Sets the gain at each step size, and the ranges outside which it fades.

    To first order the solution is linear in the gain, so the runs at 0 and 1 give the error at
    every gain between. Steps that were not validated get a gain of 0. If the roughest fields
    hold the gain down for the others, they are left out of the range instead.
    """
    trained = np.concatenate([describe(grid, c) for grid, c in seen()])
    calibration.reset()
    runs = {
        octave: (held_out.baseline(model.base_scheme, octave), held_out.solve(model.scheme, octave))
        for octave in held_out.octaves
    }
    features = np.asarray(describe(held_out.grid, held_out.initial))
    ranges = np.stack([trained.min(axis=0), trained.max(axis=0)])
    roughness = FEATURES.index("log_wavenumber")
    lowest, highest = ranges[:, roughness]
    gains = np.zeros(OCTAVES.size)
    for ceiling in np.linspace(highest, (lowest + highest) / 2, 9):
        ranges[1, roughness] = ceiling
        calibration.ranges.assign(ranges)
        fade, held_down = np.asarray(calibration.fade(features)), False
        for octave, (base, full) in runs.items():
            change = np.where(fade > 0, fade * (full - base), 0)
            gains[octave], best = _gains(held_out, base, change)
            held_down |= gains[octave] != best
        if not held_down:
            break
    calibration.gains.assign(gains)


def _gains(held_out: Validation, base: np.ndarray, change: np.ndarray) -> tuple[float, float]:
    """The best gain that harms no field, and the best of all, for results base + gain * change."""
    ratios = {gain: held_out.ratios(base + gain * change, base) for gain in np.linspace(0.1, 1, 10)}
    scores = {0.0: -np.log(_LEAST_BENEFIT)} | {gain: np.log(r).mean() for gain, r in ratios.items()}
    ranked = sorted(scores, key=scores.__getitem__)
    return next(gain for gain in ranked if not gain or ratios[gain].max() <= _WORST_LOSS), ranked[0]
