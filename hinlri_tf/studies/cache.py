"""Long runs of analytic schemes, kept on disk field by field so that studies can share them."""

import dataclasses
import hashlib
import pathlib

import numpy as np

from hinlri_tf import schemes
from hinlri_tf.engines.rollout import rollout
from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box
from hinlri_tf.support import files
from hinlri_tf.support.cores import side_by_side

_WORTH_KEEPING = 1024  # Steps.


@dataclasses.dataclass(frozen=True)
class Runs:
    """Solves batches of fields to t = 1. Delete `folder` after changing a scheme."""

    folder: pathlib.Path
    threads: int = 1

    def final(
        self, equation: Equation, grid: Box, scheme: Scheme, fields: np.ndarray, steps: int
    ) -> np.ndarray:
        """The coefficients at t = 1, or NaN for a field that fails."""
        keep = steps >= _WORTH_KEEPING and schemes.SCHEMES.get(scheme.name) is scheme
        paths = [
            self.folder / f"{equation.key}-{scheme.name}-{steps}-{_digest(c)}.npy" for c in fields
        ]
        results = {i: np.load(path) for i, path in enumerate(paths) if keep and path.exists()}
        missing = [i for i in range(len(fields)) if i not in results]
        advance = rollout(equation, grid, scheme)

        def solve(index: int) -> None:
            (results[index],) = advance(fields[[index]], 1 / steps, steps)
            if keep:
                with files.replacing_local(paths[index]) as temporary:
                    np.save(temporary, results[index])

        side_by_side(solve, missing, self.threads)
        return np.stack([results[i] for i in range(len(fields))])


def _digest(c: np.ndarray) -> str:
    return hashlib.sha256(c.tobytes()).hexdigest()[:16]
