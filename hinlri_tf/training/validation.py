"""The errors of whole runs on held-out fields."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hinlri_tf.datasets.dataset import Dataset
from hinlri_tf.datasets.shards import finals
from hinlri_tf.equations import Equation
from hinlri_tf.model.network import HinLri
from hinlri_tf.running.rollout import distance, rollout
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box
from hinlri_tf.support.errors import SolverError

_USEFUL = 0.1  # A field with a larger error is not being solved, and says nothing of the gain.
_FAILED = 1e3  # Stands in for the error ratio of a rollout that blew up.


@dataclasses.dataclass
class HeldOut:
    """Held-out fields with their solutions at the time `duration`.

    `initial` and `final` are coefficients, (fields, modes). A step is duration * 2^-octave.
    """

    equation: Equation
    grid: Box
    initial: np.ndarray
    final: np.ndarray
    octaves: Sequence[int]
    duration: float = 1.0
    _analytic: dict[tuple[Scheme, int], np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, dataset: Dataset, split: str) -> "HeldOut":
        """The validation or test split of a dataset."""
        equation, config = dataset.config.canonical, dataset.config.split(split)
        states = dataset.arrays(split)["states"]
        octaves = range(config.octaves[0], config.octaves[1] + 1)
        grid = equation.grid(config.grids[0])
        return cls(equation, grid, states[:, 0], states[:, -1], octaves, dataset.config.duration)

    @classmethod
    def solved(
        cls, equation: Equation, grid: Box, c: np.ndarray, octaves: Sequence[int]
    ) -> "HeldOut":
        """Solves the fields `c` to t = 1, and keeps those that get an accurate reference."""
        reference = finals(equation, grid, c, max(octaves), refinement=256)
        if not reference.usable.any():
            raise SolverError(
                "the held-out fields blow up or have no accurate reference: scale them down"
            )
        states = reference.states[reference.usable]
        return cls(equation, grid, states[:, 0], states[:, 1], octaves)

    def solve(self, scheme: Scheme, octave: int) -> np.ndarray:
        """The fields' coefficients at the time `duration`, after 2^octave steps of `scheme`."""
        return rollout(
            self.equation, self.grid, scheme, self.initial, self.duration * 2.0**-octave, 2**octave
        )

    def baseline(self, scheme: Scheme, octave: int) -> np.ndarray:
        """The result of `solve`, cached, for a scheme that training does not change."""
        if (scheme, octave) not in self._analytic:
            self._analytic[scheme, octave] = self.solve(scheme, octave)
        return self._analytic[scheme, octave]

    def errors(self, ends: np.ndarray) -> np.ndarray:
        """The relative error of each field's final state in `ends`; NaN where it blew up."""
        return distance(self.grid, ends, self.final)

    def mean_errors(self, scheme: Scheme, octaves: Sequence[int] = ()) -> list[float]:
        """A scheme's mean error over the fields at each of `octaves`; by default `self.octaves`."""
        return [float(self.errors(self.solve(scheme, p)).mean()) for p in octaves or self.octaves]

    def ratios(self, ends: np.ndarray, base: np.ndarray) -> np.ndarray:
        """The errors of `ends` over those of `base`, on the fields that the base step solves."""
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
