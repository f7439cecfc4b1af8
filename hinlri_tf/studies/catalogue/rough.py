"""Typed equations with rough fields or rough coefficients, on [0, 2 pi) up to t = 1."""

from typing import NamedTuple

from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.studies.catalogue import Case

_WALL = "(1 + sign(0.5 - abs(x - 4)))"
_MANAKOV = [f"i*{f}_t + {f}_xx = (abs(u)^2 + abs(v)^2)*{f}" for f in "uv"]
_REAL, _COMPLEX = {"u": "real"}, {"u": "complex"}


class Rough(NamedTuple):
    """A family of cases, with one for each grid and seed.

    Attributes:
      start: For each unknown, "real" or "complex" for a rough random field, or else a formula.
      target: The error to reach.
      points: The grid on which the errors of the low-regularity steps are tabulated.
    """

    equation: str | list[str]
    start: dict[str, str]
    target: float = 1e-3
    points: int = 256

    def case(self, points: int, seed: int = 1) -> Case:
        """The case on a grid of `points` points, with the random fields of `seed`."""
        kinds = {"real": "kdv", "complex": "cnls"}
        u0 = {
            name: initial_field("rough", kinds[x], points, seed=seed + 100 * i) if x in kinds else x
            for i, (name, x) in enumerate(self.start.items())
        }
        return Case({"u0": u0, "equation": self.equation, "num_points": points}, self.target)


# Equations with dispersion of high order, where resolving every phase is too costly for
# any classical method.
HIGH_ORDER = {
    "Benjamin": Rough("u_t + u*u_x + u_xxx/5 + 0.6*hilbert(u_xx) = 0", _REAL),
    "Kawahara": Rough("u_t + u*u_x + u_xxx/6 + u_xxxxx/3000 = 0", _REAL, points=128),
    "Third-order NLS": Rough("i*u_t + u_xx - i*u_xxx/25 = abs(u)^2*u", _COMPLEX, 3e-3),
    "mKdV": Rough("u_t + u^2*u_x + u_xxx/6 = 0", _REAL, 3e-3),
}
PROBLEMS = HIGH_ORDER | {
    "Boussinesq": Rough("u_tt = u_xx - u_xxxx - dx(u^2, 2)", _REAL | {"u_t": "0"}, 1e-4),
    "Zakharov": Rough(
        ["i*u_t + u_xx = n*u", "n_tt - n_xx = dx(abs(u)^2, 2)"],
        {"u": "complex", "n": "real", "n_t": "0"},
    ),
    "Manakov": Rough(_MANAKOV, {"u": "complex", "v": "complex"}),
    "Klein-Gordon": Rough("u_tt = u_xx - u - u^2", _REAL | {"u_t": "0"}, 1e-4),
    "NLS in a potential": Rough(f"i*u_t + u_xx = {_WALL}*u + abs(u)^2*u", _COMPLEX),
    "A packet at a barrier": Rough(
        f"i*u_t + u_xx = {_WALL}*u", {"u": "exp(4*(cos(x - 2) - 1) + 3*i*x)"}, 1e-4
    ),
}
