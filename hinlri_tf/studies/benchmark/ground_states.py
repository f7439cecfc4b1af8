"""A condensate's ground state, beside a split-step script in imaginary time."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.api.stationary import stationary
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.benchmark import race
from hinlri_tf.studies.timing import shortest_times
from hinlri_tf.support.tables import Table

# The script's bias is measured at the step `_PROBE`, after the imaginary time `_SETTLED`.
_PROBE, _SETTLED = 0.02, 10.0
_BIAS = 0.7  # The error that the script's step leaves in its fixed point, over the target.


def _script(
    dimension: int, points: int, length: float, strength: float, dt: float
) -> Iterator[np.ndarray]:
    """Yields the script's normalized field before each step of `dt` in imaginary time.

    Both half steps of the potential take the same density, so the script is of second order.
    """
    x, k = (np.arange(points) / points - 0.5) * length, np.fft.fftfreq(points, length / points)
    squares = sum(axis**2 for axis in np.ix_(*[x] * dimension))
    modes = np.ix_(*[k] * (dimension - 1), k[: points // 2 + 1])
    kinetic = np.exp(-dt / 2 * sum((math.tau * axis) ** 2 for axis in modes))
    u, trap, cell = np.exp(-squares / 2), -dt / 4 * squares, (length / points) ** dimension
    while True:
        u /= math.sqrt(cell * np.einsum("i,i", u.ravel(), u.ravel()))
        yield u
        half = np.exp(trap - dt / 2 * strength * u * u)
        u = half * scipy.fft.irfftn(kinetic * scipy.fft.rfftn(half * u, workers=-1), workers=-1)


def _row(dimension: int, points: int, length: float, strength: float, target: float) -> list[float]:
    """Our error over the target and our seconds, and the script's steps and its seconds."""
    squares = " + ".join(f"{axis}^2" for axis in "xyz"[:dimension])
    equation = f"i*u_t + laplacian(u)/2 = ({squares})/2*u + {strength}*abs(u)^2*u"
    box: dict[str, Any] = {"length": (length,) * dimension, "origin": (-length / 2,) * dimension}
    ours = functools.partial(
        stationary,
        f"exp(-({squares})/2)",
        equation,
        mass=1,
        num_points=(points,) * dimension,
        **box,
    )
    truth = ours(tolerance=target / 1000).u.real
    script = functools.partial(_script, dimension, points, length, strength)

    def after(steps: int, dt: float) -> np.ndarray:
        return next(itertools.islice(script(dt), steps, None))

    bias = relative(after(round(_SETTLED / _PROBE), _PROBE), truth)
    dt = _PROBE * math.sqrt(_BIAS * target / bias)
    fields = itertools.islice(script(dt), round(3 * _SETTLED / dt))
    steps = next(i for i, u in enumerate(fields) if not i % 8 and relative(u, truth) <= target)
    call = functools.partial(ours, tolerance=target)
    spent, theirs = shortest_times([call, functools.partial(after, steps, dt)], 2)
    return [relative(call().u, truth) / target, spent, steps, theirs]


def run(context: Context) -> Report:
    """The race on one grid and from one guess. The script is told its step and when to stop."""
    columns = ["Points", "Target", "Our error / target", "Seconds", "The script's steps"]
    table, bars = Table("Ground states", [*columns, "Its time / ours"]), {}
    cases = context.pick([(2, 128, 20.0, 100.0), (3, 64, 16.0, 200.0)], [(2, 32, 12.0, 10.0)])
    for case, target in itertools.product(cases, context.pick((1e-5, 1e-7), (1e-4,))):
        error, ours, steps, theirs = _row(*case, target)
        name = " x ".join([str(case[1])] * case[0])
        bars[f"{name}, {target:g}"] = theirs / ours
        table.add(name, target, error, ours, steps, theirs / ours)
    return Report([table], race.bar_chart(bars))
