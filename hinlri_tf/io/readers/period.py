"""Finds the period from a file's x, which may be rounded and may include both ends."""

import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.support.checks import repeats_endpoint

_END_TOLERANCE = 1e-6  # Two ends count as equal within this fraction of the field's range.


class Period(NamedTuple):
    """The period, and whether the last sample is the first one over again."""

    length: float
    repeats_end: bool


def period(x: np.ndarray, u: np.ndarray, length: float | None) -> Period:
    """The period of fields `u`, (batch, N), at ascending `x`. A given `length` must match `x`."""
    if length is not None:
        return Period(length, repeats_end(x, length))
    (open_length, open_digits), (span, span_digits) = _candidates(x)
    field_range = np.abs(u - u[:, :1]).max(axis=-1)
    equal = bool(np.all(np.abs(u[:, -1] - u[:, 0]) <= _END_TOLERANCE * field_range))
    # Equal ends prove little for a pulse or a symmetric field, so the simpler period decides.
    repeats = equal and (
        span_digits < open_digits or (span_digits == open_digits and repeats_endpoint(u))
    )
    return Period(span if repeats else open_length, repeats)


def repeats_end(x: np.ndarray, length: float) -> bool:
    """Whether ascending `x` hold both ends of the period `length`, which must match them."""
    spacing, uncertainty = _spacing(x)
    (open_length, _), (span, _) = _candidates(x)
    for candidate, repeats in ((open_length, False), (span, True)):
        if abs(length - candidate) <= min(spacing / 4, uncertainty + 1e-4 * length):
            return repeats
    raise ValueError(
        f"length={length:g} disagrees with x, which gives {open_length:g}: leave length out"
    )


def length_of(x: np.ndarray) -> float:
    """The period of equally spaced points `x` that leave out the right end."""
    return _candidates(x)[0][0]


def _candidates(x: np.ndarray) -> list[tuple[float, int]]:
    """The `_simplest` period if `x` leave out the right end, and the one if they include it."""
    spacing, uncertainty = _spacing(x)
    return [_simplest(spacing * count, uncertainty) for count in (x.size, x.size - 1)]


def _spacing(x: np.ndarray) -> tuple[float, float]:
    """The least-squares spacing of `x`, and the uncertainty of a length computed from it."""
    index = np.arange(x.size) - (x.size - 1) / 2
    spacing = float(index @ (x - x.mean()) / (index @ index))
    misfit = np.abs(x - x.mean() - spacing * index)
    if not spacing > 1e-150 or misfit.max() > min(spacing / 5, _rounding(x)):
        gaps = np.diff(x)
        worst = int(np.argmax(np.abs(gaps - np.median(gaps))))
        raise ValueError(
            "x is uneven: "
            f"it steps by {gaps[worst]:.6g} from {x[worst]:.6g} (data row {worst + 1}), "
            f"but mostly by {np.median(gaps):.6g}; resample the field at equally spaced points"
        )
    return spacing, float(2 * misfit.max() + 32 * np.spacing(np.abs(x).max()))


def _rounding(x: np.ndarray) -> float:
    """How far rounding to its printed digits, or to float32, may have moved a value of `x`."""
    largest = float(np.abs(x).max())
    coarse = x[np.abs(x) >= 10.0 ** math.floor(math.log10(largest))]
    coarse = np.concatenate([coarse, np.sort(np.abs(x))[-4:]]) if coarse.size < 2 else coarse
    for decimals in range(-math.floor(math.log10(largest)), 7 - math.floor(math.log10(largest))):
        if np.allclose(coarse.round(decimals), coarse, rtol=1e-13, atol=0):
            return max(0.75 * 10.0**-decimals, 2e-7 * largest)
    return 2e-7 * largest


def _simplest(value: float, uncertainty: float) -> tuple[float, int]:
    """The shortest decimal or multiple of pi within `uncertainty` of `value`, and its digits.

    Rough solutions are very sensitive to the period, so 6.2832 must be read as 2 pi.
    """
    for digits in range(1, 16):
        for unit in (1.0, math.pi):
            candidate = float(f"{value / unit:.{digits}g}") * unit
            if abs(candidate - value) <= uncertainty and (unit == 1 or digits <= 3):
                return candidate, digits
    return value, 16
