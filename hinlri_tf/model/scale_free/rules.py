"""The choice of the nodes and the bands, by the error of whole runs at the same step."""

import functools
from collections.abc import Callable

import numpy as np

from hinlri_tf.model.corrector import Band, Validation
from hinlri_tf.model.scale_free import bands
from hinlri_tf.model.scale_free.bands import BandRule
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.midpoint import MIDPOINT

# The values of `BandRule.widening` to try. Evenly spaced nodes resolve pi / 2 times the phase that
# Gauss's do. Past that, some steps alias.
_WIDENINGS = (1.0, 1.2, 1.4, 1.5)

Schemes = Callable[[Band, int], Scheme]  # Maps a band and the grid's kmax to the corrected step.


def best(held_out: Validation, nodes: int, schemes: Schemes) -> BandRule:
    """The better of Gauss's and even nodes, each with bands widened while that lowers the error."""
    score = functools.cache(functools.partial(_score, held_out, nodes, schemes))

    def widened(rule: BandRule) -> BandRule:
        for widening in _WIDENINGS:
            if score(rule._replace(widening=widening)) > score(rule):
                break
            rule = rule._replace(widening=widening)
        return rule

    return min((widened(BandRule(spread)) for spread in (0.0, 1.0)), key=score)


def _score(held_out: Validation, nodes: int, schemes: Schemes, rule: BandRule) -> float:
    """The mean log of the error over `midpoint`'s, on the widest bands that `rule` allows."""
    equation, grid, logs = held_out.equation, held_out.grid, []
    needed = bands.phase_rates(equation, grid) * held_out.duration / bands.radians(equation)
    choices = [rule.band(grid, kmax, nodes) for kmax in range(2, grid.kmax)]
    for octave in held_out.octaves[1:4:2] or held_out.octaves:
        allowed = [x for x in choices if needed[x.kmax] <= rule.widening * x.nodes * 2**octave]
        ends = held_out.solve(schemes((allowed or choices[:1])[-1], grid.kmax), octave)
        logs.append(np.log(held_out.ratios(ends, held_out.baseline(MIDPOINT, octave))).mean())
    return float(np.mean(logs))
