"""A Brownian path for each mode, which runs with any steps can share. See docs/many_runs.md.

For a rate r, the path gives X(a, b) = integral from a to b of exp(r (b - s)) dW(s), over each step.
It is drawn from the top down, as Levy constructed it: first X over the whole run, and then X over
the halves of each stretch, given X over the stretch. So shorter steps only add detail to a path.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from hinlri_tf.engines.native.control import Stream
from hinlri_tf.engines.native.program import Program, Row
from hinlri_tf.engines.native.recorded import pointwise
from hinlri_tf.spectral import Tensor, cis, ops
from hinlri_tf.support import cores, scratch

# Each rate has this fraction of the variance to itself, since two close rates would otherwise have
# a covariance that round-off makes singular.
_OWN_VARIANCE = 1e-12
_KEPT_ENTRIES = 2**23  # About how many entries of matrices are cached for one set of rates.


class Level(NamedTuple):
    """The stretches at one depth of a `Tree` that are split in two.

    Attributes:
      numbers: Each stretch's number. The whole run is 1, and the halves of n are 2 n and 2 n + 1.
      groups: For each pair of durations of the halves, which stretches have them.
      split: Which of the halves, in order, are split at the next depth.
      steps: Which of the halves are wanted steps.
      places: The place of each of those among all wanted steps.
    """

    numbers: np.ndarray
    groups: dict[tuple[float, float], np.ndarray]
    split: np.ndarray | slice
    steps: np.ndarray | slice
    places: np.ndarray | slice


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Rising `indices` as a slice if they have no gap, so that they pick without a copy."""
    first = int(indices[0]) if indices.size else 0
    has_gap = indices.size and indices[-1] - first >= indices.size
    return indices if has_gap else slice(first, first + indices.size)


class Tree:
    """The halving of a run's intervals, of the durations `spans`, down to their `counts` of steps.

    Whole intervals are parted first, and a count's odd factor before its factors of 2. So the path
    at the ends of the intervals is the same for any counts, and everywhere if they are doubled.
    """

    def __init__(self, spans: tuple[float, ...], counts: tuple[int, ...]) -> None:
        self._counts, self._ends = np.array(counts), np.cumsum([0, *counts])
        self._spans, self._times = np.array(spans), np.cumsum([0, *spans])
        self._is_even = np.ptp(spans) <= 1e-13 * self._times[-1]
        if self._is_even:  # Then few durations occur, whatever the round-off in the times.
            self._spans[:] = self._times[-1] / len(spans)
        self.duration = float(self._durations(self._ends[:1], self._ends[-1:])[0])
        self.levels = functools.lru_cache(maxsize=64)(self._levels)

    def _intervals(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For stretches from step `low` to step `high`, their first interval and the one after."""
        return self._ends.searchsorted(low, "right") - 1, self._ends.searchsorted(high)

    def _durations(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        first, stop = self._intervals(low, high)
        within = (high - low) / self._counts[first] * self._spans[first]
        whole = self._times[stop] - self._times[first]
        return np.where(
            stop - first > 1, (stop - first) * self._spans[0] if self._is_even else whole, within
        )

    def _middles(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        first, stop = self._intervals(low, high)
        steps, unit = high - low, self._counts[first] & -self._counts[first]  # A power of 2.
        within = low + np.where(steps > unit, (steps // unit + 1) // 2 * unit, steps // 2)
        return np.where(stop - first > 1, self._ends[(first + stop + 1) // 2], within)

    def _levels(self, first: int, stop: int) -> list[Level]:
        """The splits that lead to the steps from the index `first` to before `stop`."""
        low, high, numbers, levels = self._ends[:1], self._ends[-1:], np.ones(1), []
        while low.size and self._ends[-1] > 1:
            middle = self._middles(low, high)
            halves = self._durations(low, middle) + 1j * self._durations(middle, high)
            groups = {(x.real, x.imag): np.flatnonzero(halves == x) for x in np.unique(halves)}
            low, high = np.stack([low, middle], 1).ravel(), np.stack([middle, high], 1).ravel()
            is_wanted = (high > first) & (low < stop)
            steps, split = (
                np.flatnonzero(is_wanted & x) for x in (high == low + 1, high > low + 1)
            )
            levels.append(
                Level(numbers, groups, *map(_as_slice, (split, steps, low[steps] - first)))
            )
            low, high, numbers = low[split], high[split], 2 * numbers[split // 2] + split % 2
        return levels


tree = functools.lru_cache(maxsize=16)(Tree)  # So that members with the same steps share one.


class Bridge:
    """Splits X over a stretch into X over its halves, for `rates` (count, modes) with no growth.

    All rates of a mode follow one W. With E = exp(r h2), the halves obey X = E X1 + X2, and have
    the covariances C(h1) and C(h2). Given X, the first half is K X + S z for standard normal z.
    If (X, X1) has a covariance with the Cholesky factor [[A, 0], [B, S]], then K = B / A.
    """

    def __init__(self, rates: np.ndarray) -> None:
        self.rates, self.size = rates, rates.size
        kept = int(np.clip(_KEPT_ENTRIES / (len(rates) * rates.size), 4, 256))
        self._matrices = functools.lru_cache(maxsize=kept)(self._matrices_for)

    def _covariance(self, duration: float) -> np.ndarray:
        """C, as (modes, count, count): the integral of exp((r_a + conj r_b) s) over `duration`."""
        z = duration * (self.rates.T[:, :, None] + self.rates.T[:, None].conj())
        is_zero = np.abs(z) < 1e-100
        means = np.where(is_zero, 1, np.expm1(z) / np.where(is_zero, 1, z))
        return np.asarray(duration * means * (1 + _OWN_VARIANCE * np.eye(len(self.rates))))

    def _matrices_for(self, first: float, second: float) -> list[np.ndarray]:
        """K, S and E as flat rows. With no `second` half, X1 is drawn freely."""
        flow, own, count = np.exp(second * self.rates.T), self._covariance(first), len(self.rates)
        shared = own * flow.conj()[:, None] * bool(second)
        factor = _cholesky(np.block([[self._covariance(first + second), 0 * own], [shared, own]]))
        whole, gain = factor[:, :count, :count], factor[:, count:, :count].copy()
        for j in reversed(range(count)):  # Back substitution.
            gain[..., j] /= whole[:, j, j, None]
            gain[..., :j] -= gain[..., j, None] * whole[:, None, j, :j]
        return [np.moveaxis(x, 0, -1).ravel() for x in (gain, factor[:, count:, count:], flow)]

    def split(
        self,
        x: Tensor,
        numbers: Tensor,
        keys: list[float],
        durations: tuple[float, float],
        out: Tensor,
    ) -> None:
        """Writes the halves of the rows `x` into `out` (stretches, 2, size).

        The stretches' `numbers` and the path's two `keys` fix the random numbers.
        """
        with cores.exclusive():
            program = _splitting(*self.rates.shape)
        program(len(x), out, x, numbers, *keys, *self._matrices(*durations))


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """The Cholesky factors, from the lower triangles. Unlike NumPy's, it takes a pivot of 0."""
    left, factor = matrices.copy(), np.zeros_like(matrices)
    for j in range(matrices.shape[-1]):
        pivot = np.maximum(left[:, j, j].real, 1e-16 * matrices[:, j, j].real)
        left[:, j, j] = pivot
        factor[:, j:, j] = column = left[:, j:, j] / np.sqrt(pivot)[:, None]
        left[:, j:, j:] -= column[:, :, None] * column.conj()[:, None]
    return factor


@functools.lru_cache(maxsize=8)
def _splitting(count: int, modes: int) -> Program:
    """The native program of `Bridge.split`. Box and Muller's formula gives the normal numbers."""

    def times(matrix: Tensor, vector: Tensor) -> Tensor:
        entries, parts = ops.split(matrix, count**2, -1), ops.split(vector, count, -1)
        rows = [sum(entries[a * count + b] * parts[b] for b in range(count)) for a in range(count)]
        return ops.concat(rows, -1)

    def each(left: Tensor, out: Stream, given: Stream, numbers: Stream, *rows: Tensor) -> Tensor:
        *keys, gain, spread, flow = rows
        counters = np.arange(1.0, 1 + 2 * size).reshape(2, 1, size)

        def one(left: Tensor) -> list[Tensor]:
            x, key = given.read(), numbers.read()
            for part in keys:
                key = pointwise("uniform", key, part)
            radius = ops.sqrt(pointwise("exponential", counters[0], key))
            normal = radius * cis(math.tau * pointwise("uniform", counters[1], key))
            first = times(gain, x) + times(spread, normal)
            out.write(first)
            out.write(x - flow * first)
            return [left - 1]

        return ops.while_loop(lambda left: left > 0, one, [left])

    size = count * modes
    streams = [*[Row(size, is_complex=True, streamed=True)] * 2, Row(streamed=True)]
    matrices = [Row(entries * size, is_complex=True) for entries in (count, count, 1)]
    return Program(each, [Row(), *streams, Row(), Row(), *matrices])


class Path:
    """One draw of complex Brownian motions with <|W(t)|^2> = t, which the `seed` fixes."""

    def __init__(self, steps: Tree, bridge: Bridge, seed: np.random.SeedSequence) -> None:
        self._tree, self._bridge = steps, bridge
        self._keys = (seed.generate_state(2, np.uint64) >> 11).astype(float).tolist()
        self._kept: dict[int, tuple[int, np.ndarray]] = {}  # By depth, the last split and halves.
        nothing = np.zeros((1, bridge.size), complex)
        halves = np.empty((1, 2, bridge.size), complex)
        bridge.split(nothing, np.zeros(1), self._keys, (steps.duration, 0.0), halves)
        self._whole = halves[:, 0]

    def over(self, first: int, stop: int) -> np.ndarray:
        """X over the steps from the index `first` to before `stop`, as (steps, rates, modes).

        The array is valid until the thread's next call.
        """
        x, size = self._whole, self._bridge.size
        out = scratch.array("steps", (stop - first, size))
        out[0] = x[0]  # This is the answer for a run of one step.
        for depth, level in enumerate(self._tree.levels(first, stop)):
            halves = self._halves(depth, level, x).reshape(-1, size)
            x, steps = halves[level.split], halves[level.steps]
            if len(steps) == len(out):
                out = steps
            else:
                out[level.places] = steps
        return out.reshape(len(out), *self._bridge.rates.shape)

    def _halves(self, depth: int, level: Level, x: np.ndarray) -> np.ndarray:
        number, kept = self._kept.get(depth, (0, x))
        halves = scratch.array(f"halves {depth % 2}", (len(x), 2, x.shape[1]))
        if len(x) == 1 and level.numbers[0] == number:
            halves[:] = kept
            return halves
        for durations, some in level.groups.items():
            if some.size == len(x):
                self._bridge.split(x, level.numbers, self._keys, durations, halves)
            else:
                part = scratch.array("some halves", (some.size, *halves.shape[1:]))
                self._bridge.split(x[some], level.numbers[some], self._keys, durations, part)
                halves[some] = part
        self._kept[depth] = int(level.numbers[-1]), halves[-1:].copy()
        return halves
