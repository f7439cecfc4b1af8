"""The latent band that follows the step: the widest whose phases the nodes can resolve."""

import math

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


def cancels(equation: Equation) -> bool:
    """Whether the defect is a small difference of large terms of second order, as KdV's is.

    The nodes must then interpolate its phases, and not only integrate them.
    """
    return equation.real and equation.degree == 2


def phase_rates(equation: Equation, grid: Box) -> np.ndarray:
    """For K = 0 ... top, about the fastest phase of an interaction among the modes up to K.

    It is unchanged by a moving frame, and a change of units scales it like 1 / tau.
    """
    k, frequency = np.arange(grid.top + 1), equation.symbol(grid).imag
    right = frequency[k]
    left = -right if grid.real else frequency[-k]
    halves = [np.abs(x - x[k // 2] - x[k - k // 2] + x[0]) for x in (right, left)]
    return np.maximum.accumulate(np.hypot(np.maximum(*halves), right + left - 2 * right[0]))


def by_step(equation: Equation, grid: Box, nodes: int) -> list[tuple[float, Band]]:
    """Each band with the longest step that it serves, from the shortest steps up."""
    rates = phase_rates(equation, grid)

    def top(points: int) -> int:
        return min((points - 1) // (equation.degree + 1), grid.top)

    tops = [
        top(n)
        for n in _POINTS
        if top(n) < grid.top and (n % 5 or rates[top(n * 6 // 5)] > _STEEP * rates[top(n * 4 // 5)])
    ]
    fewer = [count for count in (nodes // 4, nodes // 2) if count >= _FEWEST_NODES]
    bands = [Band(grid.top, count) for count in (*fewer, nodes)]
    bands += [Band(k, nodes) for k in reversed(tops)]
    # The radians that a node resolves. An exact J leaves the nodes only a small remainder.
    resolved = 4.0 if forms.of(equation).exact else 3.0
    if cancels(equation):
        resolved = 1.75

    def longest(band: Band) -> float:
        rate = float(rates[band.top])
        return (
            resolved * band.nodes**2 / nodes / rate if rate else math.inf
        )  # Few need more margin.

    return [(longest(band), band) for band in bands]
