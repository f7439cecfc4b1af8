"""A differentiable time stepper on tensors."""

import numpy as np
import tensorflow as tf

from hinlri_tf import equations, limits
from hinlri_tf.files import PathLike
from hinlri_tf.ops import Tensor, as_complex
from hinlri_tf.solver import arguments, methods
from hinlri_tf.solver.frame import Frame
from hinlri_tf.spectral import cis


class Stepper:
    """Advances fields by steps of `dt`, inside a `tf.GradientTape`, a `tf.function` or a layer.

    It runs the same step as `solve`, and gradients flow to the field. Its keywords are those of
    `solve`. The gradient of n steps keeps n states in memory.

        stepper = Stepper("kdv", num_points=256, dt=2**-6)
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum((stepper(u0, steps=16) - target) ** 2)
    """

    def __init__(
        self,
        equation: str,
        num_points: int,
        dt: float,
        *,
        length: float | None = None,
        dispersion: float | None = None,
        nonlinearity: float | None = None,
        method: str | None = None,
        model: PathLike | None = None,
    ) -> None:
        num_points = arguments.count("num_points", num_points, limits.MIN_POINTS, limits.MAX_POINTS)
        self._frame = Frame.of(
            equations.get(equation), num_points, length, dispersion, nonlinearity
        )
        self._dt = arguments.number("dt", dt)
        if self._dt == 0:
            raise ValueError("dt must not be 0; a negative one runs backwards")
        self._scheme = methods.resolve(self._frame.equation, method, model)
        # Not compiled by XLA here: a caller's tape could not reach into a compiled loop.
        self._traced = tf.function(self._advance, autograph=False)

    def __call__(self, u: Tensor, steps: int = 1) -> Tensor:
        """The samples after `steps` steps, float64 for kdv and complex128 otherwise.

        Args:
          u: Samples of shape (N,) or (batch, N).
          steps: A Python integer. Each new value is traced once.

        Raises:
          tf.errors.InvalidArgumentError: The result is not finite. XLA drops this check.
        """
        frame = self._frame
        u = tf.convert_to_tensor(u if tf.is_tensor(u) else np.asarray(u))
        if u.shape.rank not in (1, 2) or u.shape[-1] != frame.num_points:
            raise ValueError(
                f"u must have shape (N,) or (batch, N) with N = {frame.num_points}, not {u.shape}"
            )
        if frame.equation.real and u.dtype.is_complex:
            raise ValueError(f"u is complex, but {frame.equation.name} needs a real field")
        u = tf.cast(u, tf.complex128 if u.dtype.is_complex else tf.float64)
        steps = arguments.count("steps", steps, 1, limits.MAX_STEPS)
        return self._traced(u if frame.equation.real else as_complex(u), steps)

    def _advance(self, u: Tensor, steps: int) -> Tensor:
        frame = self._frame
        start, passive = frame.encode(tf.reshape(u, [-1, frame.num_points]), self._dt)
        tau = tf.constant([[abs(self._dt * frame.time)]], tf.float64)
        if frame.linear:
            c = start * cis(-steps * tau * frame.equation.frequency(frame.grid.k))
        else:
            step = self._scheme.build(frame.equation, frame.grid, tau)
            c = tf.while_loop(
                lambda index, c: index < steps,
                lambda index, c: (index + 1, tf.ensure_shape(step(c), start.shape)),
                (0, start),
                maximum_iterations=steps,
            )[1]
        finite = tf.reduce_all(tf.math.is_finite(frame.grid.mass(c)))
        with tf.control_dependencies(
            [tf.debugging.Assert(finite, [f"{self._scheme.failure}: shorten dt"])]
        ):
            return tf.reshape(frame.decode(c, passive, steps * self._dt), tf.shape(u))
