"""The engines for a CPU, which take one field at a time."""

import functools
from typing import Any

import numpy as np

from hinlri_tf.engines.controllers import noise_sizes
from hinlri_tf.engines.loop import BUFFER_SIZE, Loop
from hinlri_tf.engines.native.control import Stream
from hinlri_tf.engines.native.program import Program, Row
from hinlri_tf.engines.progress import Progress, StepParameters
from hinlri_tf.spectral import Tensor, ops

_NUMBERS = len(Progress._fields) - 1  # The fields of a `Progress` other than the state.


class NativeEngine:
    """The engine that runs a loop as a recorded program. Many threads may use it at once."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        state = Row(loop.grid.size, is_complex=True)
        values = Row(loop.equation.input_values.size)
        self._noise_size = sum(noise_sizes(loop.equation, loop.grid))
        noise = Row(self._noise_size, is_complex=True, streamed=True) if self._noise_size else Row()
        initial = state if loop.conserve else Row()
        parameters = StepParameters(Row(), Row(), initial, *[Row()] * 5, values, noise)  # type: ignore[call-arg]
        streams = [state._replace(streamed=True)] * 2
        self._program = Program(self._saving, [*streams, *[Row()] * (3 + _NUMBERS), *parameters])
        self._prepare = self._program.prepare
        if not loop.scheme.has_traced_weights:
            self._prepare = functools.lru_cache(maxsize=8)(self._prepare)

    def _saving(
        self, given: Stream, out: Stream, first: Tensor, stride: Tensor, rows: Tensor, *rest: Tensor
    ) -> Any:
        """The function that is recorded: it writes up to `rows` states, at the output times.

        `rest` is the scalars of a `Progress` and then the `StepParameters`. The results are the
        number of states that were written, and the scalars of the final progress.
        """
        start = Progress(given.read(), *rest[:_NUMBERS])
        *inputs, noise = rest[_NUMBERS:]
        next_noise = (lambda now: noise.read()) if self._noise_size else None
        parameters = StepParameters(*inputs)._replace(noise=next_noise)

        def save(now: Progress, written: Tensor, _: Tensor) -> tuple[Tensor, ...]:
            goal = first + written * stride
            now = self.loop(now, parameters, goal, is_alone=True)
            out.write(now.state)
            return now, written + 1, (now.clock >= goal) & (written + 1 < rows)

        if (
            self.loop.grid.size > BUFFER_SIZE
        ):  # There is one row, and a loop would hold one more state.
            now, written, _ = save(start, 0.0, 1.0)
        else:
            now, written, _ = ops.while_loop(lambda *state: state[2], save, (start, 0.0, 1.0))
        return written, *now[1:]

    def advance(
        self,
        start: Progress,
        parameters: StepParameters,
        goal: float,
        stride: float,
        out: np.ndarray,
        threads: int = 1,
    ) -> Progress:
        """Advances to `goal`, `goal + stride` and so on, and saves each state in a row of `out`.

        It returns early if a field fails or is under-resolved, or if the budget is spent. States
        are (batch, modes). Each other field of the progress is one number, except for `failed`.
        """
        state = np.ascontiguousarray(start.state, complex)
        parameters = parameters if self.loop.conserve else parameters._replace(initial_state=0.0)
        values = self.loop.equation.input_values if parameters.values is None else parameters.values
        parameters = parameters._replace(
            values=values, noise=parameters.noise if self._noise_size else 0.0
        )
        arguments = state, out, goal, stride, len(out), *start[1:], *parameters
        written, *numbers = self._program(
            *arguments, prepared=self._prepare(parameters.tau), threads=threads
        )
        return Progress(out[int(written) - 1], *numbers)


class ArrayEngine:
    """The engine that runs a loop in NumPy, for 2D and 3D shapes with no native transform."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop

    def advance(
        self,
        start: Progress,
        parameters: StepParameters,
        goal: float,
        stride: float,
        out: np.ndarray,
        threads: int = 1,
    ) -> Progress:
        """Does what `NativeEngine.advance` does, on one thread."""
        now = Progress(start.state, *(np.full((1, 1), float(x)) for x in start[1:]))
        parameters = parameters._replace(tau=np.full((1, 1), parameters.tau), values=None)
        if (rows := parameters.noise) is not None:
            parameters = parameters._replace(
                noise=lambda now: rows[(now.steps[0] - start.steps).astype(int)]
            )
        for index in range(len(out)):
            with np.errstate(all="ignore"):
                now = self.loop(now, parameters, goal + index * stride)
            out[index] = now.state
            if now.clock < goal + index * stride:
                break
        return Progress(now.state, *(np.asarray(x).item() for x in now[1:]))
