"""Transforms of TensorFlow's tensors over all axes of a grid at once, as a GPU does them best.

A field is a flat row, as everywhere else. `axes` are the axes of its modes, and `whole` the axes
that hold every mode of the sample points.
"""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.axis import Axis
from hinlri_tf.spectral.ops import Tensor
from hinlri_tf.support.lazy import tf


def to_physical(c: Tensor, axes: Sequence[Axis], whole: Sequence[Axis]) -> Tensor:
    """The flat samples, on the points of `whole`, of the coefficients `c` on `axes`."""
    points = _points(whole)
    modes = _resized(tf.reshape(c, [-1, *(axis.size for axis in axes)]), axes, whole)
    if whole[-1].real:
        u = _transform("irfft", points)(_hermitian(modes, whole[-1]), points)
    else:
        u = _transform("ifft", points)(modes)
    return ops.scale(float(math.prod(points)), _as_rows(u, c))


def to_spectral(u: Tensor, axes: Sequence[Axis], whole: Sequence[Axis]) -> Tensor:
    """The coefficients on `axes` of the flat samples `u` on the points of `whole`."""
    points = _points(whole)
    samples = tf.reshape(u, [-1, *points])
    if whole[-1].real:
        modes = _transform("rfft", points)(samples)
    else:
        modes = _transform("fft", points)(ops.as_complex(samples))
    return ops.scale(1 / math.prod(points), _as_rows(_resized(modes, whole, axes), u))


def _points(whole: Sequence[Axis]) -> list[int]:
    return [axis.points(1) for axis in whole]


def _transform(name: str, points: Sequence[int]) -> Any:
    _register_gradients()
    return getattr(tf.signal, f"{name}{len(points)}d" if points[1:] else name)


def _as_rows(x: Tensor, like: Tensor) -> Tensor:
    lead = [tf.shape(like)[i] if n is None else n for i, n in enumerate(like.shape[:-1])]
    return tf.reshape(x, [*lead, math.prod(x.shape[1:])])


def _resized(c: Tensor, source: Sequence[Axis], target: Sequence[Axis]) -> Tensor:
    """Moves `c` (batch, *modes) from the axes `source` to `target`, cut or padded with zeros."""
    for index, (old, new) in enumerate(zip(source, target, strict=True), 1):
        if old.shared(new) != [slice(None)]:
            front, *back = (c[(slice(None),) * index + (part,)] for part in old.shared(new))
            gaps = np.zeros((len(c.shape), 2), int)
            gaps[index, 1] = new.size - sum(x.shape[index] for x in (front, *back))
            c = tf.concat([tf.pad(front, gaps) if gaps.any() else front, *back], index)
    return c


def _hermitian(c: Tensor, last: Axis) -> Tensor:
    """Makes c(-k) = conj(c(k)) where both are stored: at the last axis's modes 0 and N / 2.

    A CPU's real transform ignores any part that breaks this, but cuFFT's result is then undefined.
    """

    def symmetric(plane: Tensor) -> Tensor:
        mirrored = plane
        for axis in range(1, len(plane.shape) - 1):
            mirrored = tf.gather(
                mirrored, -np.arange(plane.shape[axis]) % plane.shape[axis], axis=axis
            )
        return ops.scale(0.5, plane + tf.math.conj(mirrored))

    nyquist = [symmetric(c[..., -1:])] if last.has_nyquist else []
    return tf.concat([symmetric(c[..., :1]), c[..., 1 : last.kmax + 1], *nyquist], -1)


@functools.cache
def _register_gradients() -> None:
    """Gives TensorFlow the gradients of its real transforms in three dimensions, which it lacks."""

    def of_forward(op: Any, gradient: Tensor) -> tuple[Tensor, None]:
        points = op.inputs[0].shape[-3:]
        gaps = [[0, 0]] * (len(gradient.shape) - 1) + [[0, points[-1] - gradient.shape[-1]]]
        return math.prod(points) * tf.math.real(tf.signal.ifft3d(tf.pad(gradient, gaps))), None

    def of_inverse(op: Any, gradient: Tensor) -> tuple[Tensor, None]:
        points = op.outputs[0].shape[-3:]
        copies = np.where(2 * np.arange(points[-1] // 2 + 1) % points[-1], 2.0, 1.0)
        return ops.scale(copies / math.prod(points), tf.signal.rfft3d(gradient)), None

    for name, gradient in (("RFFT3D", of_forward), ("IRFFT3D", of_inverse)):
        with contextlib.suppress(KeyError):  # The user's program may have registered its own.
            tf.RegisterGradient(name)(gradient)
