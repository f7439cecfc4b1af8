"""The times at which the two runs of a trial are compared."""

import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.planning import constants, estimate
from hinlri_tf.running.plan import Schedule
from hinlri_tf.running.problem import Problem


class Marks(NamedTuple):
    """Where the finer run lands, and where the coarser one meets it.

    Attributes:
      schedule: The finer run's: the saved times, and the pauses.
      indices: The marks' places in it.
      pauses: The places among the marks at which the trial may be given up, and the end.
    """

    schedule: Schedule
    indices: np.ndarray
    pauses: np.ndarray

    @classmethod
    def for_even_steps(cls, problem: Problem, steps: float, work: float) -> "Marks":
        """For about so many steps, of this much counted work. The pauses change no step."""
        spans = np.diff(problem.landings)
        # Evenly spaced saved times each take the same whole number of steps.
        unit = spans.size if spans.max() - spans.min() <= 1e-9 * abs(spans[0]) else 1
        even = _schedule(problem, problem.landings, unit * math.ceil(max(steps, 2) / unit))
        ends, least = np.append(0, np.cumsum(even.counts)), constants.LEAST_STEPS
        earliest = max(least / ends[-1], constants.LEAST_WORK / work)
        wanted = [round(share * ends[-1]) for share in constants.PAUSES if share >= earliest]
        if not wanted and spans.size == 1:
            return cls(even, np.arange(2), np.ones(1, int))
        marks, pauses = _spaced(problem, even.times, ends, 2 * least), [ends[-1]]
        for step in wanted:
            nearest = marks[np.abs(marks - step).argmin()]
            pauses.append(nearest if abs(nearest - step) < least else step)
        landings = np.union1d(ends, pauses)
        interval = np.searchsorted(ends, landings[:-1], "right") - 1
        into = (landings[:-1] - ends[interval]) * even.lengths[interval] * np.sign(spans[0])
        times = np.append(even.times[interval] + into, even.times[-1])
        schedule = Schedule(times, np.diff(landings), even.lengths[interval])
        marks = np.union1d(marks, pauses)
        return cls(schedule, landings.searchsorted(marks), marks.searchsorted(np.unique(pauses)))

    @classmethod
    def for_varying_steps(cls, problem: Problem, fewest: float) -> "Marks":
        """For at least so many steps. Their work is not known, so every pause is taken."""
        saved = problem.share_at(problem.landings)
        shares = [1.0]
        for share in constants.PAUSES:
            nearest = saved[np.abs(saved - share).argmin()]
            shares.append(nearest if abs(nearest - share) < share / 4 else share)
        added = np.setdiff1d(shares, saved)
        places = saved.searchsorted(added)
        times = np.insert(problem.landings, places, problem.time_at(added))
        schedule = Schedule.of(times, problem.span / fewest, least=2)
        ends = np.append(0, np.cumsum(schedule.counts))
        pauses = np.insert(saved, places, added).searchsorted(np.unique(shares))
        spaced = _spaced(problem, times, ends, constants.LEAST_STEPS)
        marks = np.union1d(ends.searchsorted(spaced), pauses)
        return cls(schedule, marks, marks.searchsorted(pauses))

    @classmethod
    def for_graded_steps(cls, problem: Problem, steps: float, breaks: np.ndarray) -> "Marks":
        """Half of the steps are spread evenly over the time, and half over the pieces of it.

        What comes early says nothing of such a run, not even of its size, so there is no pause.
        """
        saved, lengths = problem.share_at(problem.landings), np.diff(breaks)
        # Of many pieces, those that are equally long need no mark between them.
        changes = breaks[1:-1][
            (lengths[1:] != lengths[:-1]) | (lengths.size <= constants.FEW_PIECES)
        ]
        added = np.union1d(changes, constants.PAUSES[-2:])
        places = saved.searchsorted(added)
        apart = np.minimum(added - saved[places - 1], saved[places] - added) > 1e-14
        times = np.insert(problem.landings, places[apart], problem.time_at(added[apart]))
        times = times[np.append(True, np.diff(times) != 0)]
        shares = problem.share_at(times)
        pieces = np.interp(shares, breaks, np.linspace(0, 1, breaks.size))
        counts = np.ceil(steps * np.diff(shares + pieces) / 2 - 1e-6).clip(2).astype(int)
        schedule = Schedule(times, counts, np.abs(np.diff(times)) / counts)
        return cls(schedule, np.arange(times.size), np.array([times.size - 1]))

    def ratio(self, coarser: Schedule, lasting: bool) -> float:
        """A coarser run's steps over these: in the mean if errors last, and otherwise at least."""
        counts = np.add.reduceat(self.schedule.counts, self.indices[:-1])
        if lasting:
            return float(counts.sum() / coarser.counts.sum())
        return float(np.min(counts / coarser.counts))

    def coarser(self, ratio: float) -> Schedule:
        """The schedule whose steps are at least `ratio` times as long, from mark to mark."""
        counts = np.add.reduceat(self.schedule.counts, self.indices[:-1])
        fewer = np.array([estimate.fewer_steps(count, ratio) for count in counts.tolist()])
        times = self.schedule.times[self.indices]
        return Schedule(times, fewer, np.abs(np.diff(times)) / fewer)


def _schedule(problem: Problem, times: np.ndarray, steps: int) -> Schedule:
    # A coarser run can land on every saved time only if the finer takes two steps to it.
    is_observed_between = times.size >= 2 * problem.times.size - 1
    least = 1 if problem.equation.conservative or is_observed_between else 2
    return Schedule.of(times, problem.span / steps, least)


def _spaced(problem: Problem, times: np.ndarray, ends: np.ndarray, spacing: int) -> np.ndarray:
    """Those of the step counts at some times that are marks.

    Where the norm is kept, errors last, and a comparison every few steps finds them. Elsewhere an
    error may fade or the field pass through zero, so every saved time is one.
    """
    if problem.observables:
        spacing = max(spacing, ends[-1] // constants.OBSERVED_MARKS)
    some = ends[np.unique(ends // spacing, return_index=True)[1]]
    needed = ends[[0, -1] if problem.equation.conservative else np.isin(times, problem.times)]
    after = needed.searchsorted(some).clip(1)
    clear = (some <= needed[after] - spacing) & (some >= needed[after - 1] + spacing // 2)
    return np.union1d(needed, some[clear])
