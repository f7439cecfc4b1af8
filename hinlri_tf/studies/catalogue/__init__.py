"""The problems that the studies and the benchmark solve.

`built_in.py` has problems for KdV and NLS, and `drawn.py` draws more of those from a seed.
`typed.py` has other equations in one to three dimensions, and `rough.py` has rough data. Each of
those problems is a `Case`. `hidden.py` has equations with unknown parts, for `fit` to recover.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.studies import scripts
from hinlri_tf.support.errors import SolverError


class Case(NamedTuple):
    """A problem, and the accuracy to which it is to be solved.

    Attributes:
      call: The arguments of `solve`, without `dt` or `tolerance`.
      target: The relative L2 error of time stepping to reach.
      system: For a typed equation, the problem as a user's script would have it.
      formula: The initial field as a formula, if it has one.
    """

    call: dict[str, Any]
    target: float
    system: scripts.Semidiscrete | None = None
    formula: str = ""

    def systems(self) -> dict[bool, scripts.Semidiscrete]:
        """The systems that a script can integrate, keyed by whether their products are padded."""
        if self.system:
            return {False: self.system}
        return {padded: scripts.built_in(**self.call, padded=padded) for padded in (False, True)}

    def solved(self, **options: Any) -> np.ndarray:
        """Each field's final samples, without time derivatives; NaN if the solve fails.

        `options` add to the arguments of `solve` in `call`, or replace them.
        """
        try:
            found = solve(**self.call | options)
        except SolverError:
            return np.full(1, np.nan)
        return np.array([u[-1] for name, u in found.fields.items() if "_" not in name])

    def after(self, steps: int, method: str, **options: Any) -> np.ndarray:
        """Each field's final samples after `steps` equal steps of `method`; NaN on failure."""
        return self.solved(dt=self.call.get("t_final", 1.0) / steps, method=method, **options)


def points(count: int, length: float) -> np.ndarray:
    """The positions of `count` equally spaced samples on [-length / 2, length / 2)."""
    return np.arange(count) * length / count - length / 2


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A random number from `low` to `high` whose logarithm is uniformly distributed."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def short_number(rng: np.random.Generator, low: float, high: float) -> float:
    """A `log_uniform` number from `low` to `high`, rounded to two digits to stand in a formula."""
    return float(f"{log_uniform(rng, low, high):.2g}")
