"""Fixed steps on batches of coefficients, for training data, validation and the studies."""

import functools
from collections.abc import Callable

import numpy as np

from hinlri_tf import engines
from hinlri_tf.engines import Course, Loop, Progress
from hinlri_tf.equations import Equation
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box, Tensor
from hinlri_tf.support import cores

_PIECE = 2**22  # Steps times modes between two chances for Ctrl-C.
_WORTH_THREADS = 2**14


def _advance(loop: Loop, c: Tensor, tau: Tensor, steps: int) -> np.ndarray:
    c = np.asarray(c, complex)
    taus = np.broadcast_to(np.ravel(tau), len(c))

    def job(index: int) -> cores.Job[np.ndarray]:
        now, out = Progress(c[index]), np.empty((1, c.shape[-1]), complex)
        course = Course(float(taus[index]), loop.grid.mass(c[index]), c[index])
        course = course._replace(start=c[index, -1].real)
        engine = engines.get(loop.at(float(taus[index])))
        while now.clock < steps and not now.failed:
            course = course._replace(budget=now.steps + 1 + _PIECE // c.shape[-1])
            now = engine.advance(now, course, steps, 0, out)
            yield
        return np.ravel(now.state) * (np.nan if now.failed else 1.0)

    workers = None if steps * c.size > _WORTH_THREADS else 1
    return np.array(cores.finish([job(index) for index in range(len(c))], workers))


def rollout(
    equation: Equation, grid: Box, scheme: Scheme
) -> Callable[[Tensor, Tensor, int], np.ndarray]:
    """A function of a batch, one step or one for each field, and a count. Failures give NaN."""
    return functools.partial(_advance, Loop(equation, grid, scheme))


def distance(grid: Box, c: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The relative L2 distance of each field from its reference; absolute from a zero field."""
    difference, size = (np.abs(x) ** 2 @ grid.multiplicity for x in (c - reference, reference))
    return np.sqrt(difference / np.where(size > 0, size, 1.0))
