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
# The numbers of points on which a band may form its products. Each band is compiled apart, so the
# sizes 5 * 2^p are used only where the fastest phase would otherwise jump by over `_STEEP` times.
_POINTS = [32, *(factor << power for power in range(4, 22) for factor in (3, 4, 5))]
_STEEP = 4.0


class BandRule(NamedTuple):
    """What training chooses for bands narrower than the grid, starting from these defaults.

    Attributes:
      spread: 0 for Gauss's nodes, and up to 1 for more evenly spaced ones.
      widening: The phase that one node is taken to resolve, as a multiple of `radians`.
      node_saving: The nodes are halved while their number, times this and the square of the
        band's fraction of the grid, is over 1. It is 0 but in some models of format version 3.
    """

    spread: float = 0.0
    widening: float = 1.0
    node_saving: float = 0.0

    def band(self, grid: Box, kmax: int, nodes: int) -> Band:
        """The band |k| <= kmax under this rule, with at most `nodes` nodes."""
        grid_fraction = (kmax + 1) / (grid.kmax + 1)
        while nodes * self.node_saving * grid_fraction**2 > 1 and nodes >= 2 * _FEWEST_NODES:
            nodes //= 2
        return Band(kmax, nodes, self.spread)


def cancels(equation: Equation) -> bool:
    """Whether the defect is a small difference of large terms of second order, as KdV's is.

    The nodes must then interpolate its phases, and not only integrate them.
    """
    return equation.real and equation.degree == 2


def phase_rates(equation: Equation, grid: Box) -> np.ndarray:
    """For K = 0 ... kmax, roughly the highest frequency of an interaction among the modes up to K.

    The result is unchanged by a moving frame, and a change of units scales it like 1 / tau.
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
    """The phase in radians that one Gauss node resolves.

    It is larger where J is exact, since the nodes then integrate only a small remainder.
    """
    if cancels(equation):
        return 1.75
    return 4.0 if forms.of(equation).exact else 3.0


def by_step(equation: Equation, grid: Box, nodes: int, rule: BandRule) -> list[tuple[float, Band]]:
    """The pairs (the longest step served, the band) for a grid, from the shortest steps up."""
    rates = phase_rates(equation, grid)

    def kmax(points: int) -> int:
        return min((points - 1) // (equation.degree + 1), grid.kmax)

    band_limits = [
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
    partial = [served(rule.band(grid, k, nodes), rule.widening) for k in reversed(band_limits)]
    return whole + [(longest, band) for longest, band in partial if longest > whole[-1][0]]
