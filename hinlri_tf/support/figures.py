"""Figures drawn without pyplot, so that no window opens and a caller's backend is left alone."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hinlri_tf.support import files


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, list[Any]]:
    """A figure of `rows` by `columns` panels, and their axes, row by row."""
    figure = Figure(figsize=(5.4 * columns, 3.6 * rows + 0.3), layout="constrained")
    if title:
        figure.suptitle(title)
    return figure, list(np.ravel(figure.subplots(rows, columns, squeeze=False)))


def sheet(count: int, title: str) -> tuple[Figure, list[Any]]:
    """A figure and its `count` axes, in rows of up to three that each fill the width."""
    rows = -(-count // 3) if count != 4 else 2
    sizes = [len(part) for part in np.array_split(range(count), rows)]
    figure = Figure(figsize=(5.4 * sizes[0], 3.6 * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    parts = zip(np.ravel(figure.subfigures(rows, 1, squeeze=False)), sizes, strict=True)
    return figure, [axes for row, size in parts for axes in np.ravel(row.subplots(1, size))]


def label(axes: Any, title: str, x: str, y: str, legend: bool = True) -> None:
    """Gives a panel its title, its axis labels, a grid and, if `legend`, a legend beside it."""
    axes.set(title=title, xlabel=x, ylabel=y)
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(alpha=0.25)
    if legend:
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def save(figure: Figure, path: files.PathLike) -> None:
    """Writes a figure in the format that its suffix names."""
    with files.replacing_local(path) as temporary:
        figure.savefig(temporary, dpi=100)
