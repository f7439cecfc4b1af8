"""What a problem's formulas demand of its steps and its grid, before any run."""

import math

import numpy as np

from hinlri_tf.engines import SMALLEST_NORM
from hinlri_tf.language import algebra, features
from hinlri_tf.language.parser import Node, parse
from hinlri_tf.language.values import AXES
from hinlri_tf.planning import constants
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import EDGE, Box, Spectrum

_LINE = {1: 2**14, 2: 2**12, 3: 2**10}  # The points on which a term is examined along an axis.
_PROBED_TIMES = 7
_FAR = 1.6  # Times the top of a grid. A spectrum that fits it has lost twice the digits there.
_DIP = 3.0  # By which a rate falls and rises again.


def _terms(problem: Problem, trees: list[Node], times: np.ndarray) -> list[features.Term]:
    system = problem.system
    sides = zip(AXES, system.origins, system.lengths, strict=False)
    ranges = {axis: (origin, origin + length) for axis, origin, length in sides}
    return features.terms(trees, system.parameters, ranges | {"t": (times[0], times[-1])})


def breaks(problem: Problem, accuracy: float) -> np.ndarray:
    """Shares of the run, from 0 to 1, between which every coefficient and source is plain in t.

    They crowd round pulses and switches, and follow a fast drive.
    """
    found = [np.array([0.0, 1.0])]
    if "t" in problem.system.uses("name"):
        equation = problem.equation
        trees = [x for x in equation.rests if x] if equation.tapers else problem.system.trees
        terms = _terms(problem, trees, problem.times)
        found += [term.breaks(accuracy) for term in terms if "t" in term.ranges]
    return np.unique(np.concatenate(found))


def is_switched_on(problem: Problem, breaks: np.ndarray) -> bool:
    """Whether a field starts from next to nothing, beside what a source will make of it later."""
    equation, grid = problem.equation, problem.grid.on(problem.frame.points)
    if not equation.timed or equation.conservative:
        return False
    nothing, rates = grid.split(np.zeros((1, grid.size), complex))[0], [0.0]
    for share in np.quantile(breaks, (np.arange(_PROBED_TIMES) + 0.4) / _PROBED_TIMES):
        with np.errstate(all="ignore"):
            source = equation.nonlinear(grid, grid.join(nothing, problem.time_at(share)))
            rates.append(float(np.nan_to_num(grid.mass(source), posinf=0).max()))
    faint = (SMALLEST_NORM * problem.span) ** 2 * max(rates)
    return bool(problem.masses.min() <= faint)


def is_in_a_rough_medium(problem: Problem) -> bool:
    """Whether a coefficient or a source carries smooth initial fields to the top of the grid.

    A trap's kink at the ends of the box does not count, since no field is there.
    """
    equation, grid, reach = problem.equation, problem.grid, constants.ROUGH_REACH
    share = constants.MEDIUM_SHARE * problem.tolerance
    if equation.uniform or equation.degree * problem.spectrum.reach(share) > reach:
        return False
    with np.errstate(all="ignore"):
        change = np.nan_to_num(problem.duration * equation.nonlinear(grid, problem.state), posinf=0)
        return Spectrum(grid, problem.state + change).reach(share) > reach


def modes(problem: Problem, share: float) -> np.ndarray:
    """On each axis, the highest mode of a lattice or a bump in the equation or the initial fields.

    A feature with less than this share of its term's norm is left out.
    """
    formulas = [parse(x) for x in problem.initial.values() if isinstance(x, str)]
    terms = _terms(problem, formulas, problem.times[:1])
    if problem.system.uses("name"):
        terms += _terms(problem, problem.system.trees, problem.times)
    dimension = len(problem.system.lengths)
    points = max(_LINE[dimension], 2 ** (2 * max(problem.shape, default=1)).bit_length())
    found = np.zeros(dimension, int)
    for term in terms:
        for index, axis in enumerate(AXES[:dimension]):
            if axis in term.ranges:
                found[index] = max(found[index], term.finest_mode(axis, points, share))
    return found


def points(problem: Problem, share: float) -> np.ndarray:
    """On each axis, the fewest on which no harmonic of such a feature skips the edge."""
    degree = max(algebra.degree_for_padding(tree) for tree in problem.system.trees)
    return (min(max(degree, 1.5), 3) + 1) * modes(problem, share) + 2


class Resonances:
    """The modes on each axis at which the dispersion relation comes back towards zero.

    A pulse sheds a dispersive wave there, without passing through the modes in between.
    """

    def __init__(self, problem: Problem) -> None:
        grid, self._modes = problem.grid, list[np.ndarray]()
        for index, axis in enumerate(grid.axes):
            line = grid.along(index, math.ceil(_FAR * axis.top))
            try:
                symbols = np.abs(problem.equation.linear(line).symbols).min(0)
            except ValueError:  # An operator need not be defined beyond the grid.
                line = grid.along(index, axis.top)
                symbols = np.abs(problem.equation.linear(line).symbols).min(0)
            k, dips = line.axes[index].k, [np.zeros(0)]
            for side in (k >= 0, k < 0):
                order = np.argsort(np.abs(k[side]))
                rates = symbols[side][order]
                before, after = (np.maximum.accumulate(rates[::way])[::way] for way in (1, -1))
                dips.append(np.abs(k[side])[order][_DIP * rates < np.minimum(before, after)])
            self._modes.append(np.concatenate(dips))

    def are_clear_of(self, grid: Box) -> bool:
        """Whether none lies just beyond a grid. Nothing drives those that are far out."""
        pairs = zip(self._modes, grid.axes, strict=True)
        return not any(np.any((k > EDGE * a.top) & (k < _FAR * a.top)) for k, a in pairs)
