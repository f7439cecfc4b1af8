"""The numbers that a run records, from its states at every time on which it lands."""

import dataclasses

import numpy as np

from hinlri_tf.engines import rows, supports
from hinlri_tf.equations import Frame
from hinlri_tf.equations.frame import Passive
from hinlri_tf.equations.observables import Reading
from hinlri_tf.spectral import Tensor, ops

_MANY_TIMES = 48  # From so many, it is worth recording their evaluation.


@dataclasses.dataclass(frozen=True, eq=False)
class Observer:
    """For the states of a frame.

    Attributes:
      start: The run's first time.
      count: That of the times at which it will be called.
    """

    frame: Frame
    passive: Passive
    reading: Reading
    start: float
    count: int

    def _row(self, c: Tensor, elapsed: Tensor, *passive: Tensor, is_check: bool = False) -> Tensor:
        samples = self.frame.decode(c, passive, elapsed)
        found = self.reading(samples, elapsed + self.start, is_check)
        zeros = ops.as_complex(0 * elapsed)
        return ops.concat([zeros + ops.as_complex(x) for x in found.values()], -1)

    def __call__(
        self, states: np.ndarray, times: np.ndarray, part: slice, is_check: bool = False
    ) -> np.ndarray:
        """From a part of the batch's states (times, fields, modes), to (fields, times, numbers)."""
        count, batch, size = states.shape
        given = [states.reshape(-1, size), np.repeat(times - self.start, batch)[:, None]]
        given += [np.tile(passive[part], (count, 1)) for passive in self.passive]
        if self.count >= _MANY_TIMES and supports(self.frame.shape) and not is_check:
            found = np.empty((count * batch, len(self.reading.trees)), complex)
            rows.fill(found, self._row, *map(np.ascontiguousarray, given), workers=1)
        else:
            with np.errstate(all="ignore"):
                found = self._row(*given, is_check=is_check)
        return found.reshape(count, batch, -1).swapaxes(0, 1)
