"""Evaluates a run's observables from its states at each output time."""

import dataclasses

import numpy as np

from hinlri_tf.engines import rows, supports
from hinlri_tf.equations import Frame
from hinlri_tf.equations.frame import Passive
from hinlri_tf.equations.observables import Observables
from hinlri_tf.spectral import Tensor, ops

_MANY_TIMES = (
    48  # From this many states on, it pays to record the evaluation for the native engine.
)


@dataclasses.dataclass(frozen=True, eq=False)
class Observer:
    """Evaluates the observables of `observables` on states of `frame`.

    Attributes:
      start: The run's first time.
      count: The number of states that it will be given in the whole run.
    """

    frame: Frame
    passive: Passive
    observables: Observables
    start: float
    count: int

    def _row(self, c: Tensor, elapsed: Tensor, *passive: Tensor, is_check: bool = False) -> Tensor:
        samples = self.frame.decode(c, passive, elapsed)
        found = self.observables(samples, elapsed + self.start, is_check)
        zeros = ops.as_complex(0 * elapsed)
        return ops.concat([zeros + ops.as_complex(x) for x in found.values()], -1)

    def __call__(
        self, states: np.ndarray, times: np.ndarray, part: slice, is_check: bool = False
    ) -> np.ndarray:
        """The observables (members, times, observables) of `states` (times, members, modes).

        `part` is their slice of the batch. With `is_check`, staggered points are taken.
        """
        count, batch, size = states.shape
        given = [states.reshape(-1, size), np.repeat(times - self.start, batch)[:, None]]
        given += [np.tile(passive[part], (count, 1)) for passive in self.passive]
        if self.count >= _MANY_TIMES and supports(self.frame.shape) and not is_check:
            found = np.empty((count * batch, len(self.observables.trees)), complex)
            rows.fill(found, self._row, *map(np.ascontiguousarray, given), workers=1)
        else:
            with np.errstate(all="ignore"):
                found = self._row(*given, is_check=is_check)
        return found.reshape(count, batch, -1).swapaxes(0, 1)
