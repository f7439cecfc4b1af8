"""The grid and the step with which a fit solves its windows to a given error."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hinlri_tf.fitting.flows import Flow, Resolution
from hinlri_tf.fitting.windows import Misfit, Window
from hinlri_tf.spectral import Shape, axis_tails, outermost_tails

_PASS_WORK = 3e6  # The most counted work of one pass through all windows.
# The few numbers of points that a fit records its steps for.
_POINTS = sorted(factor * 2**power for factor in (2, 3) for power in range(3, 23))


def needed(
    misfit: Misfit,
    weights: np.ndarray,
    windows: Sequence[Window],
    error: float,
    least: Resolution | None = None,
) -> Resolution:
    """A grid and a step that solve `windows` to a relative `error`, as far as work allows.

    They are no coarser than `least`, and the step is judged on the modes that the misfit counts.
    """
    flow, snapshots = misfit.flow, misfit.flow.snapshots
    k, probes = snapshots.wavenumbers(snapshots.grid), _hardest(flow, windows)
    largest = shape = _largest_shape(flow, misfit.cutoff)
    if not flow.scheme.low_regularity:
        fields = [
            snapshots.without_noise(snapshots.examined[0]),
            *(x.start[None] for x in probes),
        ]
        tails = axis_tails(snapshots.grid, np.concatenate(fields).reshape(-1, k.size))
        shape = _at_least([2 * int(np.sum(x > error)) + 2 for x in tails], largest)
    longest = float(max(np.diff(x.times).max() for x in windows))
    at = Resolution(shape, longest)
    at = Resolution(tuple(map(max, shape, least.shape)), least.dt) if least else at
    ratio = 1.5 if flow.order > 1 else 2.3  # Of the two steps that are compared.
    for attempt in itertools.count():
        finer = at._replace(dt=longest / math.ceil(ratio * math.ceil(longest / at.dt - 1e-9)))
        first, second = (np.concatenate(misfit.solved(x, weights, probes)) for x in (at, finer))
        grid = flow.grid(at.shape)
        distance = np.linalg.norm((first - second) * (snapshots.wavenumbers(grid) <= misfit.cutoff))
        missed = distance / np.linalg.norm(second) / (1 - ratio**-flow.order)
        is_affordable = sum(flow.work(finer, x.times, 0) for x in windows) < _PASS_WORK
        is_coarse = outermost_tails(grid, second.reshape(-1, grid.size)) > 3 * error
        wider = _at_least(list(at.shape + is_coarse), largest)
        if missed < 1 and is_affordable and wider != at.shape:
            at = at._replace(shape=wider)
            continue
        if missed <= error or (not is_affordable and missed < 1):
            return at
        if not is_affordable or (attempt > 6 and not np.isfinite(missed)):
            break
        factor = np.nan_to_num(1.1 * (missed / error) ** (1 / flow.order), nan=3)
        at = at._replace(dt=longest / math.ceil(np.clip(factor, 1.3, 3) * longest / at.dt))
    return finer


def _hardest(flow: Flow, windows: Sequence[Window]) -> list[Window]:
    """The windows with the largest start, the steepest start and the longest interval."""
    k = flow.snapshots.wavenumbers(flow.snapshots.grid)
    sizes = [[np.linalg.norm(x.start * k**power) for x in windows] for power in (0, 1.5)]
    sizes.append([np.diff(x.times).max() for x in windows])
    return [windows[index] for index in np.unique(np.argmax(sizes, 1))]


def _largest_shape(flow: Flow, cutoff: float) -> Shape:
    """The data's points, or fewer if they hold all modes that act on those under `cutoff`."""
    snapshots = flow.snapshots
    k = math.inf if flow.scheme.low_regularity else max(2 * cutoff, snapshots.k_active)
    return _at_least([k * length / math.pi for length in snapshots.system.lengths], snapshots.shape)


def _at_least(counts: Sequence[float], most: Shape) -> Shape:
    """On each axis, the next of `_POINTS` from its count on, but no more than `most`."""
    pairs = zip(counts, most, strict=True)
    return tuple(min(next(n for n in _POINTS if n >= min(x, top)), top) for x, top in pairs)
