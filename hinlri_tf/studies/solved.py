"""Fields with their solutions at t = 1. Long runs are kept on disk, for the studies to share."""

import dataclasses
import hashlib
import pathlib

import numpy as np

from hinlri_tf.datasets import references
from hinlri_tf.equations import Equation
from hinlri_tf.model import methods
from hinlri_tf.running.rollout import distance, rollout
from hinlri_tf.schemes import SCHEMES, Scheme
from hinlri_tf.spectral import Box
from hinlri_tf.support import cores, files

_WORTH_KEEPING = 1024  # A run of this many steps or more is cached on disk.


@dataclasses.dataclass(eq=False)
class Solved:
    """Initial coefficients `c`, (fields, modes), and their reference solution `truth` at t = 1.

    The reference is as accurate as `midpoint` at a step of 2^-`octave`. Delete the `cache` folder
    after changing a scheme.
    """

    cache: pathlib.Path
    threads: int
    equation: Equation
    grid: Box
    c: np.ndarray
    octave: int

    def __post_init__(self) -> None:
        scheme, steps = references.choose(self.equation, self.grid, 1.0, 2**self.octave)
        # On a small grid, the steps that resolve every phase are too few for the nonlinearity.
        self.truth = self.final(scheme, max(steps, 2**self.octave // 8))

    def final(self, method: str | Scheme, steps: int) -> np.ndarray:
        """The coefficients at t = 1 after `steps` equal steps, or NaN for a field that fails."""
        scheme = methods.resolve(self.equation, method, None) if isinstance(method, str) else method
        keep = steps >= _WORTH_KEEPING and SCHEMES.get(scheme.name) is scheme

        def solve(c: np.ndarray) -> np.ndarray:
            digest = hashlib.sha256(c.tobytes()).hexdigest()[:16]
            path = self.cache / f"{self.equation.key}-{scheme.name}-{steps}-{digest}.npy"
            if keep and path.exists():
                return np.load(path)
            (end,) = rollout(self.equation, self.grid, scheme, c[None], 1 / steps, steps)
            if keep:
                with files.replacing_local(path) as temporary:
                    np.save(temporary, end)
            return np.asarray(end)

        return np.stack(cores.parallel_map(solve, self.c, self.threads))

    def errors(self, method: str | Scheme, steps: int) -> np.ndarray:
        """Each field's relative error at t = 1 after `steps` equal steps; NaN if it diverged."""
        return distance(self.grid, self.final(method, steps), self.truth)

    def mean(self, method: str | Scheme, steps: int) -> float:
        """The mean over the fields of the relative error at t = 1 after `steps` equal steps."""
        return float(self.errors(method, steps).mean())
