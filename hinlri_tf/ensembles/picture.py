"""The page of an ensemble's statistics. Bands are one standard error wide on each side."""

import textwrap
from typing import Any

import numpy as np

from hinlri_tf.io.netcdf import Content
from hinlri_tf.support import figures, files

_SPECTRUM_FLOOR = 1e-16  # The spectrum is drawn down to this fraction of its peak.


def _band(
    axes: Any, x: np.ndarray, y: np.ndarray, error: np.ndarray, label: str | None = None
) -> None:
    (line,) = axes.plot(x, y, linewidth=1.1, label=label)
    axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)


def page(content: Content, path: files.PathLike) -> None:
    """Draws the first field's kurtosis, spectrum and two distributions, and any observables."""
    data, metadata = {name: x for name, (_, x) in content.variables.items()}, content.attributes
    title = f"{textwrap.shorten(metadata['equation'], 70)}: {metadata['averaged']} members"
    if metadata["blown_up"]:
        title += f", without {metadata['blown_up']} that failed"
    observed = [key for key in data if key.startswith("observed_") and f"{key}_error" in data]
    figure, (kurtosis, spectrum, intensity, peak, *more) = figures.sheet(4 + len(observed), title)
    for axes, key in zip(more, observed, strict=True):
        _band(axes, data["observed_t"], data[key].real, data[f"{key}_error"])
        figures.label(axes, key.removeprefix("observed_"), "t", "mean", legend=False)
    t, levels, power = data["t"], data["intensity"], data["power"]
    _band(kurtosis, t, data["kurtosis"], data["kurtosis_error"])
    figures.label(kurtosis, "Kurtosis", "t", "<|u|⁴> / <|u|²>²", legend=False)
    for index in sorted({0, t.size // 2, t.size - 1}):
        label, unit = f"t = {t[index]:.4g}", power[index] or 1.0
        _band(spectrum, data["k"], data["spectrum"][index], data["spectrum_error"][index], label)
        for axes, name in ((intensity, "intensity_pdf"), (peak, "peak_pdf")):
            seen = data[name][index] > 0
            values = (unit * data[key][index, seen] for key in (name, f"{name}_error"))
            _band(axes, levels[seen] / unit, *values, label=label)  # type: ignore[misc]
    intensity.set_yscale("log")
    ratios, limits = np.linspace(0, intensity.get_xlim()[1], 2), intensity.get_ylim()
    intensity.plot(ratios, np.exp(-np.minimum(ratios, 700)), "k:", label="complex Gaussian")
    intensity.set_ylim(limits)
    highest = data["spectrum"].max() or 1.0
    spectrum.set(
        yscale="log", ylim=(max(data["spectrum"].min() / 3, _SPECTRUM_FLOOR * highest), 3 * highest)
    )
    figures.label(spectrum, "Spectrum", "k", "mean of |c_k|²")
    figures.label(intensity, "Distribution of |u|²", "|u|² / <|u|²>", "probability density")
    figures.label(
        peak, "Distribution of a member's peak", "max |u|² / <|u|²>", "probability density"
    )
    figures.save(figure, path)
