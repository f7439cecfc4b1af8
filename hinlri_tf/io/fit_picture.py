"""The picture of a fit: its data, its misfit, and the functions and operators that it learned."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hinlri_tf.language.networks import LearnedOperator, Network
from hinlri_tf.support import figures, files


def page(
    title: str,
    shown: Mapping[str, Any],
    functions: Mapping[str, Network],
    operators: Mapping[str, LearnedOperator],
    path: files.PathLike | None,
) -> Figure:
    """The figure, which is also written to any `path`. `shown` has one run's data and model."""
    figure, plots = figures.sheet(2 + len(functions) + len(operators), title)
    name, data, misses = shown["name"], shown["data"], shown["model"] - shown["data"]
    if np.iscomplexobj(data):
        name, data, misses = f"|{name}|", np.abs(data), np.abs(misses)
    for plot, values, label in (
        (plots[0], data, f"Measured {name}"),
        (plots[1], misses, "Model less data"),
    ):
        if np.isnan(data).mean() > 0.5:
            t, x = np.broadcast_arrays(shown["t"][:, None], shown["x"])
            drawn = plot.scatter(x, t, 12, values)
        else:
            drawn = plot.pcolormesh(shown["x"], shown["t"], values, rasterized=True)
        plot.figure.colorbar(drawn)
        plot.set(title=label, xlabel="x", ylabel="t")
    for plot, (name, function) in zip(plots[2:], functions.items(), strict=False):
        lines = [np.linspace(low, high, 200) for low, high in function.ranges]
        if lines[1:]:  # Any further arguments are at the middle of their ranges.
            values = function(lines[0], lines[1][:, None], *(x.mean() for x in lines[2:]))
            plot.figure.colorbar(plot.pcolormesh(*lines[:2], values, rasterized=True))
            plot.set(title=name, xlabel="first argument", ylabel="second argument")
        else:
            plot.plot(lines[0], function(lines[0]))
            figures.label(plot, name, "argument", "", legend=False)
    for plot, (name, operator) in zip(plots[2 + len(functions) :], operators.items(), strict=True):
        k = np.linspace(-1 if operator.is_general else 0, 1, 200) * operator.k_seen
        values = operator(k, *[0 * k] * (operator.dimension - 1))
        plot.plot(k, np.array([values.real, values.imag]).T, label=["real part", "imaginary part"])
        figures.label(plot, name, "wavenumber along x", "")
    if path is not None:
        figures.save(figure, path)
    return figure
