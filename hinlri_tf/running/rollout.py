"""Fixed steps on batches of coefficients, for training data, validation and the studies."""

import numpy as np

from hinlri_tf.equations import Equation
from hinlri_tf.running.integrator import Integrator
from hinlri_tf.running.plan import Plan, Schedule
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box, Tensor
from hinlri_tf.support import cores

_WORTH_THREADS = 2**14  # The steps times coefficients past which several threads are used.


def rollout(
    equation: Equation, grid: Box, scheme: Scheme, c: Tensor, tau: Tensor, steps: int
) -> np.ndarray:
    """The states `c` (batch, modes) after `steps` steps; NaN for a member that fails.

    The step `tau` is one number, or one for each member.
    """

    def job(start: np.ndarray, tau: float) -> cores.Job[np.ndarray]:
        times = start[-1].real * grid.holds_time + np.array([0, steps * tau])
        plan = Plan(scheme, Schedule(times, np.array([steps]), np.array([tau])), (grid,))
        integrator = Integrator(equation, grid, plan, start[None])
        while steps and not integrator.position.output and not integrator.has_failed:
            integrator.advance(1)
            yield
        return np.asarray(integrator.state[0] * (np.nan if integrator.has_failed else 1.0))

    c = np.asarray(c, complex)
    jobs = list(map(job, c, np.broadcast_to(np.ravel(tau), len(c)).tolist()))
    return np.array(cores.finish(jobs, None if steps * c.size > _WORTH_THREADS else 1))


def distance(grid: Box, c: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The relative L2 distance of each state in `c` from `reference`; absolute if that is zero."""
    difference, size = (np.abs(x) ** 2 @ grid.multiplicity for x in (c - reference, reference))
    return np.sqrt(difference / np.where(size > 0, size, 1.0))
