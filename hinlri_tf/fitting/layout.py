"""Where a fit's windows lie in its data, what they start from, and what is unknown of that."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hinlri_tf.fitting.snapshots import Snapshots
from hinlri_tf.fitting.windows import Window
from hinlri_tf.spectral import Box

_MOST_DIRECTIONS, _MOST_ENTRIES = 600, 3e7  # Of a window's start, and of the Jacobian of a window.


class Start(NamedTuple):
    """Initial fields that the caller knows: their time, and their modes (runs, unknowns, modes)."""

    time: float
    modes: np.ndarray


class Layout:
    """Makes the windows of the data in `snapshots`.

    Attributes:
      estimated: By run, the first fields as fitted so far, where the data do not give them.
    """

    def __init__(self, snapshots: Snapshots, start: Start | None) -> None:
        self.snapshots, self.start, self.estimated = snapshots, start, dict[int, np.ndarray]()

    def window(self, run: int, first: int, last: int, is_free: bool = False) -> Window:
        """The window of a run from its snapshot `first` to `last`. From -1, it starts at `u0`.

        Its start is an unknown if `is_free`, and always if the data do not give it.
        """
        snapshots, times = self.snapshots, self.snapshots.runs[run].times
        none = np.zeros((0, len(snapshots.system.unknowns), snapshots.grid.size), complex)
        if self.start and (first < 0 or times[first] == self.start.time):
            later = range(int(times.searchsorted(self.start.time, "right")), last + 1)
            modes = self.start.modes[run % len(self.start.modes)]
            return Window(run, np.append(self.start.time, times[later]), later, modes, none)
        estimate = snapshots.at(run, first)
        modes = snapshots.without_noise(estimate.modes)
        if estimate.is_reliable and not is_free:
            return Window(run, times[first : last + 1], range(first + 1, last + 1), modes, none)
        k = snapshots.wavenumbers(snapshots.grid)
        count = int(snapshots.grid.multiplicity @ (k <= snapshots.k_above(1e-12)))
        if estimate.waves:
            count = int(1.3 * estimate.waves) + 4 if estimate.is_reliable else max(count, 48)
            if snapshots.k_signal < math.inf:  # Noise that is not fitted would pass for fast waves.
                every = np.sort(snapshots.wavenumbers(Box.of(snapshots.shape, False)))
                modes = modes * (k <= every[min(count, every.size) - 2])
        rows = (last + 1 - first) * math.prod(snapshots.shape) * len(modes)
        most = min(_MOST_DIRECTIONS, _MOST_ENTRIES / rows)
        modes = modes if estimate.is_reliable else self.estimated.get(run, modes)
        return Window(
            run,
            times[first : last + 1],
            range(first, last + 1),
            modes,
            self._directions(count, most),
        )

    def _directions(self, count: int, most: float) -> np.ndarray:
        """The changes of a start by the `count` longest plane waves, up to `most` in all."""
        snapshots, names = self.snapshots, self.snapshots.system.names
        units = [
            (i, z) for i, name in enumerate(names) for z in (1, 1j)[: 2 - (name in snapshots.real)]
        ]
        waves = snapshots.modes_of(
            snapshots.plane_waves(max(1, min(count, int(most / len(units)))))
        )
        found = np.zeros((len(units), len(waves), len(names), waves.shape[1]), complex)
        for block, (row, unit) in zip(found, units, strict=True):
            block[:, row] = unit * waves
        return found.reshape(-1, *found.shape[2:])

    def spans(self, length: int, are_apart: bool = False) -> Iterator[tuple[int, int, int]]:
        """The run and both ends of each window of `length` intervals. Ends are shared or apart."""
        for run, series in enumerate(self.snapshots.runs):
            first = -1 if self.start and self.start.time < series.times[0] else 0
            end = series.times.size - 1
            while first < end:
                last = min(first + length, end)
                last = end if are_apart and last == end - 1 else last
                yield run, first, last
                later = range(last + are_apart, end)
                first = next((i for i in later if self.snapshots.at(run, i).is_reliable), end)

    def duration(self, run: int, first: int, last: int) -> float:
        """The time that a window of `spans` lasts."""
        times = self.snapshots.runs[run].times
        return float(times[last] - (self.start.time if self.start and first < 0 else times[first]))

    def first_length(self) -> int:
        """The fewest intervals in which the fields change by a tenth, and so by more than noise."""
        series = self.snapshots.runs[0]
        name = next(iter(self.snapshots.measured))
        x, length = series.values[name].reshape(series.times.size, -1), 1
        spread = np.nanmean(np.abs(x - np.nanmean(x)) ** 2)
        while 4 * length < len(x):
            changes = np.abs(x[length:] - x[:-length]) ** 2
            if np.isnan(changes).all() or np.nanmean(changes) > 0.01 * spread:
                break
            length = math.ceil(1.4 * length)
        return length
