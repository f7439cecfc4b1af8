"""An equation that a user has typed."""

import dataclasses
import functools
import math
from collections.abc import Collection

import numpy as np

from hinlri_tf.equations import algebra, linear
from hinlri_tf.equations.base import Equation
from hinlri_tf.equations.linear import Linear
from hinlri_tf.equations.parser import Node
from hinlri_tf.equations.system import System
from hinlri_tf.equations.terms import Terms, keeps_real
from hinlri_tf.spectral import Box, Operator, cis, ops
from hinlri_tf.spectral.ops import Tensor

_PROBE = 2**12  # Modes on which the equation is tried, to learn what it keeps.


class Formula(Equation):
    """Formulas on the modes of one grid, and of narrower or wider ones.

    Args:
      system: The formulas.
      shape: The grid's points.
      starts_real: The names of the unknowns that are real at time zero.
      live: The same system with tensors among its parameters, if they are to be used.

    Attributes:
      stays_real: The names of the unknowns that the equation keeps real.
    """

    name = key = "formula"
    galilean = False
    largest_norm = 1.25

    def __init__(
        self,
        system: System,
        shape: tuple[int, ...],
        starts_real: Collection[str],
        live: System | None = None,
    ) -> None:
        self.system, self._live, self.is_live = system, system, live is not None
        self.linear = functools.lru_cache(maxsize=4)(self._linear)
        self.symbol = functools.lru_cache(maxsize=4)(self._symbol)  # type: ignore[method-assign]
        self.degree = (
            max(math.ceil(algebra.degree(rest)) if rest else 1 for rest in system.rests) or 1
        )
        self.uniform = not system.uses("name") - {"t"}
        whole = Box.of(shape, False, len(system.unknowns), "t" in system.uses("name"))
        self.real = set(system.names) <= set(starts_real) and self._is_real(whole)
        self.grid = Box.of(shape, self.real, whole.fields, whole.timed)
        self.damped = any(
            np.ptp(s.real) > 1e-12 * np.abs(s).max() for s in self.linear(self.grid).symbols
        )
        self._probe = self.grid
        if self.grid.size > _PROBE:
            self._probe = self.grid.padded_by((_PROBE / self.grid.size) ** (1 / len(shape)))
        self.stays_real = set(system.names) if self.real else self._stays_real(set(starts_real))
        self.conservative = self._keeps_mass()
        self.splits = self._splits()
        # A formula may amplify, or drive a field up from nothing.
        self.leap = math.inf if self._is_driven() else 1e4
        if live:
            self._live = live
            self.linear, self.symbol = self._linear, self._symbol  # type: ignore[method-assign, assignment]

    def modes(self, num_points: int) -> Box:
        """The modes of so many samples, in one dimension."""
        return self.grid.with_top((num_points - 1) // 2)

    def _linear(self, grid: Box) -> Linear:
        return Linear.of(self._live, self.system, grid)

    def _symbol(self, grid: Box) -> Tensor:
        return grid.join(self.linear(grid).symbols, 0.0)

    def symbol(self, grid: Box) -> Tensor:  # Each instance replaces it with a cached one.
        return self._symbol(grid)

    def nonlinear(self, grid: Box, c: Tensor) -> Tensor:
        parts, (modes, time) = self.linear(grid), grid.split(c)
        unknowns = linear.apply(parts.basis, modes)
        terms = self._terms(grid, unknowns, time)
        rests = [rest and terms.spectrum(rest) for rest in self._rests]
        changes = [linear.apply(parts.forcing, rests)]
        changes += [linear.apply(parts.leftover, unknowns)] if parts.leftover else []
        if grid.real and grid.axes[1:] and (growth := self._growth(grid)).any():
            # One plane of modes is stored twice over. Round-off between the copies must not grow.
            again = [
                grid.to_spectral(grid.to_physical(y, terms.points), terms.points) for y in unknowns
            ]
            changes.append(
                [
                    growth * (a - b)
                    for a, b in zip(linear.apply(parts.inverse, again), modes, strict=True)
                ]
            )
        zero = ops.zeros_like(modes[0])
        totals = [
            sum((x for x in row if x is not None), zero) for row in zip(*changes, strict=True)
        ]
        return grid.join(totals, 1.0)

    def _growth(self, grid: Box) -> np.ndarray:
        return (
            np.max(
                [s.real.clip(0) for s in Linear.of(self.system, self.system, grid).symbols], axis=0
            )
            + 0j
        )

    def _terms(self, grid: Box, unknowns: list[Tensor], time: Tensor) -> Terms:
        named = dict(zip(self.system.unknowns, unknowns, strict=True))
        return Terms(self._live, grid, grid.points(self.degree), named, time)

    @functools.cached_property
    def powers(self) -> dict[tuple[int, int], Node] | None:
        """For one field of first order, its term as a sum of symbol * u^p conj(u)^q, by (p, q)."""
        rest = self.system.rests[0]
        return algebra.powers(rest) if rest and len(self.system.unknowns) == 1 else None

    def couplings(self, grid: Box) -> dict[tuple[int, int], np.ndarray]:
        """The multiplier g_k of each of `powers` in the rate of change."""
        ((factor,),) = self.linear(grid).forcing
        terms = (self.powers or {}).items()
        return {
            key: np.zeros(grid.size, complex) + factor * self.system.symbol(s, grid)
            for key, s in terms
        }

    @functools.cached_property
    def _rests(self) -> list[Node | None]:
        """The rests, with u^p u_x as a derivative of a power, which saves a transform."""
        if not self.powers or len(self.powers) > 1:
            return self.system.rests
        (((p, q), symbol),) = self.powers.items()
        field = Node("field", self.system.unknowns[0])
        power = Node("^", None, (field, Node("number", float(p))))
        return [_acting_on(symbol, power)] if p > 1 and not q else self.system.rests

    def nonlinear_rate(self, grid: Box, c: Tensor) -> Tensor:
        # The low modes alone: dispersion keeps the high ones from feeling the whole term.
        low = grid.narrower[0]
        c = grid.resize(c, low)
        faint = c * np.where(low.multiplicity > 0, 1e-3, 1.0)
        with np.errstate(all="ignore"):  # A difference, which leaves out any forcing.
            change = self.nonlinear(low, c) - self.nonlinear(low, faint)
            return np.nan_to_num(np.sqrt(low.mass(change) / low.mass(c)), posinf=0)

    def nonlinear_flow(self, grid: Box, tau: Tensor) -> Operator:
        def flow(c: Tensor) -> Tensor:
            terms = self._terms(grid, grid.split(c)[0], None)
            fields = [terms(field) for field in self._fields]
            turns = [cis(tau * ops.imag(rate)) for rate in self._rates(grid, terms)]
            return grid.join(
                [grid.to_spectral(u * z, terms.points) for u, z in zip(fields, turns, strict=True)],
                None,
            )

        return flow

    @functools.cached_property
    def _fields(self) -> list[Node]:
        """The node of each unknown in the trees, so that its samples are made once."""
        found = {unknown: Node("field", unknown) for unknown in self.system.unknowns}
        pending = list(self.system.trees)
        while pending:
            pending += (node := pending.pop()).parts
            found |= {node.value: node} if node.kind == "field" and node.value in found else {}
        return list(found.values())

    def _rates(self, grid: Box, terms: Terms) -> list[Tensor]:
        """Each field's nonlinear term over the field itself, at the points."""
        rests, forcing = self.system.rests, self.linear(grid).forcing
        ratios = [
            r and algebra.quotient(r, y) for r, y in zip(rests, self.system.unknowns, strict=True)
        ]
        rates = linear.apply(forcing, [ratio and terms(ratio) for ratio in ratios])
        return [np.complex128(0) if rate is None else ops.as_complex(rate) for rate in rates]

    def _is_real(self, box: Box) -> bool:
        """Whether nothing in the formulas can make a complex number of real ones."""
        system, pending = self.system, list(self.system.trees)
        while pending:
            pending += (node := pending.pop()).parts
            if isinstance(node.value, complex):
                return False
        given = [*system.parameters.values(), *system.arrays.values()]
        return not any(map(np.iscomplexobj, given)) and all(
            keeps_real(system, name, box) for name in system.uses("operator")
        )

    def _trial(self, real: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
        """A random state whose named unknowns are real, and its rate of change."""
        grid, rng = self._probe, np.random.default_rng(0)
        points = grid.points(1)
        noise = rng.uniform(0.2, 0.5, (grid.fields, 2, 1, math.prod(points)))
        u = [
            a if name in real else a + 1j * b
            for name, (a, b) in zip(self.system.names, noise, strict=True)
        ]
        modes = linear.apply(self.linear(grid).inverse, [grid.to_spectral(x, points) for x in u])
        c = grid.join(modes, 0.37)
        with np.errstate(all="ignore"):
            return c, self.nonlinear(grid, c)

    def _stays_real(self, names: set[str]) -> set[str]:
        grid = self._probe
        while names:
            c, change = self._trial(names)
            lost = set()
            for part in (self.symbol(grid) * c, change):
                unknowns = linear.apply(self.linear(grid).basis, grid.split(part)[0])
                for name, modes in zip(self.system.names, unknowns, strict=True):
                    u = grid.to_physical(modes, grid.points(1))
                    lost |= set() if np.abs(u.imag).max() <= 1e-11 * np.abs(u).max() else {name}
            if not names & lost:
                break
            names -= lost
        return names

    def _is_driven(self) -> bool:
        grid = self._probe
        with np.errstate(all="ignore"):
            rest = self.nonlinear(
                grid, grid.join([np.zeros((1, grid.flat(0).size), complex)] * grid.fields, 0.37)
            )
        return bool(grid.mass(rest).any()) or not self.uniform or grid.timed

    def _keeps_mass(self) -> bool:
        grid = self._probe
        if (
            self.symbol(self.grid).real.any()
            or self.linear(grid).basis
            or grid.timed
            or not self.uniform
        ):
            return False
        c, change = self._trial(self.stays_real)
        return bool(
            abs(grid.total((c.conj() * change).real))
            <= 1e-13 * np.sqrt(grid.mass(c) * grid.mass(change))
        )

    def _splits(self) -> bool:
        """Whether the nonlinear term only turns each field's phase, at a steady rate."""
        grid, rests, parts = self._probe, self.system.rests, self.linear(self._probe)
        if self.real or grid.timed or parts.basis or len(rests) < grid.fields or not any(rests):
            return False
        if any(
            np.ndim(x) or (x is None) == (i == j)
            for i, row in enumerate(parts.forcing)
            for j, x in enumerate(row)
        ):
            return False
        for rest, unknown in zip(rests, self.system.unknowns, strict=True):
            if rest and (algebra.has(rest, "operator") or not algebra.quotient(rest, unknown)):
                return False
        grid = self.grid if not self.uniform and self.grid.size <= 2**18 else grid
        rng, found = np.random.default_rng(0), []
        for _ in range(2):  # The same moduli, with other phases.
            terms = self._terms(grid, [None] * grid.fields, None)
            terms.preset(
                {
                    f: (0.7 + i / 9) * np.exp(6j * rng.uniform(size=1))
                    for i, f in enumerate(self._fields)
                }
            )
            found.append(np.array(np.broadcast_arrays(*self._rates(grid, terms))))
        return bool(np.abs(found[0] - 1j * found[1].imag).max() <= 1e-13 * np.abs(found[0]).max())


def _acting_on(symbol: Node, part: Node) -> Node:
    """The tree that applies a symbol to a part."""
    if not algebra.has(symbol, "operator"):
        return algebra.times(symbol, part) or part
    inner = [
        _acting_on(p, part) if symbol.kind == "+" or i == _carrier(symbol) else p
        for i, p in enumerate(symbol.parts)
    ]
    return dataclasses.replace(symbol, parts=tuple(inner))


def _carrier(symbol: Node) -> int:
    return next((i for i, part in enumerate(symbol.parts) if algebra.has(part, "operator")), 0)
