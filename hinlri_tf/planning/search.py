"""Makes the trials that the policy chooses, until one meets the tolerance."""

import math
from collections.abc import Collection

from hinlri_tf.planning import history, policy
from hinlri_tf.planning.constants import MOST_CROWDED, MOST_LOST, POLICY, THRIFT, Policy
from hinlri_tf.planning.history import Choice
from hinlri_tf.planning.survey import Survey
from hinlri_tf.planning.trial import Trial
from hinlri_tf.running.plan import Plan, Schedule
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.run import Run
from hinlri_tf.schemes.lawson import LAWSON4
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.support.errors import OutOfReachError, SolverError


def planned(problem: Problem, room: float) -> Run:
    """The run of a problem that has a grid. A search may hold so many coefficients for a sink."""
    scheme = problem.scheme or MIDPOINT
    if not problem.dt and not problem.has_closed_form:
        if (
            problem.scheme
            or problem.observables
            or not problem.equation.takes_any_step(problem.grid)
        ):
            return search(problem, room)[-1].finished()
        scheme = LAWSON4
    schedule = Schedule.of(problem.landings, problem.dt or problem.span or 1.0)
    run = Run(problem, Plan(scheme, schedule, (problem.grid,)))
    run.estimate = None if problem.dt else 0.0
    return run


def search(problem: Problem, room: float, numbers: Policy = POLICY) -> list[Trial]:
    """The trials that were made. The last has met the tolerance."""
    survey, trials = Survey(problem), dict[Choice, Trial]()
    methods = survey.methods()
    hold = problem.times.size > 2 and problem.times.size * problem.state.size <= room
    while True:
        so_far = [(choice, trial.stops) for choice, trial in trials.items()]
        if history.blows_up(so_far, numbers):
            raise _blow_up(problem, list(trials.values()))
        choice = policy.choose(methods, so_far, numbers)
        if choice is None or (problem.is_provisional and _is_in_doubt(choice, trials.values())):
            raise _out_of_reach(problem, list(trials.values()))
        trial = trials.pop(choice) if choice in trials else Trial(survey, choice, hold)
        trials[choice] = trial
        trial.advance()
        if trial.stops[-1].excess > 1:
            trial.release()
        elif trial.stops[-1].share == 1:
            return list(trials.values())


def _is_in_doubt(choice: Choice, trials: Collection[Trial]) -> bool:
    """Whether a provisional grid may be what is wrong, so that it is better to look for another."""
    crowded = sum(bool(trial.failure and trial.failure.is_crowded) for trial in trials)
    lost = sum(trial.stops[-1].excess == math.inf for trial in trials)
    return crowded >= MOST_CROWDED or lost >= MOST_LOST or not THRIFT[choice.thrift].padding


def _blow_up(problem: Problem, trials: list[Trial]) -> SolverError:
    failures = [trial.failure for trial in trials if trial.failure]
    time, field, growth, _ = max(failures, key=lambda failure: failure.growth)
    remedy = f"its norm grew {growth:.3g} times; choose an earlier t_final"
    return problem.error("the solution blows up", remedy, time, field)


def _out_of_reach(problem: Problem, trials: list[Trial]) -> SolverError:
    cause = f"an error of {problem.asked or problem.tolerance:g} is out of reach"
    remedy, time, field = "it would take too many steps; shorten t_final", problem.times[0], 0
    if trials:
        trial = max(trials, key=lambda trial: (round(trial.stops[-1].share, 1), -trial.distance))
        stop = trial.stops[-1]
        time, field = trial.parted_at, trial.worst
        remedy = (
            f"runs of {stop.steps:.0f} steps had parted by then, and got {trial.distance:.1e} "
            "apart; the solution may be chaotic or singular. "
            "Allow a larger error, shorten t_final, or give dt"
        )
        if trial.failure:
            remedy = f"{trial.scheme.failure}, even with {stop.steps:.0f} steps"
            time, field = trial.failure[:2]
    return problem.error(cause, remedy, time, field, OutOfReachError)
