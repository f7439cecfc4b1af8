"""One member of a run: its integrator's states go to the observables, the sinks and the journal."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hinlri_tf.engines import BUFFER_SIZE, Progress
from hinlri_tf.running import journal
from hinlri_tf.running.integrator import Integrator, Outputs, Position
from hinlri_tf.running.plan import Plan
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.sinks import Sink
from hinlri_tf.support import cores

_OBSERVING_BUFFER = 4 * BUFFER_SIZE  # Coefficients per piece, as observations may be a step apart.


class Failure(NamedTuple):
    """Where and why a run failed.

    Attributes:
      time: The time of the failure, in the caller's units.
      member: The index of the member in its batch.
      growth: The factor by which the member's norm had grown.
      is_under_resolved: Whether the member only outgrew its last grid, and did not blow up.
    """

    time: float
    member: int
    growth: float
    is_under_resolved: bool = False


class Member:
    """The slice `part` of a problem's batch: one member on a CPU, and all of them on a GPU.

    Attributes:
      observed: The observables at the times of the schedule, as (members, times, observables). If
        the plan checks them, one more row holds each one's largest distance from its check.
    """

    def __init__(self, problem: Problem, plan: Plan, part: slice, start: np.ndarray) -> None:
        self.problem, self.plan, self.part = problem, plan, part
        times, moments = plan.schedule.times, np.concatenate([[], *problem.event_times])
        events = {
            int(index): functools.partial(problem.after_events, time=times[index])
            for index in (np.flatnonzero(np.isin(times, moments)) if moments.size else ())
        }
        noise = problem.increments(plan.schedule)
        options = problem.time_scale, problem.conserve, problem.on_gpu, noise, events
        self.integrator = Integrator(problem.equation, problem.grid, plan, start[part], *options)
        self._is_recalled, self._kept_at = False, time.monotonic()
        rows = plan.schedule.times.size + plan.checks_observables
        self.observed = np.full((len(start[part]), rows, len(problem.observables)), np.nan, complex)
        self._observe(Outputs(0, self.integrator.progress.state[None], plan.grids[0]))

    def move_to(self, problem: Problem, plan: Plan) -> None:
        """Makes this a member of the same problem on fewer points, as `Run.move_to` does."""
        self.problem, self.integrator.whole = problem, problem.grid
        self.plan = self.integrator.plan = plan

    @property
    def failure(self) -> Failure | None:
        """Where the member stopped, if it has failed."""
        integrator, now = self.integrator, self.integrator.progress
        if not integrator.has_failed:
            return None
        index = int(np.argmax(now.failed))
        start = integrator.initial_mass[index, 0]
        growth = math.sqrt(max(now.peak_mass, start) / (start or 1.0))
        at = self.problem.time_at(integrator.elapsed / self.problem.span)
        return Failure(float(at), self.part.start + index, growth, bool(now.under_resolved))

    def job(self, goal: int, sinks: Sequence[Sink], threads: Callable[[], int]) -> cores.Job[None]:
        """Advances to the schedule's time with the index `goal`, or to a failure.

        The job yields after each piece. Before each, it calls `threads` for its number of threads.
        """
        integrator, has_journal = self.integrator, self.problem.journal is not None
        is_durable = any(sink.durable for sink in sinks)
        capacity = _OBSERVING_BUFFER if self.problem.observables else BUFFER_SIZE
        if has_journal and not self._is_recalled:
            self._recall(sinks, is_durable)
            yield
        while integrator.position.output < goal and not integrator.has_failed:
            outputs = integrator.advance(goal, threads(), capacity)
            self._observe(outputs)
            for sink in sinks:
                self._deliver(outputs, sink)
            is_safe = has_journal and self._are_written(sinks, integrator.position.output)
            if is_safe and not integrator.has_failed:
                self.keep(at_once=is_durable and len(outputs.states) > 0)
            yield

    def _deliver(self, outputs: Outputs, sink: Sink) -> None:
        states = outputs.states
        first, last = sink.indices.searchsorted([outputs.first, outputs.first + len(states)])
        if last - first < len(states):
            states = states[sink.indices[first:last] - outputs.first]
        if len(states):
            states = self.integrator.restored(states, outputs.grid, self.problem.grid)
            sink.take(self.part, int(first), states.swapaxes(0, 1))

    def _observe(self, outputs: Outputs) -> None:
        if not self.problem.observables or not len(outputs.states):
            return
        states = self.integrator.restored(outputs.states, outputs.grid, outputs.grid)
        rows = slice(outputs.first, outputs.first + len(states))
        observer, times = self.problem.observer(outputs.grid), self.plan.schedule.times[rows]
        self.observed[:, rows] = values = observer(states, times, self.part)
        if self.plan.checks_observables:
            for place in np.flatnonzero(np.isin(times, self.problem.checked_times))[:, None]:
                checked = observer(states[place], times[place], self.part, is_check=True)
                distances = np.abs(checked - values[:, place])[:, 0]
                self.observed[:, -1] = np.fmax(self.observed[:, -1].real, distances)

    def _are_written(self, sinks: Sequence[Sink], index: int) -> bool:
        """Whether after a kill no sink would lack a state up to the schedule's time `index`."""
        return all(x.written(self.part) >= x.indices.searchsorted(index, "right") for x in sinks)

    def keep(self, at_once: bool = False) -> None:
        """Writes the position into the journal, if `at_once` or the last write is not recent."""
        assert self.problem.journal
        position, now = self.integrator.position, self.integrator.progress
        if self._is_recalled and (at_once or time.monotonic() - self._kept_at > journal.KEPT_EVERY):
            numbers = [*dataclasses.astuple(position), *(np.max(x) for x in now[1:])]
            numbers += self.observed.view(float).ravel().tolist()
            self.problem.journal.keep(self._name, now.state, numbers)
            self._kept_at = time.monotonic()

    def _recall(self, sinks: Sequence[Sink], is_durable: bool) -> None:
        """Skips to the position in the journal, unless a sink has lost the states before it."""
        problem, entries, part = self.problem, self.problem.journal, self.part
        assert entries
        self._is_recalled, self._name = True, entries.name(*self.plan.definition, part, is_durable)
        kept = entries.recall(self._name)
        if (
            kept is None and problem.dt and not problem.equation.varying_dispersions
        ):  # Format version 1.
            fixed = self.plan.scheme.name, problem.dt, 0.0, 0.0, None, True
            kept = entries.recall(
                entries.name_in_version_1(problem.state[part], problem.times, part.start, 0, fixed)
            )
        if kept is None:
            return
        segment, grid, next_dt, shortest_dt, elapsed, output, *numbers = kept[1].tolist()
        progress, observed = np.split(numbers, [len(numbers) - 2 * self.observed.size])
        if self._are_written(sinks, int(output)):
            self.integrator.position = Position(
                int(segment), int(grid), next_dt, shortest_dt, elapsed, int(output)
            )
            self.integrator.progress = Progress(kept[0], *progress.tolist())
            self.observed = observed.view(complex).reshape(self.observed.shape)
