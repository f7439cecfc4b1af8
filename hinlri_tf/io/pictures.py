"""Pictures of a solution: one page, or an animation. Of a batch they show the first field."""

from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter

from hinlri_tf.solver.solution import Solution
from hinlri_tf.support import figures, files

_MOST_FRAMES = 200
_MOST_PIXELS = 2048


def _first_field(solution: Solution) -> tuple[np.ndarray, np.ndarray, str, str]:
    """The samples, the real curves to draw for them, their label, and a title."""
    batched = solution.u.ndim == 3
    u = solution.u[0] if batched else solution.u
    title = f"{solution.equation}, {solution.method}, N = {solution.x.size}, {solution.steps} steps"
    title += f", first of {len(solution.u)} fields" * batched
    return (u, np.abs(u), "|u|", title) if np.iscomplexobj(u) else (u, u, "u", title)


def page(solution: Solution, path: files.PathLike) -> None:
    """Draws the field over space and time, its ends, its spectrum and its invariants."""
    u, shown, name, title = _first_field(solution)
    x, t = solution.x, solution.t
    figure, (history, ends, spectrum, drift) = figures.panels(2, 2, title)
    across, along = (slice(None, None, 1 + n // _MOST_PIXELS) for n in (x.size, t.size))
    mesh = history.pcolormesh(
        x[across], t[along], shown[along, across], shading="nearest", rasterized=True
    )
    figure.colorbar(mesh, label=name)
    history.set(title="Space and time", xlabel="x", ylabel="t")
    k = np.arange(1, (x.size + 1) // 2)
    for index in (0, -1):
        c = np.abs(np.fft.fft(u[index])) / x.size
        ends.plot(x, shown[index], linewidth=0.9, label=f"t = {t[index]:.4g}")
        size = np.hypot(c[k], c[-k]) / np.sqrt(2)
        spectrum.loglog(k, np.maximum(size, 1e-18), linewidth=0.9, label=f"t = {t[index]:.4g}")
    figures.label(ends, "First and last field", "x", name)
    figures.label(spectrum, "Spectrum", "mode number |k|", "|c_k|", legend=False)
    spectrum.legend(fontsize="small")  # A legend beside it would push the colour bar away.
    _draw_invariants(drift, solution, u)
    figures.save(figure, path)


def _draw_invariants(axes: Any, solution: Solution, u: np.ndarray) -> None:
    if solution.mass_drift is None or solution.hamiltonian_drift is None:
        axes.plot(solution.t, np.mean(np.abs(u) ** 2, axis=-1))
        figures.label(axes, "Mass (this equation has no invariants)", "t", "mean of |u|²", False)
        return
    for name, values in (
        ("mass", solution.mass_drift),
        ("Hamiltonian", solution.hamiltonian_drift),
    ):
        axes.semilogy(
            solution.t[1:],
            np.maximum(np.atleast_2d(values)[0, 1:], 1e-17),
            ".-",
            label=name,
            markersize=3,
        )
    figures.label(axes, "Drift of the invariants", "t", "relative drift")


def animation(solution: Solution, path: files.PathLike) -> None:
    """Writes a GIF with a frame for each saved time, up to 200 of them."""
    _, shown, name, title = _first_field(solution)
    figure, (axes,) = figures.panels(1, 1)
    figure.set_size_inches(7, 3.6)
    (line,) = axes.plot(solution.x, shown[0], linewidth=1)
    margin = 0.05 * np.ptp(shown) or 1.0
    axes.set_ylim(shown.min() - margin, shown.max() + margin)
    figures.label(axes, title, "x", name, legend=False)
    clock = axes.text(0.02, 0.93, "", transform=axes.transAxes)
    frames = np.unique(np.linspace(0, solution.t.size - 1, _MOST_FRAMES).round().astype(int))
    writer = PillowWriter(fps=15)
    with files.replacing_local(path) as temporary, writer.saving(figure, temporary, dpi=80):
        for index in frames:
            line.set_ydata(shown[index])
            clock.set_text(f"t = {solution.t[index]:.4g}")
            writer.grab_frame()
            figure.set_layout_engine("none")
