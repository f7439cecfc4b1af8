"""A run beside a coarser one. They are compared at the saved times, and at a few pauses."""

import dataclasses
import math
import time

import numpy as np

from hinlri_tf.engines import BLOCK
from hinlri_tf.planning import constants, estimate
from hinlri_tf.planning.constants import THRIFT
from hinlri_tf.planning.history import Choice, Stop
from hinlri_tf.planning.marks import Marks
from hinlri_tf.planning.survey import Survey
from hinlri_tf.running import journal, run
from hinlri_tf.running.march import Failure
from hinlri_tf.running.plan import Plan
from hinlri_tf.running.run import Run

_BETWEEN_COMPARISONS = 1e6  # The most counted work, of which a kill could lose all.


class _Held:
    """Holds a run's states at some times of its schedule, and passes all to a further taker."""

    durable = False

    def __init__(self, of: Run, indices: np.ndarray, further: "_Held | None" = None) -> None:
        self.indices, self.further = indices, further
        self.states = np.empty((of.problem.batch, indices.size, of.problem.grid.size), complex)

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        first, last = np.searchsorted(self.indices, [index, index + states.shape[1]])
        self.states[part, first:last] = states[:, self.indices[first:last] - index]
        if self.further:
            self.further.take(part, index, states)

    def wants(self, index: int, count: int) -> bool:
        is_own = bool(np.ptp(self.indices.searchsorted([index, index + count])))
        return is_own or bool(self.further and self.further.wants(index, count))

    def holds(self, part: slice, index: int) -> bool:
        return bool(index < self.indices[0])


class Trial:
    """Two runs in step with each other.

    Args:
      survey: That of the problem.
      choice: The method, the steps and the saving on the grid.
      hold: Whether to keep the finer run's states at the saved times.

    Attributes:
      run: The finer one.
      stops: What they have shown at each pause so far.
      failure: That of either run.
      distance: The runs' relative distance at the last stop...
      worst: ...the field in which it was largest...
      parted_at: ...and the first time at which it was past the tolerance, or else that stop's.
    """

    def __init__(self, survey: Survey, choice: Choice, hold: bool) -> None:
        self.survey, self.choice, self.problem = survey, choice, survey.problem
        self.scheme = survey.schemes[choice.method]
        self.run, self._coarse = (Run(self.problem, plan) for plan in self._plans())
        self.stops: list[Stop] = []
        self.failure: Failure | None = None
        self.distance, self.worst, self.parted_at = math.inf, 0, float(self.problem.times[0])
        self._is_saved = np.isin(self.run.plan.schedule.times, self.problem.landings)
        self._held = _Held(self.run, np.flatnonzero(self.run.is_saved)) if hold else None
        # At each mark: the distances and the norms; and the finer run's steps, grid and edge, and
        # the distance of each observable.
        norms = self.problem.frame.norms(self.problem.state)
        self._measures = np.zeros((self._marks.indices.size, 2, *norms.shape))
        self._measures[0, 1] = norms
        self._progress = np.zeros((self._marks.indices.size, 3 + len(self.problem.observables)))
        self._compared = 0
        self._recall()

    def _plans(self) -> tuple[Plan, Plan]:
        """The finer run's, and the coarser's. That is staggered if they save on the grid."""
        problem, scheme, survey = self.problem, self.scheme, self.survey
        steps = self.choice.steps
        fewer = survey.first_steps[scheme.name] / steps
        grids, spills = survey.ladder(scheme, THRIFT[self.choice.thrift], steps)
        ratio = survey.step_ratio(scheme)
        local, first = 0.0, 1.0
        if survey.varies(scheme):
            local = constants.LOCAL_SHARE * problem.tolerance * fewer**scheme.order
            first = 1 / constants.LONGEST_VARYING
            self._marks = Marks.for_varying_steps(problem, steps * first)
        elif survey.graded:
            self._marks = Marks.for_graded_steps(problem, steps, survey.breaks)
        else:
            self._marks = Marks.for_even_steps(problem, steps, survey.work(scheme, grids[0], steps))
        staggered = None if grids == (problem.grid,) else False
        schedule = self._marks.schedule
        fine = Plan(scheme, schedule, grids, spills, local, first, survey.graded, staggered)
        coarse = self._marks.coarser(ratio)
        lasting = problem.equation.conservative and not survey.graded
        self._ratio = ratio if fine.local else max(ratio, self._marks.ratio(coarse, lasting))
        return fine, dataclasses.replace(
            fine,
            schedule=coarse,
            local=fine.local * ratio**scheme.order,
            staggered=None if staggered is None else True,
            is_check=True,
        )

    def advance(self) -> None:
        """Takes both runs to the next pause, or to a failure, and adds the stop."""
        pause, problem = int(self._marks.pauses[len(self.stops)]), self.problem
        each = self.run.work(self.run.plan.steps) / self._marks.indices.size
        most = 1 + int(min(BLOCK / problem.state.size, _BETWEEN_COMPARISONS / each))
        while self._compared < pause and not self.failure:
            self._compare(np.arange(self._compared + 1, min(pause, self._compared + most) + 1))
        self.stops.append(self._stop(pause))

    def _compare(self, marks: np.ndarray) -> None:
        fine = _Held(self.run, self._marks.indices[marks], self._held)
        coarse = _Held(self._coarse, marks)
        run.advance([(self.run, fine.indices[-1], fine), (self._coarse, marks[-1], coarse)])
        self.failure = self.run.failure or self._coarse.failure
        if self.failure:
            return
        coarse.states -= fine.states
        for index, held in enumerate((coarse, fine)):
            self._measures[marks, index] = self.problem.frame.norms(held.states).swapaxes(0, 1)
        grid = self.run.plan.grids.index(self.run.grid)
        self._progress[marks, :3] = (self.run.steps, grid, self.run.edge)
        apart = self.run.observed_at(fine.indices) - self._coarse.observed_at(marks)
        self._progress[marks, 3:] = np.nan_to_num(np.abs(apart), posinf=0).max(0)
        self._compared = int(marks[-1])
        self._keep()

    def _stop(self, mark: int) -> Stop:
        problem, plan, survey = self.problem, self.run.plan, self.survey
        if self.failure:
            share = problem.share_at(self.failure.time)
            steps = max(self.run.steps / share, plan.steps) if plan.local and share else plan.steps
            return Stop(share, steps, self.run.work(steps), math.inf, self.failure.growth)
        share = problem.share_at(plan.schedule.times[self._marks.indices[mark]])
        taken, place, edge = self._progress[mark, :3]
        steps, grid = taken / share if plan.local else plan.steps, plan.grids[int(place)]
        counted = self._is_saved[self._marks.indices[: mark + 1]] | (np.arange(mark + 1) == mark)
        distances, norms = self._measures[: mark + 1].swapaxes(0, 1)
        # A time derivative may stay zero, and is then measured against its field.
        least = norms[..., :1].max(axis=0) / np.array([1, problem.span])[: norms.shape[-1]]
        distances = estimate.relative(distances, norms, least)[counted]
        if survey.phases.fading and not self._is_saved[self._marks.indices[mark]]:
            # A pause is no saved time, and its error may fade before the next.
            ahead = problem.share_at(problem.times) - share
            distances[-1] *= math.exp(-survey.phases.fading * problem.span * ahead[ahead > 0].min())
        self.worst = int(distances.max(axis=(0, 2)).argmax())
        self.distance = max(float(distances.max()), constants.ROUND_OFF)
        times = plan.schedule.times[self._marks.indices[: mark + 1]][counted]
        self.parted_at = float(
            [*times[distances.max(axis=(1, 2)) > problem.tolerance], times[-1]][0]
        )
        resolving = survey.phases.resolving(grid)
        leaks = edge > problem.tolerance and not grid.is_collocated
        order = survey.trusted_order(self.scheme, leaks, steps / resolving)
        unresolved = (
            survey.phases.unresolved(steps) if self.scheme.family in ("lri", "etd") else 0.0
        )
        error = estimate.margin(self._ratio, order, unresolved) * self.distance
        error = math.hypot(error, survey.shared_error(self.scheme, steps))
        can_resonate = not self.scheme.low_regularity and not plan.local
        return Stop(
            share,
            steps,
            survey.work(self.scheme, grid, steps),
            error / problem.tolerance if self.distance < constants.UNRELATED else math.inf,
            resolving=survey.with_coarser(self.scheme, resolving) if can_resonate else 0.0,
            at_round_off=self.distance < constants.ROUND_OFF * math.sqrt(taken),
            is_large=self.distance > max(constants.LARGE, edge / constants.LARGE)
            and steps < constants.LARGE_STEPS * survey.first_steps[self.scheme.name],
        )

    def release(self) -> None:
        """Frees the states of a trial that has missed."""
        self._held, self.run.marches, self._coarse.marches = None, [], []

    def finished(self) -> Run:
        """The finer run of a trial that has passed."""
        problem, last = self.problem, self._marks.indices[-1]
        if problem.journal:  # One that was recalled may be behind.
            run.advance([(self.run, last, _Held(self.run, np.array([last + 1])))])
        self._coarse.marches = []
        self.run.estimate = self.stops[-1].excess * problem.tolerance
        self.run.disagreement = self._progress[:, 3:].max(0)
        self.run.largest = self._measures[:, 1, :, 0].max(axis=0) / abs(problem.frame.amplitude)
        if self._held:
            self.run.held = self._held.states
            self.run.held[:, 0] = problem.state
        elif problem.times.size == 2:
            self.run.held = np.stack([problem.state, self.run.state], axis=1)
        return self.run

    def _recall(self) -> None:
        notes, self._kept_at = self.problem.journal, time.monotonic()
        if notes:
            self._name = notes.name(self.problem.tolerance, *self.run.plan.definition)
            kept = notes.recall(self._name)
            if kept is not None and kept[0].shape == self._measures.shape:
                self._measures, self._progress = kept
                self._compared = int(np.count_nonzero(self._progress[:, 0]))

    def _keep(self) -> None:
        notes = self.problem.journal
        if notes and time.monotonic() - self._kept_at > journal.KEPT_EVERY:
            self._kept_at = time.monotonic()
            notes.keep(self._name, self._measures, self._progress)
            for march in (*self.run.marches, *self._coarse.marches):
                march.keep(at_once=True)
