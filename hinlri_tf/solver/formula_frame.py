"""The change between a caller's samples and the state of an equation that is given as formulas."""

import collections
import dataclasses
import hashlib
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from hinlri_tf.equations import linear
from hinlri_tf.equations.formula import Formula
from hinlri_tf.equations.system import System
from hinlri_tf.spectral import Box, ops
from hinlri_tf.spectral.ops import Tensor

_KEPT: collections.OrderedDict[Any, Formula] = collections.OrderedDict()
_MOST_KEPT = 16


def formula(system: System, shape: tuple[int, ...], starts_real: Collection[str]) -> Formula:
    """The equation. Equal ones are one object, so that an engine records their step only once."""
    box = Box.of(shape, False)
    box = box.widened(2) if box.size < 2**18 else box
    tables = {name: system.multiplier(name, box) for name in system.operators}
    values = sorted({**system.parameters, **system.arrays, **tables}.items())
    digests = [
        (name, np.shape(x), hashlib.sha256(np.asarray(x).tobytes()).digest()) for name, x in values
    ]
    key = (system.texts, system.lengths, system.origins, shape, frozenset(starts_real), *digests)
    made = _KEPT.pop(key, None) or Formula(system, shape, starts_real)
    made.system.operators.update(system.operators)  # The old functions may have changed since.
    _KEPT[key] = made
    if len(_KEPT) > _MOST_KEPT:
        _KEPT.popitem(last=False)
    return made


@dataclasses.dataclass(frozen=True)
class FormulaFrame:
    """As `Frame`. Samples are rows that hold each unknown in turn. The modes N / 2 are dropped."""

    equation: Formula
    shape: tuple[int, ...]

    @property
    def grid(self) -> Box:
        """The modes that take part."""
        return self.equation.grid

    def pace(self, t_final: float) -> float:
        """The equation's time per unit of the caller's. Its steps may be negative."""
        return math.copysign(1.0, t_final)

    def encode(self, u: Tensor, start: Tensor = 0.0) -> Tensor:
        """The state of samples (batch, unknowns * points) at a time."""
        grid, size = self.grid, math.prod(self.shape)
        modes = [
            grid.to_spectral(u[:, i * size : (i + 1) * size], self.shape)
            for i in range(grid.fields)
        ]
        return grid.join(linear.apply(self.equation.linear(grid).inverse, modes), start)

    def decode(self, c: Tensor) -> Tensor:
        """The inverse of `encode`."""
        grid = self.grid
        modes = linear.apply(self.equation.linear(grid).basis, grid.split(c)[0])
        fields = [grid.to_physical(part, self.shape) for part in modes]
        return ops.concat(fields, axis=-1) if fields[1:] else fields[0]
