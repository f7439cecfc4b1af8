"""Checks of what a caller passes in. Each error names the argument and the remedy."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from hinlri_tf.support import limits
from hinlri_tf.support.errors import Notice

_IMAGINARY_NOISE = 2e-5  # The largest max |Im u| / max |Re u| that is taken for noise.


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """Returns the argument `name` as a finite float, from a Python, NumPy or TensorFlow scalar."""
    array = np.asarray(value)
    if (
        array.shape != ()
        or not (array.dtype.kind in "iuf" or isinstance(value, numbers.Rational))
        or isinstance(value, bool)
    ):
        raise ValueError(f"{name} must be a real number, not {value!r}")
    result = float(array)
    if not math.isfinite(result) or (positive and result <= 0):
        kind = "finite positive" if positive else "finite"
        raise ValueError(f"{name} must be a {kind} number, not {value}")
    return result


def count(name: str, value: Any, low: int, high: int) -> int:
    """Checks that the argument `name` is a whole number from `low` to `high`, and returns it."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not low <= int(value) <= high
    ):
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def switch(name: str, value: Any) -> bool:
    """Checks that the argument `name` is True or False, and returns it."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def mapping(name: str, value: Any) -> dict[str, Any]:
    """Checks that the argument `name` is a mapping or None, and returns it as a dict."""
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a dict by name, not {value!r}")
    return dict(value or {})


def parameters(given: Any, dimension: int) -> dict[str, np.ndarray]:
    """Returns the `given` parameters in double precision: finite numbers, or arrays on a grid."""
    checked = {}
    for name, value in mapping("parameters", given).items():
        x = np.array(value)
        if (
            x.dtype.kind not in "biufc"
            or x.ndim not in (0, dimension)
            or not x.size
            or not np.isfinite(x).all()
        ):
            raise ValueError(
                f"parameter {name} must be a finite number, or an array of them on the grid"
            )
        checked[name] = x.astype(complex) if x.imag.any() else x.real.astype(float)
    return checked


def box(
    length: Any, origin: Any, dimension: int | None
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The period and the origin of each axis. A single number stands for every axis."""
    given: dict[str, Any] = {
        "length": 2 * math.pi if length is None else length,
        "origin": 0.0 if origin is None else origin,
    }
    sizes = {len(x) for x in given.values() if np.ndim(x)} | ({dimension} if dimension else set())
    if len(sizes) > 1 or not sizes <= {1, 2, 3}:
        wanted = f"{dimension} for this equation" if dimension else "1, 2 or 3"
        raise ValueError(f"length and origin must each have one number for each axis: {wanted}")
    size = max(sizes, default=1)
    lengths, origins = (
        tuple(
            number(name, x, positive=name == "length") for x in (xs if np.ndim(xs) else [xs] * size)
        )
        for name, xs in given.items()
    )
    return lengths, origins


def shape(num_points: Any, dimension: int) -> tuple[int, ...]:
    """Returns `num_points` as one checked count for each of `dimension` axes."""
    counts = list(num_points) if np.ndim(num_points) else [num_points] * dimension
    if len(counts) != dimension:
        raise ValueError(
            f"num_points must have one number for each of {dimension} axes, not {num_points!r}"
        )
    checked = tuple(count("num_points", n, limits.MIN_POINTS, limits.MAX_POINTS) for n in counts)
    check_size(1, checked)
    return checked


def check_size(fields: int, points: tuple[int, ...]) -> None:
    """Refuses a grid or a batch that is past the limits."""
    if math.prod(points) > limits.MAX_POINTS:
        raise ValueError(f"a grid of {points} is over the limit of {limits.MAX_POINTS} points")
    if fields * math.prod(points) > limits.MAX_BATCH_SAMPLES:
        raise ValueError(
            f"u0 is over the limit of {limits.MAX_BATCH_SAMPLES} samples: split the batch"
        )


def check_output(size: int, remedy: str) -> None:
    """Refuses a result whose `size`, in samples, is over the limit, and suggests `remedy`."""
    if size > limits.MAX_OUTPUT_SAMPLES:
        raise ValueError(
            f"the output would be over the limit of {limits.MAX_OUTPUT_SAMPLES} samples: {remedy}"
        )


def samples(u0: Any, label: str = "u0", dimension: int = 1) -> tuple[np.ndarray, bool]:
    """A checked copy of `u0` as (batch, *grid) in double precision, and whether it was a batch."""
    if np.ma.is_masked(u0):
        raise ValueError(f"{label} has masked samples: fill them in")
    try:
        u = np.asarray(u0)
    except ValueError as error:
        raise ValueError(
            f"{label} is ragged: give every field the same number of samples"
        ) from error
    if u.dtype.kind not in "biufc":
        raise ValueError(
            f"{label} must be an array of numbers, not of {u.dtype}; read_field reads a file"
        )
    if dimension == 1 and u.ndim == 2 and u.shape[1] == 1:
        u = u[:, 0]
    if u.ndim not in (dimension, dimension + 1) or not u.size:
        axes = ["N,", "Nx, Ny", "Nx, Ny, Nz"][dimension - 1]
        raise ValueError(
            f"{label} must have shape ({axes}) or (batch, {axes.rstrip(',')}), not "
            f"{u.shape}; length has one number for each axis"
        )
    points = u.shape[-dimension:]
    if not limits.MIN_POINTS <= min(points) <= max(points) <= limits.MAX_POINTS:
        raise ValueError(
            f"{label} must have from {limits.MIN_POINTS} to {limits.MAX_POINTS} samples on each "
            f"axis of space, but its shape is {u.shape}"
        )
    check_size(u.size // math.prod(points), points)
    if not np.isfinite(u).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(u))[0]))
        raise ValueError(f"{label}[{place}] is NaN or infinite: every sample must be finite")
    double = complex if u.dtype.kind == "c" else float
    return u.reshape(-1, *points).astype(double), u.ndim > dimension


def real_part(u: np.ndarray, equation: str) -> np.ndarray:
    """The real part of `u`, for a real equation; an imaginary part above noise is refused.

    Other solvers often leave a small imaginary part on a real field.
    """
    if np.iscomplexobj(u):
        ratio = np.abs(u.imag).max() / (np.abs(u.real).max() + 1e-300)
        if ratio > _IMAGINARY_NOISE:
            raise ValueError(
                f"u0 is complex, but {equation} needs a real field: pass its real part"
            )
        if ratio > 1e-13:
            message = f"took the real part of u0, whose imaginary part is {ratio:.0e} of it"
            warnings.warn(message, Notice, stacklevel=5)
    return np.ascontiguousarray(u.real)


def repeats_endpoint(u: np.ndarray) -> bool:
    """Whether any of the fields `u`, (batch, N), ends with a copy of its first sample.

    A field that is flat at its ends, as a pulse is, does not count: the copy does it no harm.
    """
    gap = np.abs(u[:, -1] - u[:, 0])
    neighbours = np.minimum(np.abs(u[:, 1] - u[:, 0]), np.abs(u[:, -2] - u[:, -1]))
    close = gap <= 1e-6 * neighbours
    if not close.any():
        return False
    return bool(np.any(close & (neighbours > 1e-9 * np.abs(u - u[:, :1]).max(axis=-1))))
