"""A solve whose saved times are passed on as they come, and not kept."""

import dataclasses
from collections.abc import Callable

import numpy as np

from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.solver import march
from hinlri_tf.solver.problem import Plan, Run
from hinlri_tf.solver.request import Answer, Posed, Request

# Given a part of the batch, the index of a saved time, and each field's samples from that time on.
Writer = Callable[[slice, int, dict[str, np.ndarray]], None]

_BLOCK = 2**16  # Samples of a closed form.


@dataclasses.dataclass(frozen=True)
class _Sink:
    """Turns the states of one part of a run into samples. The part may end between saved times."""

    posed: Posed
    write: Writer
    written: Callable[[slice], int]
    offset: int  # The index of the last saved time before it.
    count: int  # How many it has.

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        if (states := states[:, : self.count + 1 - index]).size:
            times = self.posed.problem.times[self.offset + index :][: states.shape[1]]
            self.write(part, self.offset + index, self.posed.fields(states, times, part))

    def holds(self, part: slice, index: int) -> bool:
        return self.written(part) > self.offset + min(index, self.count)


def stream(
    request: Request,
    posed: Posed,
    found: Answer | None,
    write: Writer,
    written: Callable[[slice], int] = lambda part: 0,
) -> Answer:
    """Writes every saved time, and returns the answer at the two ends.

    Args:
      request: One that keeps only the ends.
      posed: The request on its grid.
      found: With a tolerance, what the search found. Its run is made again, to the same bits,
        since a trial's states are worth nothing until it has passed.
      write: Takes the samples.
      written: How many saved times of a part of the batch an earlier call has left.
    """
    problem, times, everyone = posed.problem, request.times, slice(0, len(posed.initial))
    write(everyone, 0, posed.fields(problem.initial[:, None], times[:1]))
    if (ends := posed.closed_form(times[[0, -1]])) is not None:
        for start in range(1, times.size, count := 1 + _BLOCK // posed.initial.size):
            states = posed.closed_form(some := times[start : start + count])
            write(everyone, start, posed.fields(np.asarray(states), some))
        run = Run(posed.scheme or MIDPOINT, ends, problem.grid)
    elif found and times.size == 2:
        write(everyone, 1, {name: u[:, 1:] for name, u in found.fields.items()})
    else:
        assert found or (posed.scheme and request.dt)
        parts = found.run.parts if found else ((times, Plan(posed.scheme, request.dt)),)  # type: ignore[arg-type]
        initial = problem.initial
        for stops, plan in parts:
            first, last = np.searchsorted(np.abs(times), np.abs(stops[[0, -1]]), "right")
            sink = _Sink(posed, write, written, int(first) - 1, int(last - first))
            later = dataclasses.replace(
                problem, initial=initial, times=stops, origin=problem.initial, sink=sink
            )
            run = posed.checked(*march.run((later, plan)))
            initial = run.states[:, -1].copy()
    return found or Answer(posed.fields(run.states, times[[0, -1]]), None, run, posed)
