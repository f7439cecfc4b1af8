"""Errors at t = 1 on held-out fields, and the calibration of the gain from them."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hinlri_tf.datasets.dataset import Dataset
from hinlri_tf.datasets.shards import finals
from hinlri_tf.engines.rollout import distance, rollout
from hinlri_tf.equations import CANONICAL, Builtin
from hinlri_tf.model.calibration import FEATURES, OCTAVES, describe
from hinlri_tf.model.network import HinLri
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Grid
from hinlri_tf.support.errors import SolverError

_LEAST_BENEFIT = 1.05  # A step that gains less than this does not run the heads.
_WORST_LOSS = 1.1  # No validation field may lose more than this.
_USEFUL = 0.1  # A field with a larger error is not being solved, and says nothing of the gain.
_FAILED = 1e3  # Stands in for the error ratio of a rollout that blew up.


@dataclasses.dataclass
class HeldOut:
    """Fields with their solutions at t = 1."""

    equation: Builtin
    grid: Grid
    initial: np.ndarray
    final: np.ndarray
    octaves: Sequence[int]
    _analytic: dict[tuple[Scheme, int], np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, dataset: Dataset, split: str) -> "HeldOut":
        """The validation or test split of a dataset."""
        equation, config = CANONICAL[dataset.config.equation], dataset.config.split(split)
        states = dataset.arrays(split)["states"]
        octaves = range(config.octaves[0], config.octaves[1] + 1)
        return cls(equation, equation.grid(config.grids[0]), states[:, 0], states[:, -1], octaves)

    @classmethod
    def solved(
        cls, equation: Builtin, grid: Grid, c: np.ndarray, octaves: Sequence[int]
    ) -> "HeldOut":
        """Those of the fields `c` for which an accurate reference can be made."""
        reference = finals(equation, grid, c, max(octaves))
        if not reference.usable.any():
            raise SolverError(
                "the held-out fields blow up or have no accurate reference: scale them down"
            )
        states = reference.states[reference.usable]
        return cls(equation, grid, states[:, 0], states[:, 1], octaves)

    def solve(self, scheme: Scheme, octave: int) -> np.ndarray:
        """The coefficients at t = 1 after steps of 2^-octave."""
        return rollout(self.equation, self.grid, scheme)(self.initial, 2.0**-octave, 2**octave)

    def baseline(self, scheme: Scheme, octave: int) -> np.ndarray:
        """`solve` for a scheme that training does not change, remembered."""
        if (scheme, octave) not in self._analytic:
            self._analytic[scheme, octave] = self.solve(scheme, octave)
        return self._analytic[scheme, octave]

    def errors(self, ends: np.ndarray) -> np.ndarray:
        """The relative error of each field; NaN where it blew up."""
        return distance(self.grid, ends, self.final)

    def ratios(self, ends: np.ndarray, base: np.ndarray) -> np.ndarray:
        """Errors over the base step's errors, on the fields that the base step solves."""
        baseline = self.errors(base)
        solved = baseline < max(_USEFUL, np.nanmedian(np.append(baseline, 0)))
        ratios = (self.errors(ends)[solved] + 1e-14) / (baseline[solved] + 1e-14)
        return np.nan_to_num(ratios, nan=_FAILED) if solved.any() else np.ones(1)

    def benefit(self, model: HinLri) -> float:
        """By what factor the corrector cuts the error: a geometric mean over fields and steps."""
        octaves = self.octaves[1:7:2] or self.octaves
        ratios = [
            self.ratios(self.solve(model.scheme, p), self.baseline(model.base_scheme, p))
            for p in octaves
        ]
        return float(np.exp(-np.mean([np.log(r).mean() for r in ratios])))


def scale_dense_head(model: HinLri, held_out: HeldOut) -> None:
    """Tells a dense head the base step's error at each step size."""
    if model.dense is not None:
        ends = [held_out.baseline(model.base_scheme, p) for p in held_out.octaves]
        errors = [np.median(np.nan_to_num(held_out.errors(end), nan=1.0)) for end in ends]
        model.dense.base_error.assign(np.interp(OCTAVES, held_out.octaves, errors))


def calibrate(model: HinLri, held_out: HeldOut, features: np.ndarray) -> None:
    """Sets the gain at each step size, and the ranges outside which it fades.

    To first order the solution is linear in the gain, so the runs at 0 and 1 give the error at
    every gain between. Steps that were not validated get a gain of 0. If the roughest fields
    hold the gain down for all the rest, they are left out of the range instead.

    Args:
      model: The model to calibrate.
      held_out: Validation fields.
      features: Rows of `describe` that span the training fields.
    """
    calibration = model.calibration
    calibration.reset()
    runs = {
        octave: (held_out.baseline(model.base_scheme, octave), held_out.solve(model.scheme, octave))
        for octave in held_out.octaves
    }
    seen = np.asarray(describe(held_out.grid, held_out.initial))
    ranges = np.stack([features.min(axis=0), features.max(axis=0)])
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
    equation = CANONICAL[dataset.config.equation]
    return np.concatenate(
        [
            describe(equation.grid(num_points), batch["states"][:, 0])
            for num_points in dataset.grids("train")
            for batch in dataset.stream("train", num_points).batch(64)
        ]
    )
