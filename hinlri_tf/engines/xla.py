"""The TensorFlow engine, which takes a whole batch at once, on a GPU where there is one."""

import functools
import threading

import numpy as np

from hinlri_tf.engines.controllers import noise_sizes
from hinlri_tf.engines.loop import Controller, Loop
from hinlri_tf.engines.progress import Progress, StepParameters
from hinlri_tf.engines.tracing import arrays_as_arguments
from hinlri_tf.spectral import Tensor, ops
from hinlri_tf.support.errors import DeviceError
from hinlri_tf.support.lazy import prepare_xla, tf

# Each test of whether to stop makes a GPU wait for the host. So a block of steps is taken between
# two tests: `_BLOCK_WORK` over the number of coefficients, but at most `_LONGEST_BLOCK`.
_BLOCK_WORK, _LONGEST_BLOCK = 2**22, 32


def fixed_steps(
    loop: Loop, c: Tensor, origin: Tensor, tau: Tensor, steps: Tensor, stagger: Tensor = 0.0
) -> Progress:
    """Takes `steps` steps of `tau` from the states `c`, for use inside a traced function.

    `origin` holds the states at the start of the run, which set the initial mass and invariants.
    """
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
    noise: Tensor = None,
) -> Progress:
    def next_noise(now: Progress) -> Tensor:
        index = tf.minimum(tf.cast(now.steps[0], tf.int32), tf.shape(noise)[0] - 1)
        return tf.ensure_shape(tf.gather(noise, index), [1, noise.shape[1]])

    if loop.equation.system.driving_noises:
        parameters = parameters._replace(noise=next_noise)
    zeros = ops.zeros_like(ops.real(c[:, :1]))
    start = Progress(c, *[zeros] * (len(Progress._fields) - 1))
    parameters = parameters._replace(
        initial_mass=loop.grid.mass(origin), initial_state=origin, start_time=loop.grid.split(c)[1]
    )
    return loop(start, parameters, steps, controller=controller, block=block)


def signature(loop: Loop) -> list[Tensor]:
    """The `tf.TensorSpec`s of the arguments `c`, `origin`, `tau` and `steps` of `fixed_steps`."""
    state = tf.TensorSpec([None, loop.grid.size], tf.complex128)
    return [state, state, tf.TensorSpec([1, 1], tf.float64), tf.TensorSpec([], tf.float64)]


class Compiled:
    """A loop as two functions under XLA. Neither is compiled again for another step or count.

    Attributes:
      multipliers: The function of tau, the stagger and the equation's inputs that gives the arrays
        which depend on them.
      steps: The function of the state, the initial state, a count and the noise that takes the
        steps. It has captured the multipliers, which are replaced before each call.
    """

    def __init__(self, loop: Loop, block: int) -> None:
        state, origin, tau, number = signature(loop)
        values = tf.TensorSpec(loop.equation.input_values.shape, tf.float64)
        noise = tf.TensorSpec([None, sum(noise_sizes(loop.equation, loop.grid))], tf.complex128)
        compiled = functools.partial(tf.function, jit_compile=True, autograph=False)

        def multipliers(tau: Tensor, stagger: Tensor, values: Tensor) -> list[Tensor]:
            parameters = StepParameters(tau, 0.0, stagger=stagger, values=values)
            steps = functools.partial(_steps, loop, parameters, loop.controller(parameters), block)
            traced = compiled(lambda *x: steps(*x))
            self.steps = traced.get_concrete_function(state, origin, number, noise)
            self._captured = self.steps.captured_inputs
            return list(filter(tf.is_symbolic_tensor, self._captured))

        with arrays_as_arguments():
            self.multipliers = compiled(multipliers).get_concrete_function(tau, number, values)
        self._lock, self._for_step = threading.Lock(), functools.lru_cache(maxsize=2)(self._bound)
        self._own_values = loop.equation.input_values

    def _bound(self, tau: float, stagger: float, *values: float) -> list[Tensor]:
        """The tensors that `steps` must capture in order to step with these arguments."""
        made = iter(self.multipliers(np.full((1, 1), tau), np.float64(stagger), np.array([values])))
        return [next(made) if tf.is_symbolic_tensor(x) else x for x in self._captured]

    def __call__(
        self, state: Tensor, origin: Tensor, parameters: StepParameters, steps: float
    ) -> Progress:
        values = self._own_values if parameters.values is None else parameters.values
        noise = np.zeros((1, 0), complex) if parameters.noise is None else parameters.noise
        with self._lock:  # The two runs of an estimate have different steps.
            captured = self._for_step(parameters.tau, parameters.stagger, *values[0])
            self.steps.set_external_captures(captured)
            count = tf.constant(steps, tf.float64)
            return Progress(*self.steps(state, origin, count, tf.constant(noise)))


class XlaEngine:
    """The engine that runs a loop under XLA, on a whole batch at once."""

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
        """Like `NativeEngine.advance`, but needs `initial_state` and ignores `tail_limit`."""
        try:
            return self._advance(start, parameters, goal, stride, out)
        except tf.errors.OpError as error:
            raise DeviceError(error.message.strip().partition("\n")[0][:200]) from error

    def _advance(
        self, now: Progress, parameters: StepParameters, goal: float, stride: float, out: np.ndarray
    ) -> Progress:
        """Does the work of `advance`. The state stays on the device between output times."""
        state, initial = tf.constant(now.state), tf.constant(parameters.initial_state)
        longest = min(max(_BLOCK_WORK // now.state.size, 1), _LONGEST_BLOCK)
        first, rows = now.steps, parameters.noise
        if rows is not None:  # XLA compiles anew for each number of rows, so there are few.
            rows = np.resize(rows, (2 ** len(rows).bit_length(), rows.shape[1]))
        for index in range(len(out)):
            output = goal + index * stride
            while (left := min(output - now.clock, parameters.budget - now.steps)) > 0:
                block = longest if left >= longest else 1
                if rows is not None:
                    parameters = parameters._replace(
                        noise=np.roll(rows, round(first - now.steps), 0)
                    )
                end = self.compiled(block)(state, initial, parameters, left - left % block)
                state, now = end.state, _joined(now, end)
                if np.any(now.failed):
                    break
            out[index] = state
            if now.clock < output:
                break
        return now._replace(state=out[index])


def _joined(before: Progress, batch: Progress) -> Progress:
    """Adds the progress of a `batch` to `before`, in scalars. Only `failed` is kept per member."""
    taken = float(np.min(batch.clock))
    largest = {
        name: max(getattr(before, name), float(np.max(getattr(batch, name))))
        for name in ("tail", "peak_mass", "peak_tail_mass", "extrapolation")
    }
    # The field that failed first is the one to report.
    failed = batch.failed.numpy() * (batch.clock.numpy() == taken)
    return Progress(None, before.clock + taken, before.steps + taken, failed=failed, **largest)
