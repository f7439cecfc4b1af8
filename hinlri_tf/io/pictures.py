"""Pictures of a solution: one page, or an animation.

They show the first field of the first member of a batch, and in three dimensions its middle plane.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.animation import PillowWriter

from hinlri_tf.io.solutions import DRIFTS, Stored
from hinlri_tf.support import figures, files

_MOST_FRAMES = 200
_MOST_PIXELS = 2048
_MOST_SAMPLES = 2**23


class _View(NamedTuple):
    u: np.ndarray  # (times, N) or (times, Nx, Ny).
    shown: np.ndarray  # The real values to draw for it.
    name: str
    title: str


def _view(solution: Stored) -> _View:
    axes, facts = solution.axes, solution.facts
    name, u = next(iter(solution.fields.items()))
    title = f"{textwrap.shorten(facts['equation'], 70)}, {facts['method']}, "
    title += f"N = {' x '.join(map(str, solution.shape))}, {facts['steps']} steps"
    if solution.batched:
        title, u = f"{title}, first of {len(u)} fields", u[0]
    if "z" in axes:
        middle = axes["z"].size // 2
        title, u = f"{title}, z = {axes['z'][middle]:.3g}", u[..., middle]
    if np.iscomplexobj(u):
        return _View(u, np.abs(u), f"|{name}|", title)
    return _View(u, u, name, title)


def overview(axes: Any, solution: Stored, index: int = -1) -> Any:
    """Draws a field over space and time or, in more dimensions, at one time. Returns the mesh."""
    view, x, t = _view(solution), solution.axes["x"], solution.axes["t"]
    if "y" in solution.axes:
        values, up = view.shown[index].T, solution.axes["y"]
        axes.set(title=f"t = {t[index]:.4g}", xlabel="x", ylabel="y")
    else:
        values, up = view.shown, t
        axes.set(title="Space and time", xlabel="x", ylabel="t")
    across, along = (slice(None, None, 1 + n // _MOST_PIXELS) for n in (x.size, up.size))
    mesh = axes.pcolormesh(
        x[across], up[along], values[along, across], shading="nearest", rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=view.name)
    return mesh


def draw(solution: Stored, path: files.PathLike) -> None:
    """Writes a film to a .gif file, and otherwise a page."""
    (_animation if str(path).lower().endswith(".gif") else _page)(
        solution.at_most(_MOST_SAMPLES), path
    )


def _page(solution: Stored, path: files.PathLike) -> None:
    """Draws the field, its ends, its spectrum and its invariants."""
    u, shown, name, title = _view(solution)
    x, t = solution.axes["x"], solution.axes["t"]
    figure, (first, second, spectrum, drift) = figures.panels(2, 2, title)
    overview(first, solution, 0)
    if "y" in solution.axes:
        overview(second, solution)
    k = np.arange(1, (x.size + 1) // 2)
    for index in (0, -1):
        power = (np.abs(np.fft.fft(u[index], axis=0) / x.size) ** 2).reshape(x.size, -1).mean(1)
        size = np.maximum(np.sqrt((power[k] + power[-k]) / 2), 1e-18)
        spectrum.loglog(k, size, linewidth=0.9, label=f"t = {t[index]:.4g}")
        if "y" not in solution.axes:
            second.plot(x, shown[index], linewidth=0.9, label=f"t = {t[index]:.4g}")
    if "y" not in solution.axes:
        figures.label(second, "First and last field", "x", name)
    figures.label(spectrum, "Spectrum along x", "mode number |k|", "|c_k|", legend=False)
    spectrum.legend(fontsize="small")  # A legend beside it would push the colour bar away.
    _draw_invariants(drift, solution, u)
    figures.save(figure, path)


def _draw_invariants(axes: Any, solution: Stored, u: np.ndarray) -> None:
    if not solution.drifts:
        axes.plot(solution.axes["t"], np.mean(np.abs(u.reshape(len(u), -1)) ** 2, axis=-1))
        figures.label(axes, "Mass (not an invariant here)", "t", "mean of |u|²", False)
        return
    for name, values in solution.drifts.items():
        drift = np.maximum(np.atleast_2d(values)[0, 1:], 1e-17)
        axes.semilogy(solution.axes["t"][1:], drift, ".-", label=DRIFTS[name], markersize=3)
    figures.label(axes, "Drift of the invariants", "t", "relative drift")


def _animation(solution: Stored, path: files.PathLike) -> None:
    """Writes a GIF with a frame for each saved time, up to 200 of them."""
    _, shown, name, title = _view(solution)
    figure, (axes,) = figures.panels(1, 1)
    figure.set_size_inches(7, 3.6 if "y" not in solution.axes else 5.6)
    margin = 0.05 * np.ptp(shown) or 1.0
    if "y" not in solution.axes:
        (drawn,) = axes.plot(solution.axes["x"], shown[0], linewidth=1)
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
        figures.label(axes, "", "x", name, legend=False)
    else:
        drawn = overview(axes, solution, 0)
        drawn.set_clim(shown.min(), shown.max() + margin)
    axes.set_title(textwrap.fill(title, 75), fontsize="medium")
    clock = axes.text(0.02, 0.93, "", transform=axes.transAxes, backgroundcolor="white")
    frames = np.unique(
        np.linspace(0, solution.axes["t"].size - 1, _MOST_FRAMES).round().astype(int)
    )
    across, along = (
        slice(None, None, 1 + n // _MOST_PIXELS) for n in (shown.shape[1], shown.shape[-1])
    )
    writer = PillowWriter(fps=15)
    with files.replacing_local(path) as temporary, writer.saving(figure, temporary, dpi=80):
        for index in frames:
            if "y" not in solution.axes:
                drawn.set_ydata(shown[index])
            else:
                drawn.set_array(shown[index, across, along].T)
            clock.set_text(f"t = {solution.axes['t'][index]:.4g}")
            writer.grab_frame()
            figure.set_layout_engine("none")
