"""The measurements of a fit: runs of samples on one grid, in which NaN was not measured."""

import pathlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.io.readers import period
from hinlri_tf.language.values import AXES
from hinlri_tf.spectral import Shape
from hinlri_tf.support import limits

_TIME_NAMES = ("t", "tt", "time", "times")
_ROUND_OFF = 1e-9  # A smaller imaginary part, relative to the samples, is dropped.


class Series(NamedTuple):
    """One run.

    Attributes:
      times: The times of its snapshots, in rising order.
      values: The samples of each measured quantity, as (times, *grid).
    """

    times: np.ndarray
    values: dict[str, np.ndarray]

    @property
    def shape(self) -> Shape:
        """The number of points on each axis."""
        return next(iter(self.values.values())).shape[1:]

    def until(self, stop: int) -> "Series":
        """The run without the snapshots from the index `stop` on."""
        return Series(self.times[:stop], {name: x[:stop] for name, x in self.values.items()})


def box_in(arrays: Mapping[str, Any], length: Any) -> dict[str, Any]:
    """The `length` and `origin` from the coordinates among `arrays`; empty if there are none."""
    axes = [np.ravel(arrays[name]).astype(float) for name in AXES if name in arrays]
    if not axes:
        return {}
    lengths = [period.length_of(x) for x in axes]
    if length is not None and np.size(length) in (1, len(axes)):
        spans = [np.ptp(x) for x in axes]
        if np.allclose(length, lengths, 1e-4, 0) or np.allclose(length, spans, 1e-4, 0):
            lengths = np.broadcast_to(length, len(axes)).tolist()
        else:
            raise ValueError(f"length={length} disagrees with the data's {lengths}: leave it out")
    return {"length": lengths, "origin": [float(x[0]) for x in axes]}


def runs_in(
    arrays: Mapping[str, Any], names: Sequence[str], lengths: Sequence[float], is_matlab: bool
) -> list[Series]:
    """The runs among named `arrays`, with those of the quantities `names` that are there.

    One array of another name stands for the first of `names`. The axis of time may come last, as
    it does by default in a file that `is_matlab`. A repeated right end of the box is dropped.
    """
    key = next((name for name in _TIME_NAMES if name in arrays), None)
    if key is None:
        raise ValueError(f"the data need their times as t, but have only {', '.join(arrays)}")
    times = np.ravel(_numbers(key, arrays[key]))
    if times.size < 1 or np.iscomplexobj(times) or not np.all(np.diff(times, prepend=-np.inf) > 0):
        raise ValueError("the data's times t must be real numbers in rising order")
    found = {name: arrays[name] for name in names if name in arrays}
    others = [k for k, x in arrays.items() if k not in (key, *AXES) and times.size in np.shape(x)]
    others = [name for name in others if np.ndim(np.squeeze(arrays[name])) > len(lengths)]
    if not found and len(others) != 1:
        raise ValueError(
            f"the data need an array named {' or '.join(names)}, but have {', '.join(arrays)}: "
            "name the fields as in the equation, or say in measured what the names are"
        )
    values = {}
    for name, given in (found or {names[0]: arrays[others[0]]}).items():
        x = _with_time_first(name, _numbers(name, given), times.size, len(lengths), is_matlab)
        for index, (axis, length) in enumerate(zip(AXES, lengths, strict=False)):
            if axis in arrays and np.size(arrays[axis]) != x.shape[2 + index]:
                raise ValueError(
                    f"{name} has {x.shape[2 + index]} points along {axis}, unlike {axis}"
                )
            if axis in arrays and abs(np.ptp(arrays[axis]) / length - 1) < 1e-4:
                x = np.delete(x, -1, 2 + index)
        values[name] = x
    if len({x.shape for x in values.values()}) > 1:
        raise ValueError(f"{' and '.join(values)} must have one shape: mark gaps with NaN")
    runs = [dict(zip(values, each, strict=True)) for each in zip(*values.values(), strict=True)]
    return [_without_empty_times(Series(times, run)) for run in runs]


def _numbers(name: str, given: Any) -> np.ndarray:
    x = np.ma.filled(given, np.nan) if np.ma.is_masked(given) else np.asarray(given)
    if x.dtype.kind not in "biufc" or np.isinf(x).any() or x.size > limits.MAX_OUTPUT_SAMPLES:
        raise ValueError(f"{name} must be finite numbers, with NaN where nothing was measured")
    size = np.abs(np.nan_to_num(x)).max(initial=0)
    is_real = np.abs(np.nan_to_num(x.imag)).max(initial=0) <= _ROUND_OFF * size
    return np.array(x.real, float) if is_real else np.array(x, complex)


def _with_time_first(
    name: str, x: np.ndarray, times: int, dimension: int, is_matlab: bool
) -> np.ndarray:
    """Samples as (runs, times, *grid)."""
    x = x[None] if x.ndim == dimension + 1 else x
    if x.ndim != dimension + 2 or times not in (x.shape[1], x.shape[-1]):
        raise ValueError(
            f"{name} must have the shape (times, *grid) or (runs, times, *grid) with {times} times "
            f"and {dimension} axes in space, not {x.shape[x.shape[0] == 1 :]}. In two or three "
            "dimensions, give length one number for each axis"
        )
    is_last = x.shape[-1] == times and (is_matlab or x.shape[1] != times)
    return np.ascontiguousarray(np.moveaxis(x, -1, 1) if is_last else x)


def _without_empty_times(run: Series) -> Series:
    is_measured = [~np.isnan(x).reshape(len(x), -1).all(1) for x in run.values.values()]
    kept = np.any(is_measured, 0)
    return Series(run.times[kept], {name: x[kept] for name, x in run.values.items()})


def arrays_in(path: pathlib.Path) -> dict[str, np.ndarray]:
    """The named arrays of a NumPy, MATLAB or HDF5 file."""
    from hinlri_tf.io.readers import array_files

    try:
        if path.suffix.lower() not in array_files.READERS:
            raise ValueError(f"use .nc or one of {', '.join(array_files.READERS)}")
        if not path.is_file():
            raise ValueError("there is no such file")
        return array_files.read(path)[0]
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from error
