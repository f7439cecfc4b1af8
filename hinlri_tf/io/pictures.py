"""Pictures of a solution: one page, or an animation.

They show the first field of the first member of a batch, and in three dimensions its middle plane.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.animation import PillowWriter

from hinlri_tf.solver.solution import Solution
from hinlri_tf.support import figures, files

_MOST_FRAMES = 200
_MOST_PIXELS = 2048


class _View(NamedTuple):
    u: np.ndarray  # (times, N) or (times, Nx, Ny).
    shown: np.ndarray  # The real values to draw for it.
    name: str
    title: str


def _view(solution: Solution) -> _View:
    dimension = 1 + (solution.y is not None) + (solution.z is not None)
    batched, name = solution.u.ndim > dimension + 1, next(iter(solution.fields))
    u = solution.u[0] if batched else solution.u
    title = f"{textwrap.shorten(solution.equation, 70)}, {solution.method}, "
    title += f"N = {' x '.join(map(str, u.shape[1:]))}, {solution.steps} steps"
    title += f", first of {len(solution.u)} fields" * batched
    if solution.z is not None:
        u, title = (
            u[..., solution.z.size // 2],
            f"{title}, z = {solution.z[solution.z.size // 2]:.3g}",
        )
    return (
        _View(u, np.abs(u), f"|{name}|", title) if np.iscomplexobj(u) else _View(u, u, name, title)
    )


def overview(axes: Any, solution: Solution, index: int = -1) -> Any:
    """Draws a field over space and time or, in more dimensions, at one time. Returns the mesh."""
    view = _view(solution)
    flat = solution.y is None
    values, up = (
        (view.shown, solution.t) if solution.y is None else (view.shown[index].T, solution.y)
    )
    across, along = (slice(None, None, 1 + n // _MOST_PIXELS) for n in (solution.x.size, up.size))
    mesh = axes.pcolormesh(
        solution.x[across], up[along], values[along, across], shading="nearest", rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=view.name)
    axes.set(
        title="Space and time" if flat else f"t = {solution.t[index]:.4g}",
        xlabel="x",
        ylabel="t" if flat else "y",
    )
    return mesh


def page(solution: Solution, path: files.PathLike) -> None:
    """Draws the field, its ends, its spectrum and its invariants."""
    u, shown, name, title = _view(solution)
    x, t = solution.x, solution.t
    figure, (first, second, spectrum, drift) = figures.panels(2, 2, title)
    overview(first, solution, 0)
    if solution.y is not None:
        overview(second, solution)
    k = np.arange(1, (x.size + 1) // 2)
    for index in (0, -1):
        power = (np.abs(np.fft.fft(u[index], axis=0) / x.size) ** 2).reshape(x.size, -1).mean(1)
        size = np.maximum(np.sqrt((power[k] + power[-k]) / 2), 1e-18)
        spectrum.loglog(k, size, linewidth=0.9, label=f"t = {t[index]:.4g}")
        if solution.y is None:
            second.plot(x, shown[index], linewidth=0.9, label=f"t = {t[index]:.4g}")
    if solution.y is None:
        figures.label(second, "First and last field", "x", name)
    figures.label(spectrum, "Spectrum along x", "mode number |k|", "|c_k|", legend=False)
    spectrum.legend(fontsize="small")  # A legend beside it would push the colour bar away.
    _draw_invariants(drift, solution, u)
    figures.save(figure, path)


def _draw_invariants(axes: Any, solution: Solution, u: np.ndarray) -> None:
    if solution.mass_drift is None:
        axes.plot(solution.t, np.mean(np.abs(u.reshape(len(u), -1)) ** 2, axis=-1))
        figures.label(axes, "Mass (not an invariant here)", "t", "mean of |u|²", False)
        return
    for name, values in (
        ("mass", solution.mass_drift),
        ("Hamiltonian", solution.hamiltonian_drift),
    ):
        if values is not None:
            drift = np.maximum(np.atleast_2d(values)[0, 1:], 1e-17)
            axes.semilogy(solution.t[1:], drift, ".-", label=name, markersize=3)
    figures.label(axes, "Drift of the invariants", "t", "relative drift")


def animation(solution: Solution, path: files.PathLike) -> None:
    """Writes a GIF with a frame for each saved time, up to 200 of them."""
    _, shown, name, title = _view(solution)
    figure, (axes,) = figures.panels(1, 1)
    figure.set_size_inches(7, 3.6 if solution.y is None else 5.6)
    margin = 0.05 * np.ptp(shown) or 1.0
    if solution.y is None:
        (drawn,) = axes.plot(solution.x, shown[0], linewidth=1)
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
        figures.label(axes, "", "x", name, legend=False)
    else:
        drawn = overview(axes, solution, 0)
        drawn.set_clim(shown.min(), shown.max() + margin)
    axes.set_title(textwrap.fill(title, 75), fontsize="medium")
    clock = axes.text(0.02, 0.93, "", transform=axes.transAxes, backgroundcolor="white")
    frames = np.unique(np.linspace(0, solution.t.size - 1, _MOST_FRAMES).round().astype(int))
    across, along = (
        slice(None, None, 1 + n // _MOST_PIXELS) for n in (shown.shape[1], shown.shape[-1])
    )
    writer = PillowWriter(fps=15)
    with files.replacing_local(path) as temporary, writer.saving(figure, temporary, dpi=80):
        for index in frames:
            if solution.y is None:
                drawn.set_ydata(shown[index])
            else:
                drawn.set_array(shown[index, across, along].T)
            clock.set_text(f"t = {solution.t[index]:.4g}")
            writer.grab_frame()
            figure.set_layout_engine("none")
