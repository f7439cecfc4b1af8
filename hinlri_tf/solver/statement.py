"""A caller's equation, box and initial fields, checked, and not yet tied to a grid."""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hinlri_tf import equations
from hinlri_tf.equations import Builtin, values
from hinlri_tf.equations.presets import PRESETS
from hinlri_tf.equations.system import System
from hinlri_tf.equations.terms import coordinates
from hinlri_tf.solver import arguments
from hinlri_tf.solver.formula_frame import FormulaFrame, formula
from hinlri_tf.solver.frame import Frame
from hinlri_tf.spectral import Box, resample

Shape = tuple[int, ...]
NAMES = (*equations.EQUATIONS, *PRESETS)


@dataclasses.dataclass(frozen=True)
class Physics:
    """An equation on a periodic box.

    Attributes:
      label: The equation as the caller gave it.
      system: Its formulas, unless it was named as one of the three built-in equations.
      builtin: The built-in equation that it is, if any, with its coefficients a and b.
    """

    label: str
    lengths: tuple[float, ...]
    origins: tuple[float, ...]
    parameters: Mapping[str, np.ndarray]
    system: System | None
    builtin: tuple[Builtin, Any, Any] | None

    @classmethod
    def of(
        cls,
        equation: Any,
        length: Any = None,
        origin: Any = None,
        dispersion: Any = None,
        nonlinearity: Any = None,
        parameters: Any = None,
        operators: Any = None,
    ) -> "Physics":
        """Checks the arguments of `solve` that have these names."""
        texts = [equation] if isinstance(equation, str) else equation
        if not isinstance(texts, list | tuple) or not all(isinstance(t, str) for t in texts):
            raise ValueError(
                f"equation must be a name, a formula or a list of formulas, not {equation!r}"
            )
        label = "; ".join(texts)
        if (
            re.fullmatch(r"[\w -]*", label[:100])
            and label not in NAMES
            and not re.search(r"_[txyz]+\b", label)
        ):
            raise ValueError(
                f"equation must be one of {', '.join(NAMES)}, or a formula, not {label[:100]!r}"
            )
        preset = PRESETS.get(label)
        lengths, origins = arguments.box(length, origin, np.size(preset.length) if preset else None)
        given, operators = (
            arguments.parameters(parameters, len(lengths)),
            arguments.mapping("operators", operators),
        )
        if label in equations.EQUATIONS:
            if lengths[1:] or operators:
                raise ValueError(
                    f"{label} has one dimension and no operators: write the equation as a formula"
                )
            return cls(
                label,
                lengths,
                origins,
                given,
                None,
                (equations.get(label), dispersion, nonlinearity),
            )
        if dispersion is not None or nonlinearity is not None:
            raise ValueError(
                "dispersion and nonlinearity are for kdv, cnls and qnls: use parameters"
            )
        if preset:
            texts = [preset.formulas] if isinstance(preset.formulas, str) else preset.formulas
            given = {**arguments.parameters(preset.parameters, 1), **given}
            operators = {**preset.operators, **operators}
        system = System.of(texts, lengths, origins, given, operators)
        return cls(label, lengths, origins, given, system, _spelled(system))

    @property
    def names(self) -> list[str]:
        """Those of the initial fields."""
        return self.system.names if self.system else ["u"]

    def frame(self, shape: Shape, real: list[bool]) -> Frame | FormulaFrame:
        """The problem on a grid, for fields that start real or not."""
        if self.builtin and (real[0] or not self.builtin[0].real or not self.system):
            return Frame.of(self.builtin[0], shape[0], self.lengths[0], *self.builtin[1:])
        assert self.system
        starts_real = [name for name, is_real in zip(self.names, real, strict=True) if is_real]
        return FormulaFrame(formula(self.system, shape, starts_real), shape)


def _spelled(system: System) -> tuple[Builtin, float, float] | None:
    """The built-in equation that formulas amount to, with its coefficients."""
    operators = system.uses("operator") - {"laplacian"}
    if (
        system.lengths[1:]
        or len(system.unknowns) > 1
        or system.uses("name")
        or any(isinstance(x, str) for x in operators)
    ):
        return None
    typed = formula(system, (32,), [])
    k = 2 * math.pi / system.lengths[0] * typed.grid.axes[0].k
    symbol, couplings = (
        typed.symbol(typed.grid),
        typed.couplings(typed.grid) if typed.powers else {},
    )
    shapes = {
        "kdv": ((2, 0), 1j * k**3, -0.5j * k),
        "cnls": ((2, 1), -1j * k**2, 1j + 0 * k),
        "qnls": ((2, 0), -1j * k**2, 1j + 0 * k),
    }
    for name, (power, dispersive, nonlinear) in shapes.items():
        if set(couplings) == {power}:
            pairs = ((symbol, dispersive), (couplings[power], nonlinear))
            a, b = (float((found[1] / unit[1]).real) for found, unit in pairs)
            if a and all(
                np.allclose(x, c * unit, 1e-14, 0)
                for c, (x, unit) in zip((a, b), pairs, strict=True)
            ):
                return equations.get(name), a, b
    return None


@dataclasses.dataclass(frozen=True)
class Statement:
    """Physics with initial fields: arrays (batch, *grid), or formulas in the coordinates."""

    physics: Physics
    initial: dict[str, np.ndarray | str]
    batched: bool

    @classmethod
    def of(cls, u0: Any, physics: Physics) -> "Statement":
        """Checks the initial fields."""
        names = physics.names
        if not isinstance(u0, Mapping) and not names[1:]:
            u0 = {names[0]: u0}
        if not isinstance(u0, Mapping) or set(u0) != set(names):
            found = f", not {', '.join(map(str, u0))}" if isinstance(u0, Mapping) else ""
            raise ValueError(f"u0 must be a dict with the initial {', '.join(names)}{found}")
        initial: dict[str, np.ndarray | str] = {}
        batched = False
        for name in names:
            value, label = u0[name], f'u0["{name}"]' if names[1:] else "u0"
            if isinstance(value, str) and re.search(
                r"\.(csv|tsv|txt|dat|np[yz]|mat)$", value, re.I
            ):
                raise ValueError(f"{label} must be an array or a formula; read_field reads a file")
            if isinstance(value, int | float | complex) and names[1:]:
                value = (
                    f"{value.real!r} + {value.imag!r}*i" if value.imag else repr(float(value.real))
                )
            if not isinstance(value, str):
                value, many = arguments.samples(value, label, len(physics.lengths))
                batched |= many
            initial[name] = value
        if len(shapes := {x.shape for x in initial.values() if not isinstance(x, str)}) > 1:
            raise ValueError(
                f"the initial fields must have one shape, not {' and '.join(map(str, shapes))}"
            )
        statement = cls(physics, initial, batched)
        if physics.label in PRESETS:
            words = set(
                re.findall(r"\w+", " ".join(x for x in initial.values() if isinstance(x, str)))
            )
            if odd := set(physics.parameters) - set(PRESETS[physics.label].parameters) - words:
                known = ", ".join(PRESETS[physics.label].parameters) or "none"
                raise ValueError(f"{physics.label} has no parameter {odd.pop()}; it has {known}")
        return statement

    @property
    def shape(self) -> Shape | None:
        """The grid of the arrays among the fields and the parameters, if there are any."""
        fields = [x.shape[1:] for x in self.initial.values() if not isinstance(x, str)]
        return next(
            iter(fields + [x.shape for x in self.physics.parameters.values() if x.ndim]), None
        )

    def fields(self, shape: Shape) -> dict[str, np.ndarray]:
        """Each initial field on a grid, as (batch, *shape)."""
        physics = self.physics
        batch = max((len(x) for x in self.initial.values() if not isinstance(x, str)), default=1)
        arguments.check_size(batch * len(self.initial), shape)

        def sampled(given: np.ndarray | str) -> np.ndarray:
            if not isinstance(given, str):
                return resample(given, shape)
            names = {
                k: resample(x, shape) if x.ndim else x[()] for k, x in physics.parameters.items()
            }
            u = values.sample(
                given, {"t": 0.0, **names, **coordinates(physics.lengths, physics.origins, shape)}
            )
            return np.broadcast_to(u if u.imag.any() else u.real, (batch, *shape))

        return {name: sampled(given) for name, given in self.initial.items()}

    def sampled(self, shape: Shape) -> "Statement":
        """The statement whose fields are the interpolants of these samples."""
        return dataclasses.replace(self, initial=dict(self.fields(shape)))

    def on(self, shape: Shape) -> tuple[Frame | FormulaFrame, np.ndarray]:
        """The frame, and the samples as rows."""
        fields = list(self.fields(shape).values())
        frame = self.physics.frame(shape, [not np.iscomplexobj(u) for u in fields])
        rows = np.concatenate([u.reshape(len(u), -1) for u in fields], axis=-1)
        if frame.equation.real:
            return frame, arguments.real_part(rows, frame.equation.name)
        return frame, rows.astype(complex, copy=False)

    def tail(self, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Each reach of the grid, and the largest share of a field's norm that lies past it."""
        box, total = Box.of(shape, False), 0.0
        order, levels = box.outwards
        for u in self.fields(shape).values():
            total += np.abs(box.to_spectral(u.reshape(len(u), -1), shape))[:, order] ** 2
        tails = np.cumsum(np.asarray(total)[:, ::-1], -1)[:, ::-1]
        return levels, np.sqrt((tails / (tails[:, :1] + 1e-300)).max(0))
