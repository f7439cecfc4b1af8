"""A run beside a coarser one. The distance between them estimates the error.

On rough data the error comes from phases that the step happens to resonate with. It falls
irregularly, and a local estimate cannot see it, so whole runs are compared. They stop at a few
times on the way, where a trial that is bound to miss the tolerance can be given up. Their step
counts never share a factor: the runs would share resonances, and hide that part of the error.
"""

import dataclasses
import math

import numpy as np

from hinlri_tf.engines.rollout import distance
from hinlri_tf.solver import arguments, march, work
from hinlri_tf.solver.problem import Plan, Problem, Reporter, Run

ROUND_OFF = 2e-15
_STOPS = (1 / 64, 1 / 16, 1 / 4, 1 / 2)  # As shares of the run.
_LEAST_STEPS, _LEAST_WORK = 12, 3000.0  # Before a stop.


class Trial:
    """Two runs in step with each other.

    Attributes:
      run: The finer one, so far.
      shares: How much of the time had passed at each stop so far...
      gaps: ...and the distance between the runs there, for the field in which it was largest.
      worst: That field.
    """

    def __init__(self, problem: Problem, plan: Plan, ratio: float) -> None:
        self.problem, self.plan, self.ratio = problem, plan, ratio
        self.run: Run | None = None
        self.shares: list[float] = []
        self.gaps: list[float] = []
        self.worst = 0
        self._pair, self._time, self._saved = [problem, problem], 0.0, 1
        self._firsts = [plan.dt, plan.dt * ratio]
        self._counts, self._lengths = arguments.schedule(problem.times, plan.dt)

    @property
    def share(self) -> float:
        """How much of the time has passed."""
        return self.shares[-1] if self.shares else 0.0

    @property
    def steps(self) -> float:
        """The steps of the whole finer run: a forecast, if they vary."""
        if self.plan.local and self.run and self.share:
            return self.run.steps / self.share
        return float(self._counts.sum())

    @property
    def work(self) -> float:
        """The counted work of the whole finer run."""
        grid = self.run.grid if self.run else self.problem.narrowest(self.plan)
        return work.of_run(self.problem, grid, self.plan.scheme, self.steps)

    def advance(self) -> None:
        """Takes both runs to the next stop. If one fails, `run` has the failure."""
        problem, times = self.problem, self.problem.times
        stop = self._next_stop()
        saved = int(np.searchsorted(np.abs(times), abs(stop), "right"))
        inner = times[self._saved : saved]
        stops = [self._time, *inner[inner != stop], stop]
        fine = self._part(self._pair[0], np.array(stops), self._reporter())
        coarse = self._part(self._pair[1], np.array([self._time, stop]), None)
        plan, parts = self._fine_plan(), self.run.parts if self.run else ()
        new, check = march.run((fine, plan), (coarse, self._coarse_plan(fine)))

        self.run = self._extended(new, inner.size)
        self.run.parts = (*parts, (fine.times, plan))
        self.run.failure = new.failure or check.failure
        if not self.run.failure:
            gaps = distance(problem.grid, check.states[:, -1], new.states[:, -1])
            self.worst = int(gaps.argmax())
            self.gaps.append(max(float(gaps[self.worst]), ROUND_OFF))
            self.shares.append(stop / times[-1])
            ends = (run.states[:, -1].copy() for run in (new, check))
            self._pair = [dataclasses.replace(problem, initial=c) for c in ends]
            self._time, self._saved, self._firsts = stop, saved, [new.next_dt, check.next_dt]

    def _next_stop(self) -> float:
        """A time at which one of the finer run's steps ends."""
        times = self.problem.times
        least = max(
            _LEAST_STEPS / self.steps * (not self.plan.local),
            _LEAST_WORK / self.work,
            1.5 * self.share,
        )
        share = next((share for share in _STOPS if share >= least), None)
        if share is None:
            return float(times[-1])
        wanted = share * abs(times[-1])
        index = int(np.searchsorted(np.abs(times), wanted)) - 1
        steps = math.ceil((wanted - abs(times[index])) / self._lengths[index])
        if steps >= self._counts[index]:
            return float(times[index + 1])
        return float(times[index] + math.copysign(steps * self._lengths[index], times[-1]))

    def _part(self, start: Problem, times: np.ndarray, report: Reporter | None) -> Problem:
        if start is self.problem and report is start.report and np.array_equal(times, start.times):
            return start
        return dataclasses.replace(start, times=times, report=report, origin=self.problem.initial)

    def _fine_plan(self) -> Plan:
        return self.plan._replace(dt=self._firsts[0] if self.plan.local else self.plan.dt)

    def _coarse_plan(self, fine: Problem) -> Plan:
        """It is stricter about its grid than the finer run, and so shows what that one lost."""
        plan = self.plan._replace(spill=self.plan.spill / 8, padding=self.plan.padding and 1.5)
        if plan.local:
            return plan._replace(dt=self._firsts[1], local=plan.local * self.ratio**5)
        steps = max(2, round(self.steps * fine.span / self.problem.span))
        fewer = max(1, math.floor(steps / self.ratio))
        while math.gcd(steps, fewer) > 1:
            fewer -= 1
        return plan._replace(dt=fine.span / fewer)

    def _reporter(self) -> Reporter | None:
        report, before = self.problem.report, self.run.steps if self.run else 0
        if report is None:
            return None
        return lambda name, done, _: report(
            name, before + done, max(before + done, round(self.steps))
        )

    def _extended(self, new: Run, saved: int) -> Run:
        """The finer run with this part, which has so many saved times, joined on."""
        problem, old = self.problem, self.run
        if old is None and saved == problem.times.size - 1:
            return new
        batch, size = problem.initial.shape
        states = new.states
        if not problem.ends_only:
            states = old.states if old else np.empty((batch, problem.times.size, size), complex)
            states[:, self._saved : self._saved + saved] = new.states[:, 1 : 1 + saved]
        states[:, 0] = problem.initial
        run = march.merged(states, [new, old] if old else [new])
        run.steps = new.steps + (old.steps if old else 0)
        run.dt = run.dt if run.varying else float(self._lengths.max())
        return run
