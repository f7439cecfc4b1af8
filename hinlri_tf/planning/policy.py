"""What to try next: a pure function of the methods on offer and of the trials so far.

Every trial that can still pass may be taken further, and each method may begin another with the
steps that its last one forecasts. The choice is the one with the least work left.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hinlri_tf.planning.constants import FIRST_WORK, POLICY, THRIFT, Policy
from hinlri_tf.planning.history import Choice, History, Method, Stop, is_chaotic


def choose(methods: Sequence[Method], history: History, policy: Policy = POLICY) -> Choice | None:
    """The trial to begin or to take further; None if none is left. The likeliest is first."""
    if is_chaotic(history, policy):
        return None
    shared = _Shared.of(methods, history)
    records = [_Record(method, history, shared, policy) for method in methods]
    thrift = max(record.thrift for record in records)
    options = [option for record in records for option in record.options(thrift)]
    newcomers = [r for r in records if not r.trials and r.method.first_steps <= r.method.most_steps]
    if not options:
        return newcomers[0].entry(0.0, thrift)[1] if newcomers else None
    least = min(work for work, _ in options)
    if least > policy.entry_work:
        # The methods so far need so many times their first guesses, and so may another.
        first_works = {record.method.name: record.first_work for record in records}
        surprise = min(policy.most_surprise, *(work / first_works[c.method] for work, c in options))
        worth = [record for record in newcomers if record.might_beat(least, surprise)]
        options += [record.entry(policy.entry_share * least, thrift) for record in worth]

    def weighed(option: tuple[float, Choice]) -> float:
        work, choice = option
        return work / policy.incumbency if choice == history[-1][0] else work

    return min(options, key=weighed)[1]


class _Shared(NamedTuple):
    """What one method's trials say of the others.

    Attributes:
      widening: How many times dearer than at the start the grids of a thrifty run have become.
      unstable: The most even steps with which a run has failed.
    """

    widening: float
    unstable: float

    @classmethod
    def of(cls, methods: Sequence[Method], history: History) -> "_Shared":
        named = {method.name: method for method in methods}
        latest = [(named[choice.method], stops[-1]) for choice, stops in history]
        dearer = [stop.work / m.work(stop.steps) for m, stop in latest if m.thrifty]
        failed = [stop.steps for m, stop in latest if stop.growth is not None and not m.varies]
        return cls(max(dearer, default=1.0), max(failed, default=0.0))


class _Record:
    """One method's trials, and what they forecast."""

    def __init__(self, method: Method, history: History, shared: _Shared, policy: Policy) -> None:
        self.method, self.policy = method, policy
        self.widening = shared.widening if method.thrifty else 1.0
        self.unstable = 0.0 if method.varies else shared.unstable
        self.trials = [(choice, stops) for choice, stops in history if choice.method == method.name]
        self.misses = [(choice, stops) for choice, stops in self.trials if self._misses(stops)]

    def work(self, steps: float) -> float:
        """The forecast for a run of so many steps."""
        return self.widening * self.method.work(steps)

    @property
    def first_work(self) -> float:
        """That of the first guess."""
        return self.work(self.method.first_steps)

    def _growth(self, stops: Sequence[Stop]) -> float:
        """The power of time at which a trial's error seems to grow."""
        policy = self.policy
        if len(stops) < 2 or stops[-1].excess == math.inf:
            return policy.rough_growth if self.method.rough else policy.smooth_growth
        before, now = stops[-2:]
        seen = math.log(now.excess / before.excess) / math.log(now.share / before.share)
        return min(max(seen, policy.growth_spread), 1 + policy.growth_spread)

    def _at_the_end(self, stops: Sequence[Stop], off: float = 0.0) -> float:
        """The excess that a trial would end with, if that power were off by so much."""
        power = self._growth(stops) + off * self.policy.growth_spread
        return float(stops[-1].excess / stops[-1].share ** power)

    def _misses(self, stops: Sequence[Stop]) -> bool:
        """Whether a trial has missed the tolerance, or is bound to. One stop shows no trend."""
        return stops[-1].excess > 1 or (len(stops) > 1 and self._at_the_end(stops, off=-1) > 1)

    def _seen_order(self, earlier: Sequence[Stop], later: Sequence[Stop]) -> float | None:
        """How fast the error fell with the steps, at the last pause that both reached."""
        if earlier[-1].steps == later[-1].steps or math.inf in (
            earlier[-1].excess,
            later[-1].excess,
        ):
            return None
        fall = self._at_the_end(earlier) / self._at_the_end(later)
        for a, b in itertools.product(earlier, later):
            if round(math.log2(a.share / b.share)) == 0:
                fall = a.excess / b.excess
        rise = later[-1].steps / earlier[-1].steps
        return math.log(fall) / math.log(rise)

    @property
    def _order(self) -> float:
        """The order to forecast with. On a rough field it is what the last two trials show."""
        method, lowest = self.method, min(self.policy.rough_order, self.method.order)
        if not method.rough:
            return method.order
        seen = self._seen_order(self.trials[-2][1], self.trials[-1][1]) if self.trials[1:] else None
        return (lowest + method.order) / 2 if seen is None else min(max(seen, lowest), method.order)

    @property
    def thrift(self) -> int:
        """The boldest saving on the grid that has not kept its error from falling."""
        level = 0
        for (first, earlier), (second, later) in itertools.pairwise(self.misses):
            if (
                self.method.thrifty
                and first.thrift == second.thrift
                and self._stalls(earlier, later)
            ):
                level = min(second.thrift + 1, len(THRIFT) - 1)
        return level

    def _stalls(self, earlier: Sequence[Stop], later: Sequence[Stop]) -> bool:
        """Errors also level off where they are large, or while products resonate."""
        if earlier[-1].is_large or earlier[-1].steps < self.method.resolving:
            return False
        if earlier[-1].growth is None and later[-1].growth is None and later[-1].excess == math.inf:
            return not later[-1].is_large and later[-1].share <= earlier[-1].share * 1.1
        seen = self._seen_order(earlier, later)
        return seen is not None and abs(seen) < self.policy.stalled_order

    @property
    def _has_just_stalled(self) -> bool:
        if len(self.misses) < 2:
            return False
        (first, earlier), (second, later) = self.misses[-2:]
        return first.thrift == second.thrift and self._stalls(earlier, later)

    @property
    def _is_at_its_floor(self) -> bool:
        """Whether, with no thrift left to blame, far more steps have not lowered a small error."""
        choice, last = self.misses[-1][0], self.misses[-1][1][-1]
        is_thrifty = self.method.thrifty and THRIFT[choice.thrift].padding
        if self.method.rough or last.is_large or is_thrifty:
            return False
        fewer = last.steps / self.policy.futile_rise
        return any(
            stop.steps < fewer and stop.share > 0.9 * last.share and stop.excess < last.excess
            for _, stops in self.misses
            for stop in stops
            if last.excess < math.inf
        )

    def might_beat(self, work: float, surprise: float) -> bool:
        """Whether a first trial is worth its recording, with so much work left to the others."""
        method, policy = self.method, self.policy
        if method.is_foreseeable and work < policy.incumbency * surprise * self.first_work:
            return False
        return work > policy.entry_setups * method.setup

    def entry(self, allowance: float, thrift: int) -> tuple[float, Choice]:
        """Its first trial, which asks whether it would do for so much work."""
        method, steps = self.method, self.method.first_steps
        if not method.varies:
            affordable = steps * allowance / self.work(steps)
            affordable = min(affordable, method.resolving or math.inf)
            steps = max(steps, affordable, self.unstable * self.policy.least_rise)
        steps = min(steps, method.most_steps)
        return self.work(steps), Choice(method.name, steps, thrift)

    def options(self, thrift: int) -> Iterator[tuple[float, Choice]]:
        """Its trials that are worth going on with, and a new one, each with its work left."""
        if not self.trials:
            return
        # A miss that may have been the grid's doing says nothing of the steps.
        floor = min((self._at_the_end(s) for c, s in self.misses if c.thrift < thrift), default=0.0)
        binding = [
            choice
            for choice, stops in self.misses
            if choice.thrift == thrift
            or not self.method.thrifty
            or self._at_the_end(stops) > self.policy.most_rise * floor
        ]
        too_few = max((choice.steps for choice in binding), default=0.0)
        for choice, stops in self.trials:
            if not self._misses(stops) and choice.steps > too_few:
                yield self.work(stops[-1].steps) * (1 - stops[-1].share), choice
        choice, stops = self.trials[-1]
        found = self._more() if self._misses(stops) else self._fewer()
        if found:
            rise, dearer = found
            steps = max(choice.steps * rise, max(too_few, self.unstable) * self.policy.least_rise)
            steps = max(steps, self.method.least_steps)
            proposal = Choice(self.method.name, steps, thrift)
            if proposal not in dict(self.trials) and steps <= self.method.most_steps:
                yield dearer * self.work(stops[-1].steps * steps / choice.steps), proposal

    def _fewer(self) -> tuple[float, float] | None:
        """After a wastefully fine trial: the rise of the steps, and a factor on the work."""
        policy, stops = self.policy, self.trials[-1][1]
        # The error may yet grow much faster than it has, and this trial is the surer one.
        rise = (self._at_the_end(stops, off=3) / policy.aim) ** (1 / self.method.order)
        # Saved times or stability may keep a run from getting any cheaper.
        others = [s[-1].work for _, s in self.trials[:-1] if not self._misses(s)]
        cheapest = min(others, default=math.inf)
        worth_saving = policy.entry_work + self.method.setup
        if not worth_saving < stops[-1].work < cheapest / policy.least_rise:
            return None
        # A trial that missed later on has shown how fast the error grows.
        if any(missed[-1].share > stops[-1].share for _, missed in self.misses):
            return None
        return max(rise, 1 / policy.most_rise), policy.incumbency

    def _more(self) -> tuple[float, float] | None:
        """The same after a miss. The factor stands for the further trials that are foreseen."""
        method, policy, (choice, stops) = self.method, self.policy, self.trials[-1]
        last = stops[-1]
        if self.thrift > choice.thrift:  # The steps before may have been enough.
            return min(1.0, self.misses[-2][0].steps / choice.steps), 1.0
        rise = hoped = policy.blind_rise
        if math.isfinite(last.excess):
            fall = self._at_the_end(stops) / policy.aim
            rise, hoped = fall ** (1 / self._order), fall ** (1 / method.order)
            if not method.rough and last.share < 1:
                rise **= policy.caution
        for resolving in (last.resolving, method.resolving):
            if policy.least_rise * last.steps < resolving:
                rise = min(rise, resolving / last.steps)
        if last.steps * hoped > method.most_steps or last.at_round_off or self._is_at_its_floor:
            return None
        least = max(policy.least_rise, 1 + FIRST_WORK / last.work)
        if not method.rough and self._has_just_stalled:
            least = policy.blind_rise
        taken = min(max(rise, least), policy.most_rise, method.most_steps / choice.steps)
        return taken, math.sqrt(max(rise / taken, 1.0))
