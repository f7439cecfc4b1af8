"""Functions of phases and amplitudes, accurate at every argument."""

import math

import numpy as np

from hinlri_tf.spectral import ops
from hinlri_tf.spectral.ops import Tensor, scale


def abs2(z: Tensor) -> Tensor:
    """|z|^2, with a finite gradient at zero."""
    return ops.square(ops.real(z)) + ops.square(ops.imag(z))


def squared_norm(z: np.ndarray) -> np.ndarray:
    """The sum of |z|^2 over the last axis, with no temporary array and none of BLAS's threads."""
    parts = (z.real, z.imag) if np.iscomplexobj(z) else (z,)
    return np.asarray(sum(np.einsum("...i,...i", part, part) for part in parts))


def as_row(values: Tensor, size: int) -> Tensor:
    """One value or `size` values, as `size` values. A traced row has a leading axis too."""
    return np.broadcast_to(values, size) if ops.is_known(values) else values * np.ones((1, size))


def cis(x: Tensor) -> Tensor:
    """exp(ix) for real x."""
    return ops.make_complex(ops.cos(x), ops.sin(x))


def rotation(x: Tensor) -> Tensor:
    """exp(ix) for small real x, by the (3, 3) Pade form, which needs no sine.

    Its modulus is exactly 1, and its angle is off by x^7 / 100800.
    """
    square = x * x
    even, odd = 1 - square / 10, x * (0.5 - square / 120)
    norm = 1 / (even * even + odd * odd)
    return ops.make_complex((even * even - odd * odd) * norm, 2 * even * odd * norm)


def sinc(x: Tensor) -> Tensor:
    """sin(x) / x."""
    zero = ops.equal(x, 0)
    safe = ops.where(zero, ops.ones_like(x), x)
    return ops.where(zero, ops.ones_like(x), ops.sin(safe) / safe)


def phi1(x: Tensor) -> Tensor:
    """phi_1(ix) = (exp(ix) - 1) / (ix) for real x."""
    return scale(sinc(x / 2), cis(x / 2))


def cexp(z: Tensor) -> Tensor:
    """exp(z) for complex z."""
    return scale(ops.exp(ops.real(z)), cis(ops.imag(z)))


def phis(z: Tensor, count: int) -> list[Tensor]:
    """The list of phi_n(z) = sum over j of z^j / (j + n)! for n = 0 ... `count`; phi_0 is exp.

    The series is used for |z| < 1, and elsewhere phi_n = (phi_(n-1) - 1 / (n - 1)!) / z.
    """
    small = abs2(z) < 1
    near, far = ops.where(small, z, ops.zeros_like(z)), ops.where(small, ops.ones_like(z), z)
    series = [ops.zeros_like(near)]
    for power in range(18, 0, -1):
        series.append(series[-1] * near + 1 / math.factorial(power))
    inverse = scale(1 / abs2(far), ops.conj(far))
    values = [value := cexp(z)]
    for order in range(1, count + 1):
        value = (value - 1 / math.factorial(order - 1)) * inverse
        values.append(ops.where(small, series[-order], value))
    return values


def to_real_vector(z: Tensor) -> Tensor:
    """The real and imaginary parts of `z` side by side, as the input of a network."""
    return ops.concat([ops.real(z), ops.imag(z)], axis=-1)


def from_real_vector(x: Tensor) -> Tensor:
    """The complex array whose real and imaginary parts are the two halves of `x`'s last axis."""
    return ops.make_complex(*ops.split(x, 2, axis=-1))
