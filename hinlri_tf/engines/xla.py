"""The TensorFlow engine, which takes a whole batch at once, on a GPU where there is one."""

import numpy as np

from hinlri_tf.engines.loop import Course, Loop, Progress
from hinlri_tf.spectral import Tensor, ops
from hinlri_tf.support.errors import DeviceError
from hinlri_tf.support.lazy import prepare_xla, tf


def fixed_steps(
    loop: Loop, c: Tensor, origin: Tensor, tau: Tensor, steps: Tensor, stagger: Tensor = 0.0
) -> Progress:
    """So many steps of `tau` on tensors, for use inside a traced function."""
    zeros = ops.zeros_like(ops.real(c[:, :1]))
    start = Progress(c, *[zeros] * (len(Progress._fields) - 1))
    course = Course(
        tau, loop.grid.mass(origin), origin, stagger=stagger, start=loop.grid.split(c)[1]
    )
    return loop(start, course, steps)


def signature(loop: Loop) -> list[Tensor]:
    """The arguments of `fixed_steps` from the state to the steps."""
    state = tf.TensorSpec([None, loop.grid.size], tf.complex128)
    return [state, state, tf.TensorSpec([1, 1], tf.float64), tf.TensorSpec([], tf.float64)]


class XlaEngine:
    """The loop under XLA. The step and the count are tensors, so they never recompile it."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        prepare_xla()
        self.compiled = tf.function(
            lambda *arguments: fixed_steps(loop, *arguments),
            input_signature=[*signature(loop), tf.TensorSpec([], tf.float64)],
            jit_compile=True,
            autograph=False,
        )

    def advance(
        self,
        start: Progress,
        course: Course,
        goal: float,
        stride: float,
        out: np.ndarray,
        threads: int = 1,
    ) -> Progress:
        """As `NativeEngine.advance`. The course must have its origin."""
        try:
            return self._advance(start, course, goal, stride, out)
        except tf.errors.OpError as error:
            raise DeviceError(error.message.strip().partition("\n")[0][:200]) from error

    def _advance(
        self, now: Progress, course: Course, goal: float, stride: float, out: np.ndarray
    ) -> Progress:
        """The state stays on the device from one saved time to the next."""
        state, origin = tf.constant(now.state), tf.constant(course.origin)
        tau = np.full((1, 1), course.tau)
        for index in range(len(out)):
            steps = min(goal + index * stride - now.clock, course.budget - now.steps)
            end = self.compiled(state, origin, tau, np.float64(steps), np.float64(course.stagger))
            state, taken = end.state, float(np.min(end.clock))
            largest = {
                name: max(getattr(now, name), float(np.max(getattr(end, name))))
                for name in ("edge", "peak", "outer")
            }
            # The field that failed first is the one to report.
            failed = end.failed.numpy() * (end.clock.numpy() == taken)
            now = Progress(
                state.numpy(), now.clock + taken, now.steps + taken, failed=failed, **largest
            )
            out[index] = now.state
            if now.clock < goal + index * stride:
                break
        return now
