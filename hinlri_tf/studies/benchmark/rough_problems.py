"""Typed equations with rough fields or rough coefficients, on [0, 2 pi) up to t = 1."""

from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.studies.benchmark import direct_sums
from hinlri_tf.support.errors import SolverError

_WALL = "(1 + sign(0.5 - abs(x - 4)))"
_MANAKOV = [f"i*{f}_t + {f}_xx = (abs(u)^2 + abs(v)^2)*{f}" for f in "uv"]


class Rough(NamedTuple):
    """A problem.

    Attributes:
      start: Each unknown: a "real" or a "complex" field of the benchmark's kind, or a formula.
      target: The error to reach.
      points: The grid on which it is set against the direct sums.
    """

    equation: str | list[str]
    start: dict[str, str]
    target: float = 1e-3
    points: int = 256

    def fields(self, points: int, seed: int = 1) -> dict[str, Any]:
        """Its `u0`."""
        kinds = {"real": "kdv", "complex": "cnls"}
        return {
            name: initial_field("rough", kinds[x], points, seed=seed + 100 * i) if x in kinds else x
            for i, (name, x) in enumerate(self.start.items())
        }

    def solved(self, points: int, seed: int = 1, **how: Any) -> np.ndarray:
        """The last samples of its fields, without their time derivatives; or NaN."""
        try:
            found = solve(self.fields(points, seed), self.equation, num_points=points, **how)
        except SolverError:
            return np.full(1, np.nan)
        return np.array([u[-1] for name, u in found.fields.items() if "_" not in name])


PROBLEMS = {
    name: Rough(
        x.formula, {"u": "real" if x.real else "complex"}, 1e-3 if x.degree == 2 else 3e-3, x.points
    )
    for name, x in direct_sums.EQUATIONS.items()
} | {
    "Boussinesq": Rough("u_tt = u_xx - u_xxxx - dx(u^2, 2)", {"u": "real", "u_t": "0"}, 1e-4),
    "Zakharov": Rough(
        ["i*u_t + u_xx = n*u", "n_tt - n_xx = dx(abs(u)^2, 2)"],
        {"u": "complex", "n": "real", "n_t": "0"},
    ),
    "Manakov": Rough(_MANAKOV, {"u": "complex", "v": "complex"}),
    "Klein-Gordon": Rough("u_tt = u_xx - u - u^2", {"u": "real", "u_t": "0"}, 1e-4),
    "NLS in a potential": Rough(f"i*u_t + u_xx = {_WALL}*u + abs(u)^2*u", {"u": "complex"}),
    "A packet at a barrier": Rough(
        f"i*u_t + u_xx = {_WALL}*u", {"u": "exp(4*(cos(x - 2) - 1) + 3*i*x)"}, 1e-4
    ),
}
