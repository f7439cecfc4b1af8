"""Time-dependent dispersion, which is integrated exactly.

A term f(t) L u with an imaginary symbol L multiplies each mode by the phase exp(F(t) L), where
F' = f. A state holds exp(-F(t) L) c in place of the modes c, so that no scheme sees the term. See
docs/method.md, "How each term is treated".
"""

from typing import NamedTuple

import numpy as np

from hinlri_tf.equations.linear import Linear
from hinlri_tf.equations.system import System
from hinlri_tf.language import algebra, features
from hinlri_tf.language.parser import Node
from hinlri_tf.spectral import Box, Tensor, ops

_PROBES = np.linspace(0, 1, 257) ** 1.1  # The fractions of the run at which f is sampled.
_SUDDEN = 100.0  # f is not smooth if the pieces of its table differ in length by this factor.


class VaryingDispersion(NamedTuple):
    """A term f(t) L u of time-dependent dispersion.

    Attributes:
      field: The index of the unknown u.
      formula: The index of the formula that holds the term.
      symbol: L, times any factor i that was taken out of f to make f real.
      term: f as it was typed, with any such factor.
      table: The integral of f over the fraction of the run, for `ops.piecewise`.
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
        """The number of times at which a part of f changes sign, capped at a few hundred."""
        return self.term.zeros("t", {}).size

    @property
    def is_smooth(self) -> bool:
        """Whether f has no jump, nor a change that is nearly as sudden."""
        lengths = np.diff(self.table[0], append=1.0)
        return bool(lengths.min() > lengths.max() / _SUDDEN)

    def rates(self, system: System, linear: Linear, grid: Box) -> np.ndarray:
        """The rate at which the term changes each mode when f is 1."""
        return np.asarray(
            linear.forcing[self.field][self.formula] * system.symbol(self.symbol, grid)
        )

    def integral(self, time: Tensor) -> Tensor:
        """The integral of f from the start of the run to `time`."""
        start, end = self.term.ranges["t"]
        fraction = ops.maximum((time - start) / (end - start), np.float64(-1e-9))
        return (end - start) * ops.piecewise(
            ops.minimum(fraction, np.float64(1 + 1e-9)), *self.table
        )


def varying_dispersions(
    system: System, linear: Linear, grid: Box, start: float, end: float
) -> tuple[list[VaryingDispersion], list[Node | None]]:
    """The time-dependent dispersion of a run, and each formula's remaining nonlinear terms."""
    found, nonlinear_terms = list[VaryingDispersion](), list(system.nonlinear_terms)
    for formula, nonlinear in enumerate(nonlinear_terms):
        driven = [i for i, row in enumerate(linear.forcing) if row[formula] is not None]
        if linear.basis or len(driven) > 1:
            continue
        others, count = [], len(found)
        for summand in algebra.summands(nonlinear):
            symbol, varying = summand.symbol_on(system.unknowns[driven[0]]), None
            if symbol and summand.variables == {"t"}:
                term = features.Profile(summand.coefficient, system.parameters, {"t": (start, end)})
                varying = _varying(driven[0], formula, symbol, term)
            if varying and _is_imaginary(varying.rates(system, linear, grid)):
                found.append(varying)
            else:
                others.append(summand.whole)
        if len(found) > count:
            nonlinear_terms[formula] = algebra.add(*others)
    return found, nonlinear_terms


def _varying(
    field: int, formula: int, symbol: Node, term: features.Profile
) -> VaryingDispersion | None:
    """The dispersion `term` * `symbol`; None unless `term` is real or imaginary, and integrable."""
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


def _is_imaginary(rates: np.ndarray) -> bool:
    return not np.real(rates).any()
