"""The search for a method and a step: trials are made until one meets the tolerance.

Each trial's error forecasts the steps of the next. Before a long trial, another method may get a
short probe with less work. `docs/error_control.md` explains the search.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hinlri_tf import engines
from hinlri_tf.planning.methods import Method, Survey
from hinlri_tf.planning.schedules import LEAST_STEPS, TRIAL_WORK
from hinlri_tf.planning.trial import Outcome, Trial
from hinlri_tf.running.plan import Plan, Schedule
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.run import Run
from hinlri_tf.schemes import forms
from hinlri_tf.schemes.lawson import LAWSON4
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.spectral import Box
from hinlri_tf.support.errors import OutOfReachError

_SMALL_DISTANCE = 0.03  # Larger distances fall more slowly than the order says, on any grid.
# An error that falls at a lower order than these is not caused by the step. The second order is for
# a trial with no resonance, and with a spectral tail that could explain its error.
_STALLED_ORDER, _SUSPECT_ORDER = 0.5, 1.5
_LEAST_ORDER = 1.2  # The lowest order to forecast with. A slower fall is mostly scatter.
_FUTILE_REFINEMENT = 7.0  # If this many times the steps do no better, the error is round-off.
_PATIENCE = 3e6  # The counted work (a few seconds) after which diverging runs may mean chaos.
# A solution blows up if three runs fail at one time, to within the first of these as a fraction,
# and the norm of the last has grown by the second. A field that only grows can be too stiff.
_BLOW_UP_SPREAD, _BLOW_UP_GROWTH = 0.01, 300.0
_SINGULAR_GROWTH = 1.5  # At a singularity, each finer run finds a norm this many times larger.


class Tuning(NamedTuple):
    """The numbers that decide the work of a search, but not what it accepts."""

    aim: float = 0.62  # The target error over the tolerance. A miss costs more than a margin.
    growth: float = 0.6  # The power of the time with which an error is taken to grow.
    most_refinement: float = 8.0  # The largest factor on the steps from one trial to the next.
    blind_refinement: float = 3.0  # The factor on the steps after a trial that gave no error.
    advantage: float = 1.7  # The factor by which another trial must be cheaper to be preferred.
    probe_fraction: float = 0.25  # The part of a trial's work that a probe or a forecast is worth.


TUNING = Tuning()


def planned(problem: Problem, capacity: float) -> Run:
    """The run of a problem that has a grid. A search may hold `capacity` coefficients."""
    size, work = problem.state.size, functools.partial(_guessed_work, problem)
    if not problem.native and not problem.has_closed_form and engines.wants_gpu(size, work):
        problem = problem.but(on_gpu=True)
    if not problem.dt and not problem.has_closed_form:
        is_exact = problem.equation.takes_any_step(problem.grid)
        if problem.scheme or problem.observables or not is_exact:
            return _passed(problem, trials_for(problem, capacity))
    is_stepless = problem.has_closed_form and forms.exists(problem.equation)
    scheme = problem.scheme or (MIDPOINT if is_stepless else LAWSON4)
    schedule = Schedule.of(problem.output_times, problem.dt or problem.span or 1.0)
    run = Run(problem, Plan(scheme, schedule, (problem.grid,)))
    run.estimate = None if problem.dt else 0.0
    return run


def _guessed_work(problem: Problem) -> float:
    """The counted work of the run with `dt`, or else of the first trial's two runs."""
    survey = Survey(problem)
    if problem.dt and problem.scheme:
        return problem.work(problem.scheme, problem.grid, problem.span / problem.dt)
    method = survey.methods()[0]
    return 2 * method.work(method.first_steps, next(iter(survey.grids(method.scheme, math.inf))))


def trials_for(problem: Problem, capacity: float, tuning: Tuning = TUNING) -> list[Trial]:
    """The trials that a problem's search makes. The last has passed, if any has."""
    survey = Survey(problem)
    hold = problem.times.size > 2 and problem.times.size * problem.state.size <= capacity

    def begin(method: Method, steps: float, cautious: bool) -> Trial:
        return Trial(survey, method, steps, cautious, hold)

    return Search(survey.methods(), begin, tuning, bool(problem.least_shape)).run()


class _Forecast(NamedTuple):
    """A method's next steps, and the time fraction at which its last miss began to show."""

    method: Method
    steps: float
    missed_at: float = 1.0


class _Miss(NamedTuple):
    """An earlier trial's steps, whether its runs were near, and the order of the error since."""

    steps: float
    was_near: bool
    order: float


@dataclasses.dataclass
class Search:
    """Makes trials of `methods`, which has the likeliest first, until one passes or none can.

    Attributes:
      begin: Makes a trial from a method, a number of steps, and whether to guard against aliasing.
      is_provisional: Whether the grid is a guess, to be given up after three failed runs.
    """

    methods: Sequence[Method]
    begin: Callable[[Method, float, bool], Trial]
    tuning: Tuning = TUNING
    is_provisional: bool = False

    def __post_init__(self) -> None:
        self._trials: list[Trial] = []
        self._missed: list[Trial] = []  # Trials that needed more steps, since `_cautious` changed.
        self._cautious = False
        allowed = [x for x in self.methods if x.least_steps <= x.most_steps]
        # The first forecast is the leader's. The others are from their last probes, if any.
        self._forecasts = [_Forecast(x, math.inf) for x in allowed]

    def run(self) -> list[Trial]:
        """Carries out the search, and returns all its trials in order."""
        while self._forecasts:
            index, steps = self._choice()
            method = self._forecasts[index].method
            trial = self.begin(method, steps, self._cautious)
            self._trials.append(trial)
            trial.advance()
            while self._is_worth_continuing(trial, is_probe=index > 0):
                trial.advance()
            if trial.outcome == Outcome.PASSED or self._is_hopeless(trial):
                break
            trial.release()
            forecast = self._forecast(trial)
            self._forecasts[index : index + 1] = [forecast] if forecast else []
            if forecast and index == 0 and not trial.measurements:
                self._lead_with_the_base()
            elif forecast and index == 0 and self._has_lost_its_order(trial):
                self._lead_with_a_rival(trial.grid)
        return self._trials

    def _lead_with_the_base(self) -> None:
        """Puts a corrected method that failed at once last, and the method that it corrects first.

        The corrector is switched off at such long steps, and its base is cheaper to record.
        """
        leader, *others = self._forecasts
        base = leader.method.base
        if base and any(x.method == base for x in others):
            others = [x for x in others if x.method != base]
            last = _Forecast(leader.method, math.inf)
            self._forecasts = [leader._replace(method=base), *others, last]

    def _has_lost_its_order(self, trial: Trial) -> bool:
        """Whether a high-order splitting has shown a low order, since its products are cut off."""
        method, last = trial.method, self._last_miss(trial)
        is_cut_off = trial.truncates and method.scheme.family == "splitting"
        return is_cut_off and last is not None and last.order < 2 < method.order

    def _lead_with_a_rival(self, grid: Box) -> None:
        """Puts the leader last, if a classical rival looks cheaper on `grid`."""
        leader, *others = self._forecasts
        for rival in others:
            steps = rival.steps if rival.steps < math.inf else rival.method.first_steps
            is_cheaper = rival.method.work(steps, grid) < leader.method.work(leader.steps, grid)
            if is_cheaper and not rival.method.scheme.low_regularity:
                self._forecasts = [rival, *(x for x in others if x is not rival), leader]
                return

    def _choice(self) -> tuple[int, float]:
        """The next trial's index in `_forecasts` and its steps: a cheap probe, or the leader's."""
        (leader, steps, missed_at), advantage = self._forecasts[0], self.tuning.advantage
        if steps == math.inf:
            return 0, min(leader.first_steps, leader.most_steps)
        grid = self._trials[-1].grid
        work = leader.work(steps, grid)
        for index, (method, forecast, _) in enumerate(self._forecasts[1:], 1):
            probe = min(method.steps_for(work / advantage, grid), method.most_steps, forecast)
            before = max((x.steps for x in self._missed if x.method == method), default=0)
            if method.resolving_steps > max(method.first_steps, before):
                probe = min(probe, method.resolving_steps)
            is_new = probe == forecast or probe > advantage * before
            # A probe shows nothing until it has passed the time at which the leader missed.
            probed = method.work(max(missed_at * probe, LEAST_STEPS), grid)
            is_cheap = TRIAL_WORK + method.setup + probed < self.tuning.probe_fraction * work
            if is_new and is_cheap and probe >= max(method.least_steps, LEAST_STEPS):
                return index, probe
        return 0, steps

    def _is_worth_continuing(self, trial: Trial, is_probe: bool) -> bool:
        """Whether a trial may pass and is not far too fine, or can sharpen a forecast cheaply."""
        if trial.outcome not in (Outcome.UNDER_WAY, Outcome.MISSED) or trial.time_fraction == 1:
            return False
        if not self._will_miss(trial):
            # As a ratio, since varying steps can be far more than the count that a trial was given.
            counts = self._fewer_steps(trial), trial.steps
            fewer, same = (trial.method.work(steps, trial.grid) for steps in counts)
            anew = self.tuning.advantage * trial.work * fewer / same
            return (1 - trial.time_fraction) * trial.work < anew + 4 * TRIAL_WORK
        ahead = trial.method.work(self._needed_steps(trial), trial.grid)
        is_cheap = trial.next_pause * trial.work + TRIAL_WORK < self.tuning.probe_fraction * ahead
        return is_cheap and not is_probe and trial.distance < _SMALL_DISTANCE

    def _forecast(self, trial: Trial) -> _Forecast | None:
        """The forecast from a trial that has not passed, or None if its method cannot succeed."""
        method, tuning, missed_at = trial.method, self.tuning, 1.0
        if not self._will_miss(trial):
            steps = self._fewer_steps(trial)
        elif trial.may_alias and (trial.outcome == Outcome.ALIASED or self._has_stalled(trial)):
            # With a better grid, the steps before may have been enough.
            steps = [trial, *self._earlier(trial)][-1].steps
            self._cautious, self._missed = True, []
        else:
            self._missed.append(trial)
            steps = self._needed_steps(trial)
            if steps != method.resolving_steps:
                steps = min(steps, tuning.most_refinement * trial.steps, method.most_steps)
            shown = (t for t, error in trial.measurements if error > t**tuning.growth)
            missed_at = next(shown, trial.time_fraction)
            error = max((x.error for x in trial.measurements), default=1.0)
            hoped = max((error / tuning.aim) ** (1 / method.order), 1.1) * trial.steps
            if hoped > method.most_steps or self._is_futile(trial):
                return None
        return _Forecast(method, steps, missed_at)

    def _earlier(self, trial: Trial) -> list[Trial]:
        """The other trials of the method of `trial` that needed more steps."""
        return [x for x in self._missed if x.method == trial.method and x is not trial]

    def _last_miss(self, trial: Trial) -> _Miss | None:
        """The last of the earlier trials, if it and `trial` show an order between them."""
        for earlier in self._earlier(trial)[-1:]:
            if (order := _seen_order(earlier, trial)) is not None:
                return _Miss(earlier.steps, earlier.distance < _SMALL_DISTANCE, order)
        return None

    def _will_miss(self, trial: Trial) -> bool:
        """Whether a trial's error is past the tolerance, or would get there by growing slowly."""
        if trial.outcome != Outcome.UNDER_WAY:
            return True
        now, error = trial.measurements[-1]
        return error > now ** (self.tuning.growth / 4)

    def _needed_steps(self, trial: Trial) -> float:
        """The steps needed after a trial that misses, by the order that its method has shown."""
        method, tuning, order = trial.method, self.tuning, trial.method.expected_order
        if trial.outcome.is_failure:
            factor = tuning.blind_refinement
        else:
            if (last := self._last_miss(trial)) and last.was_near:
                # The further apart two trials are, the more their order is worth.
                weight = 2 * abs(math.log(trial.steps / last.steps))
                order = (order + weight * last.order) / (1 + weight)
            now, error = trial.measurements[-1]
            order = np.clip(order, _LEAST_ORDER, method.order)
            factor = (max(error / now**tuning.growth, 1) / tuning.aim) ** (1 / order)
        if 1.2 < method.resolving_steps / trial.steps < factor:
            return method.resolving_steps
        return float(factor * trial.steps)

    def _fewer_steps(self, trial: Trial) -> float:
        """The steps that would do if a first guess was far too fine, even if errors grow fast."""
        method, (now, error), steps = trial.method, trial.measurements[-1], trial.steps
        factor = (error / now**1.5 / self.tuning.aim) ** (1 / method.order)
        is_falling = all(x.steps > steps for x in self._trials[:-1])
        if self._missed or not is_falling or len(trial.measurements) < 2:
            return steps
        return max(steps * max(factor, 1 / self.tuning.most_refinement), method.least_steps)

    def _has_stalled(self, trial: Trial) -> bool:
        """Whether more steps have not helped, though the error is small or nothing resonates."""
        if not (last := self._last_miss(trial)):
            return False
        is_resolved = last.steps >= trial.method.resolving_steps
        if is_resolved and any(trial.tail > x.error for x in trial.measurements[-1:]):
            return last.order < _SUSPECT_ORDER
        return abs(last.order) < _STALLED_ORDER and (is_resolved or last.was_near)

    def _is_hopeless(self, trial: Trial) -> bool:
        """Whether the solution blows up, the grid is in doubt, or round-off is all that is left."""
        outcomes = [x.outcome for x in self._trials if x.outcome.is_failure]
        if self.is_provisional and (len(outcomes) > 2 or outcomes == [Outcome.UNRESOLVED] * 2):
            return True
        is_general = not (trial.may_alias or trial.method.scheme.low_regularity)
        return (is_general and self._is_futile(trial)) or blows_up(self._trials)

    def _is_futile(self, trial: Trial) -> bool:
        """Whether `trial` did hardly better than an earlier trial with far fewer steps."""
        fewest, most = trial.method.resolving_steps, trial.steps / _FUTILE_REFINEMENT
        orders = [_seen_order(x, trial) for x in self._earlier(trial) if fewest < x.steps < most]
        is_sure = trial.distance < _SMALL_DISTANCE and not trial.outcome.is_failure
        is_sure |= trial.work * trial.time_fraction > _PATIENCE
        return is_sure and any(x is not None and x < _STALLED_ORDER / 2 for x in orders)


def _seen_order(earlier: Trial, later: Trial) -> float | None:
    """The order at which the error fell between two trials, at their last common pause; or None."""
    if earlier.outcome == later.outcome == Outcome.DIVERGED:
        return 0.0 if later.time_fraction < 1.1 * earlier.time_fraction else None
    for a in reversed(earlier.measurements):
        for b in later.measurements:
            is_same = abs(math.log(a.time_fraction / b.time_fraction)) < 0.1
            if is_same and earlier.steps != later.steps:
                return math.log(a.error / b.error) / math.log(later.steps / earlier.steps)
    return None


def blows_up(trials: Sequence[Trial]) -> bool:
    """Whether the last three runs that failed did so at one time, and each saw the field grow more.

    If the runs are compared at the very time of a singularity, they part there and do not fail.
    """
    unstable = [x for x in trials if x.outcome == Outcome.UNSTABLE]
    parted = [x for x in trials if x not in unstable and x.distance > _SMALL_DISTANCE]
    return _fail_alike(unstable[-3:], 1.0) or _fail_alike(parted[-3:], _SINGULAR_GROWTH)


def _fail_alike(failed: list[Trial], factor: float) -> bool:
    """Whether three trials ended at one time, and each finer one grew `factor` times more."""
    failed = sorted(failed, key=lambda trial: trial.steps)
    grows = all(b.growth >= factor * a.growth for a, b in itertools.pairwise(failed))
    if len(failed) < 3 or not grows or failed[-1].growth < _BLOW_UP_GROWTH:
        return False
    when = failed[-1].time_fraction
    # A failure is known to two steps, which must be a small part of the time.
    return all(
        abs(x.time_fraction - when) <= _BLOW_UP_SPREAD * when + 2 / x.steps < when / 4
        for x in failed
    )


def _passed(problem: Problem, trials: list[Trial]) -> Run:
    """The run of the last trial if it has passed; otherwise raises an error that says why not."""
    if trials and trials[-1].outcome == Outcome.PASSED:
        return trials[-1].finished()
    if blows_up(trials):
        trial = max(trials, key=lambda trial: trial.growth)
        remedy = f"its norm grew {trial.growth:.3g} times; choose an earlier t_final"
        raise problem.error("the solution blows up", remedy, trial.time, trial.member)
    cause = f"an error of {problem.asked or problem.tolerance:g} is out of reach"
    remedy, time, field = "it would take too many steps; shorten t_final", problem.times[0], 0
    if trials:
        trial = max(trials, key=lambda trial: (round(trial.time_fraction, 1), trial.steps))
        time, field = trial.time, trial.member
        remedy = (
            f"runs of {trial.steps:.0f} steps had parted by then, and got {trial.distance:.1e} "
            "apart; the solution may be chaotic or singular. "
            "Allow a larger error, shorten t_final, or give dt"
        )
        if trial.outcome == Outcome.UNSTABLE:
            remedy = f"{trial.method.scheme.failure}, even with {trial.steps:.0f} steps"
        elif problem.scheme and problem.scheme.low_regularity:
            remedy += (
                f". But first try without method='{problem.scheme.name}': "
                "a low-regularity step leaves out some interactions"
            )
    raise problem.error(cause, remedy, time, field, OutOfReachError)
