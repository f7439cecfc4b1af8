"""Dispersion that varies in t, which is integrated exactly.

A term f(t) L u, which only turns each mode, turns it by L times the integral of f. A state holds
the modes with that turn undone, so that no scheme sees the term.
"""

from typing import NamedTuple

import numpy as np

from hinlri_tf.equations.linear import Linear
from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra, features
from hinlri_tf.language.parser import Node
from hinlri_tf.spectral import Box, Tensor, ops

_PROBES = np.linspace(0, 1, 257) ** 1.1  # Shares of the run.
_SUDDEN = 100.0  # The longest piece of a table over the shortest.


class VaryingDispersion(NamedTuple):
    """One such term.

    Attributes:
      field: The index of its unknown...
      formula: ...and of its formula.
      symbol: L, with the factor that makes f real.
      term: f, but for that factor.
      table: The integral of f over the shares of the run, for `ops.piecewise`.
      size: The mean of |f|.
    """

    field: int
    formula: int
    symbol: Node
    term: features.Profile
    table: tuple[np.ndarray, np.ndarray]
    size: float

    @property
    def sign_changes(self) -> int:
        """How often a part of f changes sign, or at least a few hundred."""
        return self.term.zeros("t", {}).size

    @property
    def is_smooth(self) -> bool:
        """Whether f has no jump, nor a change that is nearly as sudden."""
        lengths = np.diff(self.table[0], append=1.0)
        return bool(lengths.min() > lengths.max() / _SUDDEN)

    def rates(self, system: System, linear: Linear, grid: Box) -> np.ndarray:
        """How fast each mode changes where f is 1."""
        return np.asarray(
            linear.forcing[self.field][self.formula] * system.symbol(self.symbol, grid)
        )

    def integral(self, time: Tensor) -> Tensor:
        """That of f, from the start of the run."""
        start, end = self.term.ranges["t"]
        share = ops.maximum((time - start) / (end - start), np.float64(-1e-9))
        return (end - start) * ops.piecewise(ops.minimum(share, np.float64(1 + 1e-9)), *self.table)


def varying_dispersions(
    system: System, linear: Linear, grid: Box, start: float, end: float
) -> tuple[list[VaryingDispersion], list[Node | None]]:
    """Those of a run between two times, and each formula's other terms outside its linear part."""
    found, nonlinear_terms = list[VaryingDispersion](), list(system.nonlinear_terms)
    for formula, rest in enumerate(nonlinear_terms):
        driven = [i for i, row in enumerate(linear.forcing) if row[formula] is not None]
        if linear.basis or len(driven) > 1:
            continue
        others, count = [], len(found)
        for summand in algebra.summands(rest):
            symbol, varying = summand.symbol_on(system.unknowns[driven[0]]), None
            if symbol and summand.variables == {"t"}:
                term = features.Profile(summand.coefficient, system.parameters, {"t": (start, end)})
                varying = _varying(driven[0], formula, symbol, term)
            if varying and _only_turns(varying.rates(system, linear, grid)):
                found.append(varying)
            else:
                others.append(summand.whole)
        if len(found) > count:
            nonlinear_terms[formula] = algebra.add(*others)
    return found, nonlinear_terms


def _varying(
    field: int, formula: int, symbol: Node, term: features.Profile
) -> VaryingDispersion | None:
    integral = term.integral() if term.is_finite(_PROBES) else None
    if integral is None:
        return None
    (starts, rows), values = integral, term({"t": _PROBES})
    unit = 1j if rows.imag.any() else 1.0
    weights = rows[:, 1:] / unit
    if weights.imag.any():
        return None
    table = starts, np.hstack([rows[:, :1].real, weights.real])
    symbol = algebra.times(Node("number", unit), symbol) or symbol
    return VaryingDispersion(field, formula, symbol, term, table, float(np.abs(values).mean()))


def _only_turns(rates: np.ndarray) -> bool:
    return not np.real(rates).any()
