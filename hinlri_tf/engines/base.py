"""The interface of an engine."""

import abc

import numpy as np

from hinlri_tf.engines.loop import Course, Loop, Progress


class Engine(abc.ABC):
    """Runs one loop, from arrays to arrays. Any number of threads may use it at once."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop

    @abc.abstractmethod
    def advance(
        self, start: Progress, course: Course, goal: float, stride: float, out: np.ndarray
    ) -> Progress:
        """Advances to `goal`, `goal + stride` and so on, and saves each state in a row of `out`.

        It returns early if a field fails, its grid is crowded, or the budget is spent. The states
        are (batch, modes), and the rest of the progress is one number each, but for `failed`.
        """
