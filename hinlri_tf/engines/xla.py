"""The TensorFlow engine, which takes a whole batch at once, on a GPU where there is one."""

import functools
import threading

import numpy as np

from hinlri_tf.engines.loop import Controller, Loop
from hinlri_tf.engines.progress import Progress, StepParameters
from hinlri_tf.engines.tracing import arrays_as_arguments
from hinlri_tf.spectral import Tensor, ops
from hinlri_tf.support.errors import DeviceError
from hinlri_tf.support.lazy import prepare_xla, tf

# A loop that may stop makes a GPU wait for the host. So it takes a fixed count of steps between two
# looks: enough for so many coefficients, up to a limit.
_BLOCK_WORK, _LONGEST_BLOCK = 2**22, 32


def fixed_steps(
    loop: Loop, c: Tensor, origin: Tensor, tau: Tensor, steps: Tensor, stagger: Tensor = 0.0
) -> Progress:
    """So many steps of `tau` on tensors, for use inside a traced function."""
    with arrays_as_arguments():
        return _steps(loop, StepParameters(tau, 0.0, stagger=stagger), None, 1, c, origin, steps)


def _steps(
    loop: Loop,
    parameters: StepParameters,
    controller: Controller | None,
    block: int,
    c: Tensor,
    origin: Tensor,
    steps: Tensor,
) -> Progress:
    zeros = ops.zeros_like(ops.real(c[:, :1]))
    start = Progress(c, *[zeros] * (len(Progress._fields) - 1))
    parameters = parameters._replace(
        initial_mass=loop.grid.mass(origin), initial_state=origin, start_time=loop.grid.split(c)[1]
    )
    return loop(start, parameters, steps, controller=controller, block=block)


def signature(loop: Loop) -> list[Tensor]:
    """The arguments of `fixed_steps` from the state to the steps."""
    state = tf.TensorSpec([None, loop.grid.size], tf.complex128)
    return [state, state, tf.TensorSpec([1, 1], tf.float64), tf.TensorSpec([], tf.float64)]


class Compiled:
    """A loop as two functions under XLA. Neither is compiled again for another step or count.

    Attributes:
      multipliers: From tau and the stagger, it makes all that a step needs of them.
      steps: From the state, the origin and a count, it takes the steps. The multipliers are the
        tensors that it has captured, which are replaced before each call.
    """

    def __init__(self, loop: Loop, block: int) -> None:
        state, origin, tau, number = signature(loop)
        compiled = functools.partial(tf.function, jit_compile=True, autograph=False)

        def multipliers(tau: Tensor, stagger: Tensor) -> list[Tensor]:
            parameters = StepParameters(tau, 0.0, stagger=stagger)
            steps = functools.partial(_steps, loop, parameters, loop.controller(parameters), block)
            self.steps = compiled(lambda *x: steps(*x)).get_concrete_function(state, origin, number)
            self._captured = self.steps.captured_inputs
            return list(filter(tf.is_symbolic_tensor, self._captured))

        with arrays_as_arguments():
            self.multipliers = compiled(multipliers).get_concrete_function(tau, number)
        self._lock, self._for_step = threading.Lock(), functools.lru_cache(maxsize=2)(self._made)

    def _made(self, tau: float, stagger: float) -> list[Tensor]:
        made = iter(self.multipliers(np.full((1, 1), tau), np.float64(stagger)))
        return [next(made) if tf.is_symbolic_tensor(x) else x for x in self._captured]

    def __call__(
        self, state: Tensor, origin: Tensor, parameters: StepParameters, steps: float
    ) -> Progress:
        with self._lock:  # The two runs of an estimate have different steps.
            self.steps.set_external_captures(self._for_step(parameters.tau, parameters.stagger))
            return Progress(*self.steps(state, origin, tf.constant(steps, tf.float64)))


class XlaEngine:
    """The loop under XLA."""

    def __init__(self, loop: Loop) -> None:
        prepare_xla()
        self.loop, self.compiled = loop, functools.cache(functools.partial(Compiled, loop))

    def advance(
        self,
        start: Progress,
        parameters: StepParameters,
        goal: float,
        stride: float,
        out: np.ndarray,
        threads: int = 1,
    ) -> Progress:
        """As `NativeEngine.advance`. The parameters must have its origin."""
        try:
            return self._advance(start, parameters, goal, stride, out)
        except tf.errors.OpError as error:
            raise DeviceError(error.message.strip().partition("\n")[0][:200]) from error

    def _advance(
        self, now: Progress, parameters: StepParameters, goal: float, stride: float, out: np.ndarray
    ) -> Progress:
        """The state stays on the device from one saved time to the next."""
        state, origin = tf.constant(now.state), tf.constant(parameters.initial_state)
        longest = min(max(_BLOCK_WORK // now.state.size, 1), _LONGEST_BLOCK)
        for index in range(len(out)):
            output = goal + index * stride
            while (left := min(output - now.clock, parameters.budget - now.steps)) > 0:
                block = longest if left >= longest else 1
                end = self.compiled(block)(state, origin, parameters, left - left % block)
                state, now = end.state, _joined(now, end)
                if np.any(now.failed):
                    break
            out[index] = state
            if now.clock < output:
                break
        return now._replace(state=out[index])


def _joined(before: Progress, batch: Progress) -> Progress:
    """The progress after that of a batch, in single numbers but for the fields that failed."""
    taken = float(np.min(batch.clock))
    largest = {
        name: max(getattr(before, name), float(np.max(getattr(batch, name))))
        for name in ("tail", "peak_mass", "peak_tail_mass")
    }
    # The field that failed first is the one to report.
    failed = batch.failed.numpy() * (batch.clock.numpy() == taken)
    return Progress(None, before.clock + taken, before.steps + taken, failed=failed, **largest)
