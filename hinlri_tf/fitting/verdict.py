"""How far a finished fit can be trusted: its errors, its misfit on other data, and its warnings."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from hinlri_tf.fitting.data import Series
from hinlri_tf.fitting.layout import Layout, Start
from hinlri_tf.fitting.snapshots import Snapshots
from hinlri_tf.fitting.stages import Fitting, Stage

_HELD_OUT = 8  # One in so many runs or times is not fitted.
_FAILED, _POOR = 0.3, 0.02  # The misfits that draw a warning always, and if they are not noise.
_SMOOTH = 0.5  # Misses whose neighbours are more correlated than this are not noise.
_CHANCE = 4.0  # A lesser correlation counts from so many standard deviations of independent noise.
_SHOWN_TIMES, _SHOWN_POINTS = 200, 512


class Verdict(NamedTuple):
    """The attributes of a `Fit` that judge it, its warnings, and the samples for its picture."""

    errors: dict[str, float]
    misfit: float
    held_out: float | None
    warnings: list[str]
    shown: dict[str, Any]


def fitted_part(snapshots: Snapshots, start: Start | None) -> list[Series]:
    """The data without the last runs, if those can be started; or else without the last times."""
    runs = snapshots.runs
    if len(runs) >= 4 and (start or snapshots.at(len(runs) - 1, 0).is_reliable):
        return runs[: -max(1, len(runs) // _HELD_OUT)]
    return [run.until(run.times.size - run.times.size // _HELD_OUT) for run in runs]


def of(fitting: Fitting, last: Stage, everything: Snapshots) -> Verdict:
    """The verdict on a fit whose `last` stage is done. `everything` has the held-out data too."""
    shown = _shown(last)
    smooth = _smooth_fraction(shown["model"] - shown["data"])
    errors, messages = _errors(fitting, last, smooth)
    fitted, layout = fitting.snapshots.runs, Layout(everything, fitting.layout.start)
    everything.k_signal = fitting.snapshots.k_signal
    later = []
    for run, series in enumerate(everything.runs):
        first, end = fitted[run].times.size if run < len(fitted) else 0, series.times.size - 1
        before = [x for x in last.windows if x.run == run]
        if not first:
            later.append(layout.window(run, -1 if layout.start else 0, end))
        elif first <= end and before:  # The run's last window goes on.
            times = np.append(before[-1].times, series.times[before[-1].compared[-1] + 1 :])
            later.append(before[-1]._replace(times=times, compared=range(first, end + 1)))
    held_out = (
        fitting.stage(later, max(0.1 * last.size, 1e-10), data=everything).size if later else None
    )
    if last.size > _FAILED or (last.size > _POOR and smooth > _SMOOTH):
        messages.append(
            f"the fit has failed to follow the data: its misfit of {last.size:.1e} is more than "
            "noise. The guesses may be too far off, or the equation may lack a term, which an "
            'unknown "function" or "operator" can stand for'
        )
    elif held_out is not None and not held_out < max(_FAILED, 3 * last.size):
        messages.append(
            f"the model follows the data that it was fitted to, but is off by {held_out:.1e} "
            "on those that were held out. It may lack data, or the runs may be chaotic"
        )
    return Verdict(errors, last.size, held_out, messages, shown)


def _smooth_fraction(misses: np.ndarray) -> float:
    """The fraction of the power of `misses`, as (times, points), that is smooth in x.

    Independent noise is unrelated from one sample to the next, while a wrong model's misses are
    smooth, and so is filtered noise. So this is the correlation of neighbours, unless it is
    slight and chance could give as much.
    """
    is_known = np.isfinite(misses[:, 1:] * misses[:, :-1])
    left, right = misses[:, :-1][is_known], misses[:, 1:][is_known]
    products = (left * right.conj()).real
    power = float(np.linalg.norm(left) * np.linalg.norm(right))
    least = min(_CHANCE * float(np.linalg.norm(products)), _SMOOTH * power)
    return float(products.sum() / power) if products.sum() > least else 0.0


def _errors(fitting: Fitting, last: Stage, smooth: float) -> tuple[dict[str, float], list[str]]:
    """Each number's standard error, and a warning for those that the data do not determine.

    `smooth` is the fraction of the squared misfit that is smooth.
    """
    unknowns = fitting.unknowns
    numbers = {
        name: unknowns.slices[name].start for name in unknowns.of_kind(float, fitting.weights)
    }
    if not numbers:
        return {}, []
    # What shorter steps would change is an error too.
    finer = dataclasses.replace(last, fine=last.fine._replace(dt=last.fine.dt / 1.5))
    problem = fitting.linearized(fitting.evaluated(finer, fitting.weights, last.windows))
    copies = fitting.snapshots.system.boundary.copies  # A mirror image is no new measurement.
    errors = np.hypot(problem.errors(smooth, copies), problem.step(0.0)[0] - fitting.weights)
    found, messages = {name: float(errors[index]) for name, index in numbers.items()}, []
    for name, index in numbers.items():
        if (partners := problem.partners(index)).size:
            names = [
                k
                for k, x in unknowns.slices.items()
                if any(x.start <= i < x.stop for i in partners)
            ]
            found[name] = math.inf
            messages.append(
                f"the data cannot tell {' and '.join(names)} apart: give one, or add other runs"
                if names[1:]
                else f"the data do not determine {name}: give it, or add other runs"
            )
    return found, list(dict.fromkeys(messages))


def _shown(last: Stage) -> dict[str, Any]:
    """The first quantity of the first run along a line in x, as measured and as modelled."""
    misfit, name = last.misfit, next(iter(last.misfit.snapshots.measured))
    snapshots, grid = misfit.snapshots, misfit.flow.grid(last.fine.shape)
    series = snapshots.runs[last.windows[0].run]
    data = series.values[name]
    model = np.full(data.shape, np.nan, data.dtype)
    for window, solution in zip(last.windows, last.solutions, strict=True):
        if window.run == last.windows[0].run:
            samples = misfit.predicted(window, name, grid, solution[None, -len(window.compared) :])
            samples = samples if np.iscomplexobj(data) else samples.real
            model[window.compared] = samples.reshape(-1, *snapshots.shape)
    data, model = (snapshots.system.boundary.within(x, data.ndim - 1) for x in (data, model))
    times = slice(None, None, 1 + len(data) // _SHOWN_TIMES)
    line = (
        times,
        slice(None, None, 1 + data.shape[1] // _SHOWN_POINTS),
        *(n // 2 for n in data.shape[2:]),
    )
    x = snapshots.system.axes(snapshots.shape)["x"][line[1]]
    return {
        "name": name,
        "t": series.times[times],
        "x": x,
        "data": data[line],
        "model": model[line],
    }
