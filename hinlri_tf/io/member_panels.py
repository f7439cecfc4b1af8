"""The panels of a solution's page that show all its members: over a sweep, or over many paths."""

from typing import Any

import numpy as np

from hinlri_tf.io.solutions import Stored
from hinlri_tf.support import figures

_MOST_PATHS = 8  # The members that are drawn beside their mean.


def draw(name: str | None, axes: Any, solution: Stored) -> None:
    """Draws the observable `name` of every member. None stands for the mean of |u|^2."""
    if name is None:
        field, u = next(iter(solution.fields.items()))
        name, times = f"mean of |{field}|²", solution.axes["t"]
        values = np.mean(np.abs(u) ** 2, tuple(range(2, u.ndim)))
    else:
        times, values = solution.observations.times, solution.observations.values[name]
    if np.iscomplexobj(values):
        name, values = f"|{name}|", np.abs(values)
    swept = {key: x.real for key, x in solution.sweep.items() if x.ndim == 1 and np.ptp(x.real)}
    if swept:
        _over_the_sweep(axes, swept, values[:, -1], name, f"{name} at t = {times[-1]:.4g}")
    else:
        _over_time(axes, times, values, name)


def _over_the_sweep(
    axes: Any, swept: dict[str, np.ndarray], values: np.ndarray, name: str, title: str
) -> None:
    (across, x), *others = swept.items()
    if not others:
        order = np.argsort(x)
        axes.plot(x[order], values[order], ".-" if np.unique(x).size == x.size else ".")
        figures.label(axes, title, across, name, legend=False)
        return
    up, y = others[0]
    (xs, column), (ys, row) = (np.unique(z, return_inverse=True) for z in (x, y))
    if xs.size * ys.size == np.unique(row * xs.size + column).size == values.size:
        table = np.empty((ys.size, xs.size))
        table[row, column] = values
        drawn = axes.pcolormesh(xs, ys, table, shading="nearest")
    else:
        drawn = axes.scatter(x, y, c=values)
    axes.figure.colorbar(drawn, ax=axes, label=name)
    axes.set(title=title, xlabel=across, ylabel=up)


def _over_time(axes: Any, times: np.ndarray, values: np.ndarray, name: str) -> None:
    known = np.ma.masked_invalid(values)
    mean, spread = known.mean(0), known.std(0)
    axes.plot(times, values[:_MOST_PATHS].T, color="0.6", linewidth=0.5)
    axes.fill_between(times, mean - spread, mean + spread, alpha=0.25)
    axes.plot(times, mean)
    figures.label(axes, f"Mean and spread of {len(values)} members", "t", name, legend=False)
