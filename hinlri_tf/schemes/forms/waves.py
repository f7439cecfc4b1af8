"""An equation's terms as products of waves.

A wave is one branch of the dispersion relation, or the conjugate of one. A coefficient in x is a
wave too, whose frequency is zero and whose modes are all 1: its spectrum is its amplitude.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations import Equation, linear
from hinlri_tf.language import algebra
from hinlri_tf.language.polynomials import Factor, Product
from hinlri_tf.language.products import as_factor, is_coefficient
from hinlri_tf.schemes.forms.line import Line, added, wavenumbers
from hinlri_tf.spectral import Box, Tensor, as_row, ops

_ROUND_OFF = 1e-13  # Relative amplitudes and frequency differences below this count as zero.
# Few modes of two waves resonate if their frequencies differ by over this fraction of the largest.
_ALIKE = 0.2


class Wave(NamedTuple):
    """A branch of the dispersion relation, or its conjugate. Coefficients in x have branch None."""

    branch: int | None
    is_conjugate: bool = False

    @property
    def partner(self) -> "Wave":
        """The conjugate of this wave."""
        return self if self.branch is None else Wave(self.branch, not self.is_conjugate)


STATIC = Wave(None)  # The wave of the coefficients in x.
Amplitudes = dict[Wave, Tensor]  # A quantity's weight on each wave, mode by mode, as rows.


class Term(NamedTuple):
    """A product in the equation's nonlinear terms.

    Attributes:
      couplings: The multiplier with which the product drives each wave.
      factors: If there are three, the first two are the pair most like a density such as |u|^2.
      outer: A coefficient that multiplies two or three fields. With fewer, it is among `factors`.
    """

    couplings: Amplitudes
    factors: Product
    outer: Factor | None


def mirrored(row: Tensor) -> Tensor:
    """The row of a field's complex conjugate, whose mode k is conj(row_-k)."""
    return ops.conj(row[..., ::-1])


class Waves:
    """The waves of an equation on a grid, and its nonlinear `terms` as products of them.

    Attributes:
      nominal: The waves of `Equation.nominal`, whose rows are NumPy arrays. Whatever decides the
        shape of a step, such as which waves resonate, is read from those.
    """

    def __init__(self, equation: Equation, grid: Box) -> None:
        self.equation, self.grid, self.line = equation, grid.of_one_field, Line.of(grid)
        self.points, parts = grid.points(equation.degree), equation.linear(grid)
        self.nominal: Waves = Waves(equation.nominal, grid) if equation.traced_system else self
        self._order = _order(equation.nominal.linear(grid), grid.k.size)
        self._symbols = [self._row(x) for x in linear.apply(self._order, parts.symbols)]
        identity = [
            [1.0 if i == j else None for j in range(grid.fields)] for i in range(grid.fields)
        ]
        self._basis = [self._rows(row) for row in parts.basis or identity]
        self._forcing = [self._rows(column) for column in zip(*parts.forcing, strict=True)]
        self.amplitudes = functools.cache(self._amplitudes)
        self.frequency = functools.cache(self._frequency)
        self.terms = list(self._terms())

    def _rows(self, entries: list[Tensor] | tuple[Tensor, ...]) -> Amplitudes:
        """The amplitude of each wave, from `entries`: a value or None for each field of a state."""
        rows = enumerate(linear.apply(self._order, entries))
        found = {Wave(index): self._row(x) for index, x in rows if x is not None}
        if not ops.is_known(list(found.values())):
            return found
        least = _ROUND_OFF * np.max(np.abs(list(found.values())), 0)
        return {wave: row for wave, row in found.items() if np.any(np.abs(row) > least)}

    def _row(self, values: Tensor) -> Tensor:
        """A number, or values in the grid's layout, as a complex row."""
        return self.line.unfold(ops.as_complex(as_row(values, self.grid.size)))

    def _terms(self) -> Iterator[Term]:
        system = self.equation.traced_system or self.equation.system
        for forcing, found in zip(self._forcing, self.equation.term_products or [], strict=True):
            for product, symbol in found.items():
                multiplier = self._row(system.symbol(symbol, self.grid))
                couplings = {wave: multiplier * row for wave, row in forcing.items()}
                fields = [factor for factor in product if not is_coefficient(factor)]
                if self.grid.real:
                    fields = [as_factor(factor.node) for factor in fields]
                nodes = [factor.node for factor in product if is_coefficient(factor)]
                node = functools.reduce(algebra.times, nodes, algebra.ONE)  # type: ignore[arg-type]
                outer = as_factor(node) if nodes or not fields else None
                if outer and len(fields) < 2:
                    yield Term(couplings, (outer, *fields), None)
                else:
                    yield Term(couplings, _density_first(fields), outer)

    def _frequency(self, wave: Wave) -> Tensor:
        """The dispersion relation omega(k) of `wave`, as a row."""
        if wave.branch is None:
            return np.zeros(4 * self.grid.kmax + 1)
        omega = -ops.imag(self._symbols[wave.branch])
        return -omega[..., ::-1] if wave.is_conjugate else omega

    def samples(self, coefficient: Factor) -> Tensor:
        """The samples of a coefficient in x, at the points where the equation forms products."""
        return self.equation.coefficient(self.grid, coefficient.node)

    def _amplitudes(self, factor: Factor, conjugates: bool = False) -> Amplitudes:
        """A factor as a sum of waves. `conjugates` adds a real field's conjugate waves."""
        if is_coefficient(factor):
            (count,) = self.points
            spectrum = ops.fft(ops.as_complex(self.samples(factor))) / count
            return {STATIC: ops.gather(spectrum, wavenumbers(2 * self.grid.kmax) % count)}
        if factor.side < 0:
            return conjugated(self.amplitudes(as_factor(factor.node), conjugates))
        system, found = self.equation.traced_system or self.equation.system, Amplitudes()
        for unknown, symbol in algebra.separate(factor.node).linear.items():
            multiplier = self._row(system.symbol(symbol, self.grid))
            for wave, row in self._of_unknown(system.unknowns.index(unknown), conjugates).items():
                found[wave] = found.get(wave, 0) + multiplier * row
        return found

    def _of_unknown(self, index: int, conjugates: bool) -> Amplitudes:
        is_real = self.equation.system.names[index] in self.equation.stays_real
        return self._basis[index] | (
            conjugated(self._basis[index]) if conjugates and is_real else {}
        )

    def are_one(self, a: Wave, b: Wave) -> np.ndarray:
        """A mask of the modes at which two waves coincide, as a real field and its conjugate do."""
        held = (self._of_unknown(index, True) for index in range(len(self._basis)))
        is_shared = a == b or any(a in each and b in each for each in held)
        return self.match(a, b) & is_shared

    def match(self, a: Wave, b: Wave) -> np.ndarray:
        """A mask of the modes at which two waves have one frequency. No branch matches `STATIC`."""
        if (a == STATIC) != (b == STATIC):
            return np.zeros(1, bool)
        return np.isclose(self.nominal.frequency(a), self.nominal.frequency(b), _ROUND_OFF, 0)

    def are_alike(self, a: Wave, b: Wave) -> bool:
        """Whether two waves' frequencies differ by far less than they range over."""
        if STATIC in (a, b):
            return a == b
        first, second = map(self.nominal.frequency, (a, b))
        return bool(np.abs(first - second).max() <= _ALIKE * np.abs(first).max())

    def modes(self, fields: list[Tensor]) -> dict[Wave, Tensor]:
        """The modes of every wave, as rows, from the `fields` of a state."""
        rows = [self.line.unfold(x) for x in linear.apply(self._order, fields)]
        plain = {Wave(index): row for index, row in enumerate(rows)}
        return plain | conjugated(plain) | {STATIC: np.ones(4 * self.grid.kmax + 1, complex)}

    def fields(self, changes: list[tuple[Wave, Tensor]], zeros: Tensor) -> list[Tensor]:
        """Sums `changes`, pairs of a branch and its computed modes, into the fields of a state."""
        totals = [
            added(change for wave, change in changes if wave == Wave(index))
            for index in range(len(self._basis))
        ]
        folded = [x if x is None else self.line.fold(x) for x in totals]
        back = self._order and [list(row) for row in zip(*self._order, strict=True)]
        return [zeros if x is None else zeros + x for x in linear.apply(back, folded)]


def conjugated(rows: dict[Wave, Tensor]) -> dict[Wave, Tensor]:
    """The modes or amplitudes of a quantity's complex conjugate, from the quantity's `rows`."""
    return {wave.partner: mirrored(row) for wave, row in rows.items()}


def _density_first(factors: list[Factor]) -> Product:
    """Cycles three factors so that the first two are the most like a density such as |u|^2."""
    if len(factors) < 3:
        return tuple(factors)
    cycles = [(*factors[i:], *factors[:i]) for i in range(3)]
    return max(cycles, key=lambda f: (f[0].side != f[1].side, f[0].node is f[1].node))


def _order(parts: linear.Linear, size: int) -> linear.Matrix | None:
    """The permutation of each mode's eigenvalues that makes them continuous branches."""
    if parts.basis is None:
        return None
    sizes = np.abs(linear.dense(parts.basis, size))
    first = np.argmax(sizes > _ROUND_OFF * sizes.max(1, keepdims=True), 1)
    order = np.lexsort((np.imag(parts.symbols).T, first))
    return linear.entries(np.eye(len(parts.symbols))[order])
