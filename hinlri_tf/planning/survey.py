"""What a problem's equation and initial fields say before any trial."""

import functools
import math
from collections.abc import Callable

import numpy as np

from hinlri_tf.model import store
from hinlri_tf.planning import constants, demands, estimate, ladder
from hinlri_tf.planning.constants import THRIFT, Thrift
from hinlri_tf.planning.history import Method
from hinlri_tf.planning.ladder import Ladder
from hinlri_tf.planning.phases import Phases
from hinlri_tf.running import cost
from hinlri_tf.running.problem import Problem
from hinlri_tf.schemes import SCHEMES, Scheme, forms
from hinlri_tf.spectral import Box
from hinlri_tf.support import limits

_OVERHEAD_MODES = 128  # What a step costs on any grid, for the limit on a search.


class Survey:
    """The methods that are worth a trial, and the grids that they may take.

    Attributes:
      change: Roughly how far the nonlinearity changes the field over the run.
      rough: Whether modes that matter fill the grid, or will at once.
      breaks: Those of `demands.breaks`...
      graded: ...and whether the steps are to follow them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.phases = problem, Phases(problem)
        equation, spectrum = problem.equation, problem.spectrum
        rates = equation.nonlinear_rate(problem.grid, problem.state, spectrum.reach(0.5))
        self.change = problem.duration * float(np.max(rates))
        self.rough = spectrum.reach(problem.tolerance) > constants.ROUGH_REACH
        self.rough = self.rough or demands.is_in_a_rough_medium(problem)
        self.breaks = demands.breaks(problem, constants.PIECE_ACCURACY * problem.tolerance)
        pieces, even = self.breaks.size - 1, 1 / np.diff(self.breaks).min()
        uneven = even > max(constants.GRADING_GAIN * pieces, constants.FEW_PIECES)
        self.graded = bool(uneven or demands.is_switched_on(problem, self.breaks))
        self._least = 0.0
        if equation.timed:
            swings = max((taper.swings for taper in equation.tapers), default=0)
            self._least = constants.PIECE_STEPS * float(pieces if self.graded else even)
            self._least = max(self._least, constants.TAPER_STEPS * swings)
        # Steps that pass over a jump of the dispersion are of second order.
        self._highest_order = math.inf if all(x.is_smooth for x in equation.tapers) else 2
        self._setup = 0.0 if equation.traits.is_shared else constants.RECORDING
        self.schemes: dict[str, Scheme] = {}
        self.first_steps: dict[str, float] = {}

    def methods(self) -> list[Method]:
        """The caller's, or those that can win on such a field with the likeliest first."""
        problem = self.problem
        if problem.scheme:
            return [self._method(problem.scheme)]
        found = [self._method(SCHEMES[name]) for name in self._names()]
        if "midpoint" in self.schemes:
            corrector = store.for_equation(problem.equation)
            shortest, longest = corrector.useful_steps(problem.grid, problem.state)
            learned = self._method(corrector.scheme)
            # The coarser run needs the corrector too.
            ratio = self.step_ratio(corrector.scheme)
            first = max(learned.first_steps, ratio * problem.duration / (longest + 1e-300))
            most = min(learned.most_steps, problem.duration / (shortest + 1e-300))
            setup = constants.CORRECTOR_RECORDINGS * self._setup
            found.append(learned._replace(first_steps=first, most_steps=most, setup=setup))
        return found

    def _names(self) -> list[str]:
        problem, equation = self.problem, self.problem.equation
        is_huge = problem.grid.size > constants.MOST_MULTIPLIED
        if equation.splits and (is_huge or self._highest_order == 2):
            names = ["strang"]
        elif equation.damped:
            names = ["krogstad", "lawson5", "strang"]
        elif self.rough:
            names = ["strang", "lawson4"]
        elif not equation.splits:
            names = ["krogstad", "lawson5"]
        elif self.phases.band_steps:
            names = ["strang", "split4", "krogstad"]
        else:
            names = ["split4", "strang", "lawson5"]
        is_fast = self.rough or self.phases.fastest(problem.tolerance) > constants.MANY_TURNS
        has_lri = problem.is_unaliased and SCHEMES["midpoint"].supports(equation)
        if is_fast and has_lri and not problem.is_provisional and not self.phases.has_packet():
            names.insert(0 if self.rough else len(names), "midpoint")
        return [name for name in names if SCHEMES[name].supports(equation)]

    def _method(self, scheme: Scheme) -> Method:
        problem, thrifty, varies = self.problem, not scheme.low_regularity, self.varies(scheme)
        self.schemes[scheme.name] = scheme
        grid = self._ladder(scheme, THRIFT[0]).grids[0]

        def work(steps: float) -> float:
            return self.work(scheme, grid, max(steps, problem.landings.size - 1))

        first = max(self._first_steps(scheme), self._least)
        first *= max(1.0, constants.FIRST_WORK / work(first))
        self.first_steps[scheme.name] = first
        most = min(
            limits.MAX_SEARCH_WORK / (problem.state.size + _OVERHEAD_MODES),
            problem.budget / (problem.batch * cost.of_step(problem.equation, problem.grid, scheme)),
        )
        band_steps = self.phases.band_steps if thrifty and not varies else 0.0
        # Varying steps pay where solitons of a Schrödinger equation pulse or collide.
        has_bursts = varies and problem.equation.splits and not problem.shape[1:]
        return Method(
            scheme.name,
            order=min(scheme.order, self._highest_order),
            rough=self.rough or scheme.low_regularity or bool(band_steps),
            first_steps=first,
            most_steps=most,
            work=work,
            thrifty=thrifty,
            varies=varies,
            least_steps=self._least,
            resolving=self.with_coarser(scheme, band_steps),
            setup=self._setup,
            is_foreseeable=thrifty and not self.rough and not has_bursts,
        )

    def _first_steps(self, scheme: Scheme) -> float:
        """Each step must be short for the nonlinearity, and at high order as the tolerance asks."""
        tolerance, steps = self.problem.tolerance, max(constants.LEAST_STEPS / 2, 2 * self.change)
        # If the initial field has faded, the solution may have settled, and then long steps do.
        if scheme.low_regularity or self.phases.left < tolerance:
            return steps
        if scheme.order > 1:
            order = 4 if self.rough else min(scheme.order, 4)
            factor = 1.0 if self.rough else constants.FIRST_STEPS.get(scheme.name, 1.0)
            steps = max(steps, factor * (1 + self.change) * tolerance ** (-1 / order))
        if scheme.family == "etd":
            # It drops the term of a mode that turns once in a step, and so would a coarser run.
            share = tolerance / min(1.0, self.change + 1e-9)
            steps = max(steps, self.phases.fastest(share) / math.tau)
        return max(steps, self.phases.band_steps / constants.BAND_START)

    def trusted_order(self, scheme: Scheme, leaks: bool = False, resolution: float = 0.0) -> float:
        """As in `estimate`, but no more than the equation allows."""
        return min(estimate.trusted_order(scheme, leaks, resolution), self._highest_order)

    def shared_error(self, scheme: Scheme, steps: float) -> float:
        """What a run of so many steps leaves out, and a coarser one too."""
        if not scheme.low_regularity:
            return 0.0
        return constants.SAFETY * self._remainder(self.problem.duration / steps)

    @functools.cached_property
    def _remainder(self) -> Callable[[float], float]:
        problem = self.problem
        return forms.of(problem.equation).remainder(problem.grid, problem.state, problem.duration)

    def step_ratio(self, scheme: Scheme) -> float:
        """The coarser run's step over the finer's. It is least where a band sets that of both.

        Not so if the band's products leave the grid, since to cut them off lowers the order.
        """
        order, problem = self.trusted_order(scheme), self.problem
        stays = problem.equation.degree * problem.spectrum.reach(problem.tolerance) < 1
        if self.phases.band_steps and stays and not scheme.low_regularity and order > 1:
            order = constants.HIGHEST_TRUSTED_ORDER
        return estimate.step_ratio(order)

    def with_coarser(self, scheme: Scheme, steps: float) -> float:
        """The steps of a trial whose coarser run has so many, or a few more."""
        return self.step_ratio(scheme) * constants.RESOLVING_MARGIN * steps

    def varies(self, scheme: Scheme) -> bool:
        """Whether a method's own estimate of each step's error is to set the next."""
        return bool(scheme.attempt) and not self.problem.on_gpu and not self.graded

    def work(self, scheme: Scheme, grid: Box, steps: float) -> float:
        """The counted work of a run of the whole batch."""
        problem = self.problem
        return problem.batch * cost.of_run(problem.equation, grid, scheme, problem.duration, steps)

    def ladder(self, scheme: Scheme, thrift: Thrift, steps: float) -> Ladder:
        """That of a trial."""
        # A problem that needs more steps than was guessed amplifies errors, the grid's among them.
        caution = math.sqrt(min(self.first_steps[scheme.name] / steps, 1.0))
        whole = self._ladder(scheme, thrift._replace(spill=caution * thrift.spill))
        # Modes that a narrower grid leaves out would be unstable if the step were passed back.
        is_long = steps < self.phases.resolving(self.problem.grid)
        if scheme.family in ("splitting", "lawson") and is_long and self._resonances_matter:
            return Ladder.of(self.problem, [], thrift)
        # A provisional shape is likely to be far more than is needed.
        setup = self._setup * (constants.PROVISIONAL_SETUP if self.problem.is_provisional else 1)
        return whole.pruned(lambda grid: self.work(scheme, grid, steps), setup)

    @functools.cached_property
    def _resonances_matter(self) -> bool:
        problem = self.problem
        if problem.is_provisional or self.change <= constants.UNSTABLE_CHANGE:
            return False
        share = problem.equation.passing_share(problem.grid, problem.state)
        return share * self.change > constants.UNSTABLE_CHANGE

    def _ladder(self, scheme: Scheme, thrift: Thrift) -> Ladder:
        if scheme.low_regularity:
            return Ladder((self.problem.grid,))
        return Ladder.of(self.problem, self._narrower, thrift)

    @functools.cached_property
    def _narrower(self) -> list[Box]:
        return ladder.narrower(self.problem)
