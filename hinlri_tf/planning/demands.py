"""What a problem's formulas demand of its steps and its grid, before any run."""

import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.engines import SMALLEST_NORM
from hinlri_tf.language import algebra, features
from hinlri_tf.language.parser import Node, parse
from hinlri_tf.language.values import AXES
from hinlri_tf.planning.schedules import FEW_PIECES
from hinlri_tf.running.problem import Problem
from hinlri_tf.spectral import TAIL_START, Box, Spectrum

# By dimension: the points at which an axis is examined.
_LINE_POINTS = {1: 2**14, 2: 2**12, 3: 2**10}
_PROBED_TIMES = 7  # The number of times at which `is_switched_on` evaluates the sources.
# The accuracy of `breaks`, over the tolerance. A jump takes dozens of pieces, whose errors add up.
_PIECE_ACCURACY = 1e-2
_PIECE_STEPS = 8  # The fewest steps for each piece of `breaks`.
_MOST_NOISY_PIECES = 2**10  # With noise, no piece counts as a smaller part of the run than this.
_SIGN_CHANGE_STEPS = 4  # The fewest steps for each sign change of a time-dependent dispersion.
_GRADING_GAIN = 4  # Steps are graded if equal ones would be more numerous by this factor.
# The least fraction of a formula's norm that counts. Evaluation can leave nearly as much round-off.
FAINTEST = 1e-10
# The k / kmax up to which resonances matter. A resolved spectrum has lost twice the digits there.
_FAR = 1.6
_DIP = 3.0  # The factor by which |symbol| must fall and rise again to count as a resonance.


def _terms(problem: Problem, trees: list[Node], times: np.ndarray) -> list[features.Profile]:
    ranges = problem.system.ranges | {"t": (times[0], times[-1])}
    return features.terms(trees, problem.system.parameters, ranges)


def breaks(problem: Problem, accuracy: float) -> np.ndarray:
    """The time fractions, from 0 to 1, that cut the run into pieces with simple coefficients.

    On each piece a polynomial in t follows every coefficient and source to `accuracy`. So the
    breaks cluster round pulses and switches, and follow a fast drive.
    """
    found = [np.array([0.0, 1.0])]
    if "t" in problem.system.uses("name"):
        equation = problem.equation
        trees = (
            [x for x in equation.nonlinear_terms if x]
            if equation.varying_dispersions
            else problem.system.trees
        )
        terms = _terms(problem, trees, problem.times)
        found += [term.breaks(accuracy) for term in terms if "t" in term.ranges]
    return np.unique(np.concatenate(found))


def is_switched_on(problem: Problem, breaks: np.ndarray) -> bool:
    """Whether a field starts negligibly small, compared with what a source later drives it to."""
    equation, grid = problem.equation, problem.grid.with_points(problem.frame.points)
    if not equation.is_nonautonomous or equation.conservative:
        return False
    zeros, rates = grid.split(np.zeros((1, grid.size), complex))[0], [0.0]
    for fraction in np.quantile(breaks, (np.arange(_PROBED_TIMES) + 0.4) / _PROBED_TIMES):
        with np.errstate(all="ignore"):
            source = equation.nonlinear(grid, grid.join(zeros, problem.time_at(fraction)))
            rates.append(float(np.nan_to_num(grid.mass(source), posinf=0).max()))
    faint = (SMALLEST_NORM * problem.span) ** 2 * max(rates)
    return bool(problem.masses.min() <= faint)


class Timing(NamedTuple):
    """What the formulas demand of the steps.

    Attributes:
      breaks: The time fractions that the function `breaks` returns.
      is_graded: Whether the steps are to be short where the breaks are close.
      least_steps: With fewer steps, a run could step over something that the formulas do.
    """

    breaks: np.ndarray
    is_graded: bool
    least_steps: float


def in_time(problem: Problem) -> Timing:
    """What the formulas' dependence on t demands of the steps, for a problem with a tolerance."""
    found, equation = breaks(problem, _PIECE_ACCURACY * problem.tolerance), problem.equation
    if not equation.is_nonautonomous:
        return Timing(found, False, 2.0)
    pieces, equal = found.size - 1, 1 / np.diff(found).min()
    is_graded = equal > max(_GRADING_GAIN * pieces, FEW_PIECES) or is_switched_on(problem, found)
    if problem.system.driving_noises:  # Its steps are equal, and of first order in any case.
        is_graded, equal = False, min(equal, _MOST_NOISY_PIECES)
    sign_changes = max(
        (varying.sign_changes for varying in equation.varying_dispersions), default=0
    )
    least = max(_PIECE_STEPS * (pieces if is_graded else equal), _SIGN_CHANGE_STEPS * sign_changes)
    return Timing(found, bool(is_graded), float(least))


def spectrum_in_the_medium(problem: Problem) -> Spectrum:
    """The spectrum of the initial fields, with what coefficients and sources scatter them into.

    A mode responds to its drive for the run's duration T, or for about a radian of its own phase,
    so its size is taken as |c| + |N(c)| / (|symbol| + 1 / T). This spectrum decides the first
    method, and the order that an estimate relies on.
    """
    equation, grid = problem.equation, problem.grid
    if equation.uniform:
        return problem.spectrum
    unpadded = grid.with_points(problem.frame.points_for(problem.least_shape or problem.shape))
    with np.errstate(all="ignore"):
        drive = equation.nonlinear(unpadded, grid.resize(problem.state, unpadded))
    drive = np.nan_to_num(np.abs(unpadded.resize(drive, grid)), posinf=0)
    response = drive / (np.abs(equation.symbol(grid)) + 1 / problem.duration)
    return Spectrum(grid, np.abs(problem.state) + response)


def unstable_modes(problem: Problem, change: float, tail: float) -> float:
    """The largest k / kmax at which a faint seed could grow to matter.

    The linear part may have gain there. Or dispersion may be too weak to stop the nonlinearity from
    amplifying the initial spectrum past `tail`, by a factor of up to exp(`change`).
    """
    grid, (levels, shell_of_mode) = problem.grid, problem.grid.shells
    exponents = problem.equation.symbol(grid) * (problem.span * problem.time_scale)
    mean_gain = exponents.real[shell_of_mode == 0].max()
    gains = shell_of_mode[exponents.real > max(mean_gain, 0) + 1].max(initial=0)
    slow = shell_of_mode[np.abs(exponents) <= 4 * change].max(initial=0)
    seeded = problem.spectrum.extent(max(tail * math.exp(-change), 1e-14))
    return float(max(levels[gains], min(levels[slow], seeded)))


def modes(problem: Problem, *sizes: float) -> np.ndarray:
    """On each axis, the highest mode of a lattice or a bump in the equation or the initial fields.

    The shape is (sizes, axes). A row ignores features with less than its size, as a fraction of
    their term's norm.
    """
    formulas = [parse(x) for x in problem.initial.values() if isinstance(x, str)]
    terms = _terms(problem, formulas, problem.times[:1])
    if problem.system.uses("name"):
        terms += _terms(problem, problem.system.trees, problem.times)
    for event, times in zip(problem.system.events, problem.event_times, strict=True):
        terms += _terms(problem, list(event.trees.values()), times) if times.size else []
    dimension = len(problem.system.lengths)
    points = max(_LINE_POINTS[dimension], 2 ** (2 * max(problem.shape, default=1)).bit_length())
    found = np.zeros((len(sizes), dimension), int)
    for term in terms:
        for index, axis in enumerate(AXES[:dimension]):
            if axis in term.ranges:
                finest = term.finest_modes(axis, points, sizes)
                found[:, index] = np.maximum(found[:, index], finest)
    return found


def points(problem: Problem, size: float) -> np.ndarray:
    """On each axis, the fewest points on which no harmonic of a feature skips the spectral tail.

    That holds for features with the fraction `size` of their term's norm. The points also resolve
    every fainter feature, which could be the seed of an instability.
    """
    degree = max(algebra.degree_for_padding(tree) for tree in problem.system.trees)
    strong, faint = modes(problem, max(size, FAINTEST), FAINTEST)
    return np.maximum((min(max(degree, 1.5), 3) + 1) * strong, 2 / TAIL_START * faint) + 2


class Resonances:
    """The modes on each axis at which the dispersion relation comes back towards zero.

    A pulse sheds a dispersive wave there, without passing through the modes in between.
    """

    def __init__(self, problem: Problem) -> None:
        grid, self._modes = problem.grid, list[np.ndarray]()
        for index, axis in enumerate(grid.axes):
            line = grid.along(index, math.ceil(_FAR * axis.kmax))
            try:
                symbols = np.abs(problem.equation.linear(line).symbols).min(0)
            except ValueError:  # An operator need not be defined beyond the grid.
                line = grid.along(index, axis.kmax)
                symbols = np.abs(problem.equation.linear(line).symbols).min(0)
            k, dips = line.axes[index].k, [np.zeros(0)]
            for side in (k >= 0, k < 0):
                order = np.argsort(np.abs(k[side]))
                rates = symbols[side][order]
                before, after = (np.maximum.accumulate(rates[::sign])[::sign] for sign in (1, -1))
                dips.append(np.abs(k[side])[order][_DIP * rates < np.minimum(before, after)])
            self._modes.append(np.concatenate(dips))

    def are_clear_of(self, grid: Box) -> bool:
        """Whether no resonance is in the tail of `grid` or just beyond. Nothing drives far ones."""
        pairs = zip(self._modes, grid.axes, strict=True)
        return not any(np.any((k > TAIL_START * a.kmax) & (k < _FAR * a.kmax)) for k, a in pairs)
