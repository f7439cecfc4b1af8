"""The methods that are worth a trial on a problem, the likeliest first, with a first guess."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from hinlri_tf.model import store
from hinlri_tf.planning import demands, estimate, widening
from hinlri_tf.planning.phases import Phases
from hinlri_tf.planning.schedules import LEAST_STEPS, NESTED_RATIO, TRIAL_WORK
from hinlri_tf.running import cost
from hinlri_tf.running.problem import Problem
from hinlri_tf.schemes import LEARNED, SCHEMES, Scheme, forms
from hinlri_tf.spectral import Box
from hinlri_tf.support import limits

# The first two methods that an equation allows are tried. Where accuracy sets the step, the highest
# order for the work comes first. Where phases or jumps set it, the cheapest step does.
_FOR_ACCURACY, _FOR_PHASES = ("split4", "krogstad", "lawson4"), ("strang", "lawson4", "krogstad")
_STEP_FACTORS = {"strang": 0.2, "split4": 0.33}  # Splittings err less, so need fewer steps.
_MOST_MULTIPLIED = 2**23  # On more modes, only Strang's one multiplier fits the memory.
_RECORDING, _CORRECTOR_RECORDING = 6e4, 3e5  # The work of recording a step on one more grid.
_NARROW_TIME = 0.25  # The time fraction that a run is taken to spend on a narrower grid.
_OVERHEAD_MODES = 128  # The fixed cost of a step as a number of modes, for the limit on a search.
_GROWTH_FROM_ROUND_OFF = 12.0  # The log of a growth that can bring round-off into view.


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """What is known of a scheme on one problem before any trial.

    Attributes:
      order: The scheme's order on smooth data.
      expected_order: The order to forecast with, until trials show another.
      work: The counted work of a run, from its number of steps and its grid. A low-regularity
        scheme takes the whole grid, whichever is passed.
      first_steps: A guess at the number of steps that the tolerance needs.
      least_steps: With fewer steps, both runs of a trial could leave out the same thing.
      most_steps: The most steps that the limits and the problem's budget allow.
      resolving_steps: With this many steps neither run resonates, and the error often drops.
      setup: The counted work of recording the scheme's step.
      base: For a corrected step, the method that it corrects.
    """

    scheme: Scheme
    order: float
    expected_order: float
    work: Callable[[float, Box], float]
    first_steps: float
    least_steps: float = 2.0
    most_steps: float = math.inf
    resolving_steps: float = 0.0
    setup: float = 0.0
    base: "Method | None" = None

    def steps_for(self, work: float, grid: Box) -> float:
        """Roughly the number of steps whose counted work on `grid` is `work`."""
        steps = self.first_steps
        for _ in range(4):  # The work of a corrected step grows slowly with their number.
            steps *= work / self.work(steps, grid)
        return steps


class Survey:
    """What a problem's equation and initial fields say before any trial.

    Attributes:
      change: Roughly how far the nonlinearity changes the field over the run.
      is_rough: Whether it takes more steps to follow the fields' phases than to follow `change`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.phases, self.timing = problem, Phases(problem), demands.in_time(problem)
        own, tolerance = problem.spectrum, problem.tolerance
        rates = problem.equation.nonlinear_rate(problem.grid, problem.state, own.extent(0.5))
        self.change = problem.duration * float(np.max(rates))
        # The outer half of the modes that matter is faint, and in a smooth field merely follows.
        self._periods = self.phases.turns(max(own.extent(tolerance) / 2, own.extent(0.3)))
        self.is_rough = self._periods > self._accurate_steps(SCHEMES["lawson4"])
        medium = demands.spectrum_in_the_medium(problem)
        driven = medium.extent(tolerance)
        self._scatters = driven > 2 * own.extent(tolerance)
        # Twice the digits take a smooth spectrum at most twice the modes.
        self._in_a_rough_medium = self._scatters and driven > 3 * medium.extent(tolerance**0.5)
        self._resolving = 1.05 * self.phases.resolving_steps(driven)  # With room for rounding.

    def methods(self) -> list[Method]:
        """The caller's method, or else the methods that could be cheapest, the likeliest first."""
        problem, equation, grid = self.problem, self.problem.equation, self.problem.grid
        if problem.scheme or (equation.splits and grid.size > _MOST_MULTIPLIED):
            return [self._method(problem.scheme or SCHEMES["strang"])]
        is_limited = self.is_rough or estimate.highest_order(equation) < math.inf
        schemes = [SCHEMES[name] for name in (_FOR_PHASES if is_limited else _FOR_ACCURACY)]
        found = [self._method(x) for x in [x for x in schemes if x.supports(equation)][:2]]
        if equation.system.multiplicative_noises:  # Every method has the error of the noise's mean.
            return found[:1]
        if not is_limited and equation.splits and self._excites_fast_modes:
            found.sort(key=lambda x: x.work(x.first_steps, grid))
        may_be_rough = self.is_rough or not equation.uniform  # It may meet a rough medium later.
        is_allowed = problem.is_unaliased and not problem.least_shape
        if may_be_rough and is_allowed and forms.exists(equation):
            plain = self._method(SCHEMES["midpoint"])
            corrected = self._method(store.for_equation(equation).scheme, plain)
            setup = 0.0 if equation.traits.is_canonical else corrected.setup
            guesses = [x.work(x.first_steps, grid) for x in (corrected, found[0])]
            place = 0 if self.is_rough and setup + guesses[0] < guesses[1] else 1
            found[place:place] = [corrected, plain]
        return found

    def _accurate_steps(self, scheme: Scheme) -> float:
        """A guess at the steps that follow the nonlinear change to the tolerance."""
        power = 1 / min(scheme.order, 4) if scheme.order > 1 and not scheme.low_regularity else 0
        factor = _STEP_FACTORS.get(scheme.name, 1.0) * self.problem.tolerance**-power
        return max(factor * (1 + self.change), 2 * self.change, LEAST_STEPS / 2)

    def _method(self, scheme: Scheme, base: Method | None = None) -> Method:
        problem, equation, grid = self.problem, self.problem.equation, self.problem.grid

        def work(steps: float, on: Box) -> float:
            on = grid if scheme.low_regularity else on
            return problem.work(scheme, on, max(steps, problem.output_times.size - 1))

        first, least, setup = self._accurate_steps(scheme), self.timing.least_steps, _RECORDING
        most = min(
            limits.MAX_SEARCH_WORK / (problem.state.size + _OVERHEAD_MODES),
            problem.budget / (problem.batch * cost.of_step(equation, grid, scheme)),
        )
        if scheme.name == LEARNED and not equation.is_linear:
            corrector, setup = store.for_equation(equation, problem.model), _CORRECTOR_RECORDING
            if longest := corrector.useful_steps(grid, problem.state)[1]:
                # The coarser run needs the corrector too.
                first = max(first, self.step_ratio(scheme) * problem.duration / longest)
        if scheme.family == "etd":
            # It drops the term of a mode whose period is one step, and so would a coarser run.
            # Such a mode ends up to twice its size off, and a derivative speeds up its change.
            fastest, bulk = (problem.spectrum.extent(x) + 1e-3 for x in (problem.tolerance, 0.5))
            off = min(2.0, self.change * fastest / bulk) * self.phases.fading
            tail = problem.tolerance / (estimate.SAFETY * off + 1e-300)
            least = max(least, self.phases.turns(problem.spectrum.extent(min(tail, 1.0))))
        if set(problem.system.multiplicative_noises) & set(problem.system.white_noises):
            # A step's mean of the noise hardly drives a mode that is faster than the step.
            least = max(least, problem.duration * np.abs(equation.symbol(grid)).max() / math.pi)
        resolving = 0.0
        if not scheme.low_regularity and not self.varies(scheme):
            first, resolving = max(first, self._periods), estimate.LEAST_RATIO * self._resolving
        if scheme.family == "splitting" and not self.is_rough and self._excites_fast_modes:
            first = max(first, resolving)
        narrowest = next(iter(self.grids(scheme, math.inf)))
        first = max(first * max(1.0, TRIAL_WORK / work(first, narrowest)), least)
        order = min(scheme.order, estimate.highest_order(equation))
        trusted = estimate.trusted_order(equation, scheme)
        is_slow = self._in_a_rough_medium or (self.is_rough and scheme.low_regularity)
        expected = 1.5 if is_slow else (order + trusted) / 2
        return Method(scheme, order, expected, work, first, least, most, resolving, setup, base)

    def step_ratio(self, scheme: Scheme, steps: float = math.inf) -> float:
        """The coarser run's step over the finer's, lowered if that stops the coarser resonating."""
        if self.problem.system.driving_noises:
            return NESTED_RATIO
        order = estimate.trusted_order(self.problem.equation, scheme)
        ratio = estimate.step_ratio(min(order, self.order_in_the_medium(steps)))
        resolved = 1.001 * steps / self._resolving
        can_resonate = not scheme.low_regularity and scheme.order > 1
        return min(ratio, resolved) if can_resonate and resolved > estimate.LEAST_RATIO else ratio

    def order_in_the_medium(self, steps: float) -> float:
        """The highest order to rely on. It is 1 until what a rough medium scatters is resolved."""
        is_resolved = steps >= estimate.LEAST_RATIO * self._resolving
        return 1.0 if self._in_a_rough_medium and not is_resolved else math.inf

    def varies(self, scheme: Scheme) -> bool:
        """Whether `scheme` is to take adaptive steps, set by its own estimate of their error."""
        is_fixed = (
            self.problem.on_gpu or self.timing.is_graded or self.problem.system.driving_noises
        )
        return bool(scheme.attempt) and not is_fixed

    def grids(self, scheme: Scheme, steps: float, cautious: bool = False) -> widening.Grids:
        """The grids of a run of `steps` steps, with their tail limits. See `widening.grids`."""
        problem, whole = self.problem, self.problem.grid
        if scheme.low_regularity:
            return {whole: math.inf}
        if problem.least_shape or steps == math.inf:
            return widening.grids(problem, self._narrower, cautious)
        kept = [whole.with_points(problem.frame.points)]
        # A step that is stable only without the outer modes could not be passed back as `dt`.
        if scheme.family == "etd" or steps >= self.phases.resolving_steps() or not self._amplifies:
            for grid in reversed(self._narrower):
                saving = problem.work(scheme, kept[0], steps) - problem.work(scheme, grid, steps)
                if _NARROW_TIME * saving > _RECORDING:
                    kept.insert(0, grid)
        return widening.grids(problem, kept[:-1], cautious)

    @functools.cached_property
    def _narrower(self) -> list[Box]:
        return widening.narrower(self.problem, self.change)

    @functools.cached_property
    def _amplifies(self) -> bool:
        """Whether a fast mode that resonates with the step could grow from round-off."""
        problem, least = self.problem, _GROWTH_FROM_ROUND_OFF / (self.change + 1e-300)
        return least < 1 and problem.equation.filled_fraction(problem.grid, problem.state) > least

    @property
    def _excites_fast_modes(self) -> bool:
        """Whether a splitting, which takes all modes for free waves, must resolve the fast ones."""
        return self._scatters or self._amplifies

    @functools.cached_property
    def remainder(self) -> Callable[[float], float]:
        """The size of the interactions that a low-regularity step omits, as a function of tau."""
        problem = self.problem
        return forms.of(problem.equation).remainder(problem.grid, problem.state, problem.duration)
