"""The latent band that follows the step: the widest whose phases the nodes can resolve."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.model.corrector import Band
from hinlri_tf.schemes import forms
from hinlri_tf.spectral import Box

_FEWEST_NODES = 4
# A band fills one of these numbers of points with its products. Each is a program of its own, so
# those of 5 * 2^p are used only where the phases would otherwise rise by more than `_STEEP`.
_POINTS = [32, *(share << power for power in range(4, 22) for share in (3, 4, 5))]
_STEEP = 4.0


class BandRule(NamedTuple):
    """What training chooses for the bands short of the whole grid. These are its first values.

    Attributes:
      spread: That of the nodes.
      widening: How many times the `radians` each of them resolves.
      node_saving: The nodes are halved while their number, times this and the square of the
        band's fraction of the grid, is over 1. It is 0 but in some models of format version 3.
    """

    spread: float = 0.0
    widening: float = 1.0
    node_saving: float = 0.0

    def band(self, grid: Box, kmax: int, nodes: int) -> Band:
        """The one that ends at `kmax`."""
        share = (kmax + 1) / (grid.kmax + 1)
        while nodes * self.node_saving * share**2 > 1 and nodes >= 2 * _FEWEST_NODES:
            nodes //= 2
        return Band(kmax, nodes, self.spread)


def cancels(equation: Equation) -> bool:
    """Whether the defect is a small difference of large terms of second order, as KdV's is.

    The nodes must then interpolate its phases, and not only integrate them.
    """
    return equation.real and equation.degree == 2


def phase_rates(equation: Equation, grid: Box) -> np.ndarray:
    """For K = 0 ... top, about the fastest phase of an interaction among the modes up to K.

    It is unchanged by a moving frame, and a change of units scales it like 1 / tau.
    """
    k, rates = np.arange(grid.kmax + 1), []
    branches = [symbol.imag for symbol in equation.linear(grid).symbols]
    sides = [(x[k], -x[k] if grid.real else x[-k]) for x in branches]
    for right, left in sides:
        halves = [np.abs(x - x[k // 2] - x[k - k // 2] + x[0]) for x in (right, left)]
        rates.append(np.hypot(np.maximum(*halves), right + left - 2 * right[0]))
    rates += [np.abs(np.subtract(a, b)).max(0) for a, b in itertools.combinations(sides, 2)]
    return np.maximum.accumulate(np.max(rates, 0))


def radians(equation: Equation) -> float:
    """Those that one of Gauss's nodes resolves. An exact J leaves them only a small remainder."""
    if cancels(equation):
        return 1.75
    return 4.0 if forms.of(equation).exact else 3.0


def by_step(equation: Equation, grid: Box, nodes: int, rule: BandRule) -> list[tuple[float, Band]]:
    """Each band with the longest step that it serves, from the shortest steps up."""
    rates = phase_rates(equation, grid)

    def kmax(points: int) -> int:
        return min((points - 1) // (equation.degree + 1), grid.kmax)

    tops = [
        kmax(n)
        for n in _POINTS
        if kmax(n) < grid.kmax
        and (n % 5 or rates[kmax(n * 6 // 5)] > _STEEP * rates[kmax(n * 4 // 5)])
    ]
    fewer = [count for count in (nodes // 4, nodes // 2) if count >= _FEWEST_NODES]

    def served(band: Band, factor: float) -> tuple[float, Band]:
        rate = float(rates[band.kmax])
        return factor * radians(equation) * band.nodes / rate if rate else math.inf, band

    # Few nodes need more margin.
    whole = [served(Band(grid.kmax, count), count / nodes) for count in (*fewer, nodes)]
    partial = [served(rule.band(grid, k, nodes), rule.widening) for k in reversed(tops)]
    return whole + [(longest, band) for longest, band in partial if longest > whole[-1][0]]
