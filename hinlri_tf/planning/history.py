"""What the policy knows: the methods on offer, the trials so far, and the ends that those show."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hinlri_tf.planning.constants import POLICY, Policy


class Method(NamedTuple):
    """What is known of a method on one problem, before any trial.

    Attributes:
      order: Its order on smooth data.
      rough: Whether its errors are expected to be those of a rough field.
      first_steps: A guess at the steps that it needs.
      most_steps: How many are allowed.
      work: The counted work of a run of so many steps.
      thrifty: Whether it can save on the grid.
      varies: Whether it sets its own steps, which more `steps` only make more careful.
      least_steps: With fewer, it could step over something that the formulas do.
      resolving: With more, the initial fields' products no longer resonate; 0 if that is not known.
      setup: The work of recording its step.
      is_foreseeable: Whether its first guess is likely to be as far off as the others'.
    """

    name: str
    order: float
    rough: bool
    first_steps: float
    most_steps: float
    work: Callable[[float], float]
    thrifty: bool = False
    varies: bool = False
    least_steps: float = 0.0
    resolving: float = 0.0
    setup: float = 0.0
    is_foreseeable: bool = False


class Choice(NamedTuple):
    """A trial: its method, its steps, and its place in `THRIFT`."""

    method: str
    steps: float
    thrift: int = 0


class Stop(NamedTuple):
    """What a trial showed at a pause.

    Attributes:
      share: How much of the time had passed.
      steps: Those of the whole run, which are a forecast if they vary...
      work: ...and their counted work.
      excess: The estimated error over the tolerance. It is infinite if nothing can be said.
      growth: If a run failed there, the factor by which the norm had grown; otherwise None.
      resolving: The steps from which no mode can resonate, where errors often collapse.
      at_round_off: Whether the runs differed by no more than their rounding.
      is_large: Whether they differed by more than a thrifty grid could make them.
    """

    share: float
    steps: float
    work: float
    excess: float
    growth: float | None = None
    resolving: float = 0.0
    at_round_off: bool = False
    is_large: bool = False


History = Sequence[tuple[Choice, Sequence[Stop]]]  # The trial that was advanced last is last.


def is_chaotic(history: History, policy: Policy) -> bool:
    """Whether much work has gone into trials whose errors exploded, and none has got past that."""
    exploded = [
        stops[-1]
        for _, stops in history
        if stops[1:]
        and stops[-1].growth is None
        and stops[-1].excess > max(1, policy.chaotic_growth * stops[-2].excess)
    ]
    work = sum(stop.share * stop.work for stop in exploded)
    steps = sum(stop.share * stop.steps for stop in exploded)
    if work < policy.chaotic_work or steps < policy.chaotic_steps:
        return False
    reached = 0.9 * max(stop.share for stop in exploded)
    later = [stop.excess for _, stops in history for stop in stops if stop.share > reached]
    return min(later) > policy.most_rise


def blows_up(history: History, policy: Policy = POLICY) -> bool:
    """Whether the last failures came at one time, and each saw the field grow further."""
    failures = [stops[-1] for _, stops in history if stops[-1].growth is not None]
    failures = sorted(failures[-policy.blow_up_trials :], key=lambda stop: stop.steps)
    growths = [stop.growth or 0.0 for stop in failures]
    if len(failures) < policy.blow_up_trials or growths != sorted(growths):
        return False
    when = failures[-1].share
    # A failure is known to two steps, which must be a small part of the time.
    return growths[-1] > policy.blow_up_growth and all(
        abs(stop.share - when) <= policy.blow_up_spread * when + 2 / stop.steps < when / 4
        for stop in failures
    )
