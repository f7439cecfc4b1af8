"""Seeded equations from the language's grammar, each with an exact solution.

The solution is chosen first, as a sum of waves and bumps with known derivatives. Each formula then
gets the source term that makes this exact: its own left side, evaluated at the solution.
"""

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hinlri_tf.language import parser
from hinlri_tf.studies.catalogue import short_number

T = TypeVar("T")
# Maps letters such as "xxt" to the formula of that derivative. A result of "" means zero.
Derivative = Callable[[str], str]

_REAL_TERMS = ["u*u_x", "u^3", "u*v", "v^2*u_x", "sin(u)", "tanh(v)", "u/(1 + u^2)", "exp(-u^2)"]
_COMPLEX_TERMS = ["abs(u)^2*u", "abs(v)^2*u", "conj(u)*v", "u/(1 + abs(u)^2)", "abs(u)^4*u"]
_WAVE_TERMS = ["u^3", "sin(u)", "u*v/4", "u/sqrt(1 + u^2)", "u^2*u_t"]


class Manufactured(NamedTuple):
    """The arguments of `solve`, and each unknown's formula in the coordinates and t."""

    kind: str
    call: dict[str, Any]
    exact: dict[str, str]


class _Draw:
    """The random choices of one case, and the methods that draw its formulas."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.number = functools.partial(short_number, rng)
        self.axes = "xyz"[: rng.choice([1, 2, 3], p=[0.8, 0.16, 0.04])]
        self.kind = self.any_of(["dissipative", "dispersive", "Schrödinger", "second order"])
        self.fields = self.any_of(["u", "u", "uv"])
        self.unit = self.any_of([0.25, 0.5, 1.0])  # The lowest wavenumber.
        self.end = self.number(0.5, 5 if self.axes == "x" else 1.5)
        self.automatic = bool(rng.random() < 0.7)  # Whether the solver chooses the grid.
        self.finest = (60, 12, 4)[len(self.axes) - 1]  # The highest mode of a fine feature.
        self.modes = 0  # The highest mode that has been drawn so far.

    def any_of(self, options: Sequence[T]) -> T:
        return options[int(self.rng.integers(len(options)))]

    def wavenumber(self, fine: bool) -> float:
        mode = int(
            self.rng.integers(self.finest // 2, self.finest + 1) if fine else self.rng.integers(3)
        )
        self.modes = max(self.modes, mode)
        return self.unit * mode

    def history(self) -> list[str]:
        """The formulas of a random function of t, and of its first two derivatives."""
        when, rate = round(self.end * self.rng.uniform(0.1, 0.9), 3), self.number(0.3, 3)
        brief = self.number(10, 3000 if self.kind != "second order" else 100)
        s = f"({brief:g}*(t - {when}))"
        w = self.any_of([rate, rate, self.number(10, 100)])
        return self.any_of(
            [
                [f"cos({w}*t)", f"(-{w})*sin({w}*t)", f"(-{w}^2)*cos({w}*t)"],
                [f"sin({w}*t)", f"{w}*cos({w}*t)", f"(-{w}^2)*sin({w}*t)"],
                [f"(-{rate})^{n}*exp(-{rate}*t)" for n in range(3)],
                [f"(1 - t/{self.end})", f"(-1/{self.end})", "0"],
                [
                    f"(1 + tanh{s})/2",
                    f"{brief:g}*sech{s}^2/2",
                    f"(-{brief:g}^2)*sech{s}^2*tanh{s}",
                ],
                [
                    f"exp(-{s}^2)",
                    f"(-2*{brief:g})*{s}*exp(-{s}^2)",
                    f"{brief:g}^2*(4*{s}^2 - 2)*exp(-{s}^2)",
                ],
            ]
        )

    def wave(self, fine: bool) -> Derivative:
        """A plane wave, with a high wavenumber along one axis if `fine`."""
        sharp = self.any_of(self.axes)
        k = {axis: self.wavenumber(fine and axis == sharp) for axis in self.axes}
        k["x"] = k["x"] or self.unit
        phase = " + ".join([*(f"{k[a]:g}*{a}" for a in self.axes), f"{self.number(0.1, 6)}"])

        def derivative(letters: str) -> str:
            factor = math.prod(k[axis] for axis in letters)
            angle = f"{phase} + {len(letters)}*pi/2" if letters else phase
            shape = f"exp(i*({angle}))" if self.kind == "Schrödinger" else f"cos({angle})"
            return f"{factor:.15g}*{shape}" if factor else ""

        return derivative

    def bump(self) -> Derivative:
        """A periodic bump along one axis, with up to three derivatives."""
        axis, q = self.any_of(self.axes), self.unit
        a = self.number(1, self.finest**2 / 4)
        angle = f"({q:g}*{axis} - {self.number(0.1, 6)})"
        s, c = f"{a:g}*sin{angle}", f"{a:g}*cos{angle}"
        factors = ["1", f"(-{s})", f"(({s})^2 - {c})", f"{s}*(1 + 3*{c} - ({s})^2)"]

        def derivative(letters: str) -> str:
            order = len(letters)
            if letters != axis * order:
                return ""
            return f"{q**order:g}*{factors[order]}*exp({c} - {a:g})"

        return derivative

    def solution(self) -> Derivative:
        """A field that is a sum of one or two shapes in space, each times a function of t."""
        shapes = [self.wave(fine=False)]
        other = self.any_of(["none", "wave", "fine", "bump" if self.automatic else "wave"])
        if other != "none":
            shapes.append(self.bump() if other == "bump" else self.wave(other == "fine"))
        sizes = self.number(0.3, 1.2), self.number(0.003, 0.3)
        parts = [(size, self.history(), shape) for size, shape in zip(sizes, shapes, strict=False)]

        def derivative(letters: str) -> str:
            space = letters.replace("t", "")
            terms = [
                f"{size}*{history[letters.count('t')]}*{shape(space)}"
                for size, history, shape in parts
                if shape(space)
            ]
            return " + ".join(terms) or "0"

        return derivative

    def coefficient(self) -> str:
        """A factor of about 1 in size, which may vary in x and in t."""
        axis, size = self.any_of(self.axes), self.number(0.2, 1)
        lattice = f"cos({self.wavenumber(fine=self.rng.random() < 0.3):g}*{axis}"
        varying = [f"{lattice})", f"{lattice} - {self.number(0.5, 20)}*t)", self.history()[0]]
        return f"{size}*{self.any_of(varying)}" if self.rng.random() < 0.5 else f"{size}"

    def formula(self) -> str:
        """The left side of the formula for u, which may be coupled to v."""
        laplacian = " + ".join(f"u_{axis * 2}" for axis in self.axes)
        a, growth = self.number(0.01, 1), round(self.rng.uniform(-1, 0.4), 2)
        linear, terms = {
            "dissipative": (f"u_t - {a}*({laplacian}) - ({growth})*u", _REAL_TERMS),
            "dispersive": (self.any_of([f"u_t + {a}*u_xxx", "u_t - u_xxt + u_x"]), _REAL_TERMS),
            "Schrödinger": (f"i*u_t + {a}*({laplacian}) - ({growth / 4})*i*u", _COMPLEX_TERMS),
            "second order": (f"u_tt - {a}*({laplacian}) - ({min(growth, 0)})*u_t", _WAVE_TERMS),
        }[self.kind]
        extras = [self.any_of(terms), *self.any_of([[], ["u"], ["v"]])]
        return " + ".join([linear, *(f"{self.coefficient()}*{term}" for term in extras)])


def _case(rng: np.random.Generator) -> Manufactured:
    draw = _Draw(rng)
    solutions = {name: draw.solution() for name in draw.fields}

    def substitute(match: re.Match[str]) -> str:
        return f"({solutions[match[1]](match[2] or '')})"

    formulas = []
    for own, other in zip(draw.fields, draw.fields[::-1], strict=True):
        left = draw.formula().translate(str.maketrans("uv", own + other))
        source = re.sub(r"\b([uv])(?:_(\w+))?\b", substitute, left)
        formulas.append(f"{left} = {source}")
    suffixes = ["", "_t"] if draw.kind == "second order" else [""]
    exact = {name + s: solutions[name](s[1:]) for name in draw.fields for s in suffixes}
    points = 4 * draw.modes + 16
    call = {
        "u0": exact,
        "equation": formulas,
        "t_final": draw.end,
        "length": (math.tau / draw.unit,) * len(draw.axes),
        "num_points": "auto" if draw.automatic else points,
        "tolerance": draw.number(1e-8 if draw.axes == "x" else 1e-5, 1e-2),
        "snapshots": draw.any_of([2, 2, 5, 12, 41 if draw.axes == "x" else 3]),
    }
    return Manufactured(f"{draw.kind}, {len(draw.axes)}-D", call, exact)


def case(seed: int) -> Manufactured:
    """The first case drawn from `seed` whose formulas are within the parser's length limit."""
    rng = np.random.default_rng([seed, 2])
    while True:
        found = _case(rng)
        if max(map(len, found.call["equation"])) <= parser.MAX_LENGTH:
            return found
