"""Checks of what a caller passes to the solver. Each error names the argument and the remedy."""

import math
import numbers
from typing import Any

import numpy as np

from hinlri_tf import limits
from hinlri_tf.equations import Equation

_SNUG = 1e-12  # A step that fits its interval this closely counts as dividing it.


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite real number, from a Python, NumPy or TensorFlow scalar."""
    array = np.asarray(value)
    if (
        array.shape != ()
        or not (array.dtype.kind in "iuf" or isinstance(value, numbers.Rational))
        or isinstance(value, bool)
    ):
        raise ValueError(f"{name} must be a real number, not {value!r}")
    result = float(array)
    if not math.isfinite(result) or (positive and result <= 0):
        raise ValueError(f"{name} must be a finite{' positive' * positive} number, not {value}")
    return result


def count(name: str, value: Any, low: int, high: int) -> int:
    """A whole number within bounds."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not low <= int(value) <= high
    ):
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def samples(u0: Any, equation: Equation) -> tuple[np.ndarray, bool]:
    """The fields as (batch, N) in double precision, and whether the caller gave a batch."""
    if np.ma.is_masked(u0):
        raise ValueError("u0 has masked samples: fill them in")
    try:
        u = np.asarray(u0)
    except ValueError as error:
        raise ValueError("u0 is ragged: give every field the same number of samples") from error
    if u.dtype.kind not in "biufc":
        raise ValueError(
            f"u0 must be an array of numbers, not of {u.dtype}; read_field reads a file"
        )
    if u.ndim == 2 and u.shape[1] == 1:
        u = u[:, 0]
    if u.ndim not in (1, 2) or not u.size:
        raise ValueError(f"u0 must have shape (N,) or (batch, N), not {u.shape}")
    if not limits.MIN_POINTS <= u.shape[-1] <= limits.MAX_POINTS:
        raise ValueError(
            f"u0 must have from {limits.MIN_POINTS} to {limits.MAX_POINTS} samples on its last "
            f"axis, but its shape is {u.shape}"
        )
    if u.size > limits.MAX_BATCH_SAMPLES:
        raise ValueError(
            f"u0 is over the limit of {limits.MAX_BATCH_SAMPLES} samples: split the batch"
        )
    if not np.isfinite(u).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(u))[0]))
        raise ValueError(f"u0[{place}] is NaN or infinite: every sample must be finite")
    if equation.real and u.dtype.kind == "c":
        if np.abs(u.imag).max() > 100 * np.finfo(u.dtype).eps * np.abs(u.real).max():
            raise ValueError(
                f"u0 is complex, but {equation.name} needs a real field: pass its real part"
            )
        u = u.real
    return np.atleast_2d(u).astype(equation.dtype), u.ndim == 2


def times(t_final: float, snapshots: Any, samples_per_time: int) -> np.ndarray:
    """The saved times, from their number or from a list of them. The ends are always included."""
    if np.ndim(snapshots) == 0:
        saved = np.linspace(0.0, t_final, count("snapshots", snapshots, 2, limits.MAX_SNAPSHOTS))
    else:
        count("the number of snapshots", len(snapshots), 0, limits.MAX_SNAPSHOTS)
        listed = np.array([number("each of snapshots", t) for t in snapshots])
        gaps = np.diff([0.0, *listed, t_final]) * math.copysign(1, t_final)
        if (gaps < 0).any() or (gaps[1:-1] == 0).any():
            raise ValueError(
                "snapshots must be a count, or distinct times in order from 0 to t_final"
            )
        saved = np.array([0.0, *listed[(listed != 0) & (listed != t_final)], t_final])
    if saved.size * samples_per_time > limits.MAX_OUTPUT_SAMPLES:
        raise ValueError(
            f"the output would be over the limit of {limits.MAX_OUTPUT_SAMPLES} samples: "
            "ask for fewer snapshots, or split the batch"
        )
    return saved


def schedule(saved: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The number and the length of the steps between each two saved times.

    Steps shrink evenly until they divide the interval. A `dt` that does so already is kept to
    the last bit, since rough solutions are sensitive to the time.
    """
    spans = np.abs(np.diff(saved))
    if spans.sum() > limits.MAX_STEPS * dt:
        raise ValueError(
            f"dt={dt:g} needs more than the limit of {limits.MAX_STEPS:g} steps: lengthen it"
        )
    slack = 4 * np.spacing(np.abs(saved[1:]))
    counts = np.maximum(np.ceil((spans - slack) / dt * (1 - _SNUG)), spans > 0).astype(int)
    return counts, np.where(np.abs(counts * dt - spans) <= slack, dt, spans / np.maximum(counts, 1))
