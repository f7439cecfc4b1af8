"""A user's Fourier multiplier on a grid, with its limit wherever its formula gives 0/0."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# A limit is approached from these directions, at these distances in spacings of the modes.
_DIRECTIONS = np.array([[1.0, 0.6, 0.3], [-1.0, -0.6, -0.3], [-0.4, 1.0, -0.7]])
_DISTANCES = 0.5 ** np.arange(1, 17)
_EXTRAPOLATIONS = 5  # Each Richardson extrapolation removes one power of the distance.
_AGREEMENT = 1e-6  # How well estimates of a limit must agree, relative to the values nearby.


def evaluated(
    name: str, function: Callable[..., Any], k: Sequence[np.ndarray], spacings: Sequence[float]
) -> np.ndarray:
    """The operator's `function` at the wavenumbers `k` of each axis, which are `spacings` apart."""

    def at(wavenumbers: Sequence[np.ndarray]) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(function(*wavenumbers))
            return np.broadcast_to(found, wavenumbers[0].shape).astype(complex)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"operator {name} must take {len(k)} array(s) of wavenumbers, and give "
                f"an array of numbers of their shape: {error}"
            ) from error

    k = np.broadcast_arrays(*k)
    values = at(k)
    if (is_undefined := np.isnan(values)).any():
        offsets = _DIRECTIONS.T[: len(k), :, None, None] * _DISTANCES[:, None]
        near = [x[is_undefined] + h * dk for x, h, dk in zip(k, offsets, spacings, strict=True)]
        values[is_undefined] = _limits(at([x.ravel() for x in near]).reshape(near[0].shape))
    if not np.isfinite(values).all():
        where = ", ".join(f"{x[~np.isfinite(values)][0]:g}" for x in k)
        raise ValueError(
            f"operator {name} is NaN or infinite at k = {where}, and has no limit there: "
            "give it a value, as with numpy.where"
        )
    return values if values.imag.any() else values.real


def _limits(values: np.ndarray) -> np.ndarray:
    """Extrapolates `values` (directions, distances, modes) to distance 0; NaN where in doubt."""
    with np.errstate(all="ignore"):
        allowed = _AGREEMENT * np.abs(values[:, :2]).max((0, 1))
        for power in range(1, _EXTRAPOLATIONS + 1):
            values = values[:, 1:] + np.diff(values, axis=1) / (2**power - 1)
        # The distance at which the extrapolations agree best, before round-off takes over.
        doubts = np.maximum(np.abs(np.diff(values, axis=1)), np.abs(values - values[0])[:, 1:])
        doubts = np.nan_to_num(doubts.max(0), nan=np.inf)
        best = np.take_along_axis(values[:2, 1:].mean(0), doubts.argmin(0)[None], 0)[0]
        return np.where(doubts.min(0) <= allowed, best, np.nan)
