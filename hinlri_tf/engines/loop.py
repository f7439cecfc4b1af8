"""The loop that applies a scheme's step many times, written once for every engine."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.schemes.conserve import projection
from hinlri_tf.spectral import EDGE, Box, Operator, Tensor, abs2, ops

# An error is relative to the field's norm at its time, or to this share of its largest norm if that
# is more. Near a time at which the field is zero, no number of steps would do otherwise.
SMALLEST_NORM = 1e-3
BLOCK = 2**17  # The coefficients of saved states that are held at once, but for the first state.
_GROWTH = 3.0  # A field has failed if its mass, which should be kept, has grown by this factor.
_SHORTEST = 1e-13  # Of tau. A varying step that shrinks past this has failed.
_OVERFLOW = np.float64(1e120)
_TINY = np.float64(1e-280)


class Progress(NamedTuple):
    """How far each field has got. All but the state, (batch, modes), are (batch, 1)."""

    state: Tensor  # After the last good step, unless a field that is alone has failed.
    clock: Tensor = 0.0  # The time, in units of tau.
    steps: Tensor = 0.0  # Those that were tried.
    edge: Tensor = 0.0  # The largest share of the mass that has been in the outermost modes.
    crowded: Tensor = 0.0  # 1 once a step takes that share past the limit.
    failed: Tensor = 0.0  # 1 once a step has failed.
    step: Tensor = 1.0  # The next of a varying step, in units of tau, which is the longest...
    shortest: Tensor = 1.0  # ...and the shortest so far.
    peak: Tensor = 0.0  # The largest mass so far...
    outer: Tensor = 0.0  # ...and the largest in the outermost modes.


class Course(NamedTuple):
    """What stays the same during a run."""

    tau: Tensor
    mass: Tensor  # At time zero.
    origin: Tensor = 0.0  # The state then, if its invariants are to be restored.
    budget: Tensor = np.inf  # The count of steps at which to pause.
    limit: Tensor = np.inf  # Of `Progress.edge`.
    tolerance: Tensor = 0.0  # Of one varying step.
    stagger: Tensor = 0.0  # 1 if the fields are shifted, as in `Equation.staggered`.
    start: Tensor = 0.0  # The time at which the clock was 0, if states hold the time.


class Loop(NamedTuple):
    """A scheme on a grid.

    Attributes:
      conserve: Whether to restore the invariants after every step.
      varying: Whether the scheme's own error estimate sets each step.
      staggers: Whether a course may be staggered, if that changes the equation.
      narrow: Whether the grid lacks modes of the problem's. A step that crowds it is taken back.
    """

    equation: Equation
    grid: Box
    scheme: Scheme
    conserve: bool = False
    varying: bool = False
    staggers: bool = False
    narrow: bool = False

    def at(self, tau: float) -> "Loop":
        """The loop to run at a step."""
        return self._replace(scheme=self.scheme.at(self.equation, self.grid, tau))

    def _equation(self, course: Course) -> Equation:
        return self.equation.staggered(course.stagger) if self.staggers else self.equation

    def step(self, course: Course) -> Operator | None:
        """The fixed step, with its multipliers; None if steps vary."""
        if self.varying:
            return None
        return self.scheme.build(self._equation(course), self.grid, course.tau)

    def __call__(
        self,
        start: Progress,
        course: Course,
        goal: Tensor,
        alone: bool = False,
        step: Operator | None = None,
        block: int = 1,
    ) -> Progress:
        """Advances each field until its clock is at `goal`, unless it has to stop.

        Args:
          alone: Whether the field waits for no other, and need not keep the state before a step.
          step: The fixed step, if it has been built already.
          block: The steps between two looks at whether any field is still active.
        """
        equation, grid, step = self._equation(course), self.grid, step or self.step(course)
        project = projection(equation, grid, course.origin) if self.conserve else None
        outermost = grid.beyond(EDGE) * (grid.multiplicity if grid.real else 1.0)

        def active(now: Progress) -> Tensor:
            return (now.clock < goal) & (now.steps < course.budget) & (now.failed + now.crowded < 1)

        def advance(now: Progress, before: Tensor, term: Tensor) -> tuple[Tensor, ...]:
            going = active(now)
            if step:
                span, new = 1.0, step(now.state)
            else:
                assert self.scheme.attempt
                span = ops.minimum(now.step, goal - now.clock)
                new, new_term, error = self.scheme.attempt(
                    equation, grid, span * course.tau, now.state, term
                )
            power = abs2(new)
            mass = grid.total(power)
            outer = ops.reduce_sum(power * outermost, -1, keepdims=True)
            size = mass + SMALLEST_NORM**2 * now.peak + _TINY
            edge = outer / size
            good = mass <= _OVERFLOW
            if equation.conservative:
                good = good & (mass <= _GROWTH * course.mass)
            elif equation.largest_growth < np.inf:
                good = good & (mass <= equation.largest_growth * before)
            failed = ~good
            if not step:
                excess = grid.mass(error) / (course.tolerance**2 * size)
                now = _controlled(now, span, ops.where(good, excess, np.float64(1e10)))
                good, failed = good & (excess <= 1), now.step < _SHORTEST
            tail = (
                _largest_tail(equation, grid, power, size)
                if self.narrow and grid.fields > 1
                else edge
            )
            crowded = going & good & (tail > course.limit)
            taken = going & good & ~crowded if self.narrow else going & good
            new, clock = project(new) if project else new, ops.minimum(now.clock + span, goal)
            if grid.timed:  # Added up step by step, the time would gather round-off.
                new = grid.join(grid.split(new)[0], course.start + clock * course.tau)
            now = now._replace(
                state=new
                if alone and step and not self.narrow
                else ops.where(taken, new, now.state),
                clock=ops.where(taken, clock, now.clock),
                steps=now.steps + ops.cast(going, np.float64),
                edge=ops.where(taken, ops.maximum(edge, now.edge), now.edge),
                peak=ops.where(taken, ops.maximum(mass, now.peak), now.peak),
                outer=ops.where(taken, ops.maximum(outer, now.outer), now.outer),
                crowded=now.crowded + ops.cast(crowded, np.float64),
                failed=now.failed + ops.cast(going & failed, np.float64),
            )
            now = now._replace(state=ops.ensure_shape(now.state, start.state.shape))
            return (
                now,
                ops.where(taken, mass, before),
                term if step else ops.where(taken, new_term, term),
            )

        def advance_a_block(*state: Tensor) -> Sequence[Tensor]:
            def counted(count: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
                return count + 1, *advance(*state)

            return ops.while_loop(lambda count, *_: count < block, counted, (0, *state))[1:]

        term = course.mass if step else equation.nonlinear(grid, start.state)
        return ops.while_loop(
            lambda now, *_: ops.reduce_any(active(now)),
            advance if block == 1 else advance_a_block,
            (start, grid.mass(start.state), term),
        )[0]


def _largest_tail(equation: Equation, grid: Box, power: Tensor, size: Tensor) -> Tensor:
    """The largest fraction of any one field's mass in the outermost modes, whatever its unit.

    `power` is |c|^2, and `size` the mass against which the whole state is measured.
    """
    one, mass = grid.of_one_field, grid.total(power) + _TINY
    outermost = one.beyond(EDGE).astype(float)
    tails = [
        one.total(x * outermost) / (size * (one.total(x) / mass + equation.faintest_field) + _TINY)
        for x in grid.split(power)[0]
    ]
    return functools.reduce(ops.maximum, tails)


def _controlled(now: Progress, span: Tensor, excess: Tensor) -> Progress:
    """Sets the next step from the squared error over its tolerance, of a fifth-order pair."""
    factor = 0.9 * ops.exp(-0.1 * ops.log(excess + _TINY))
    wanted = span * ops.minimum(ops.maximum(factor, np.float64(0.2)), np.float64(3))
    wanted = ops.minimum(wanted, np.float64(1))
    # A step that was cut short to land on a saved time says little about the next.
    whole, met = span >= now.step, excess <= 1
    return now._replace(
        step=ops.where(met & ~whole, ops.maximum(now.step, wanted), wanted),
        shortest=ops.where(
            met & whole & (factor < 1.2), ops.minimum(now.shortest, span), now.shortest
        ),
    )
