"""What is measured of each member, and the means and standard errors of many.

Members are the independent samples: the points of one field are not. So every standard error comes
from the scatter between members, for which sums and sums of squares are enough.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.ensembles.members import Ensemble

Sums = dict[str, np.ndarray]

_PER_OCTAVE, _LOWEST, _HIGHEST = 8, -14, 12  # Bins of |u|^2, in octaves from its initial mean.
_BINS = _PER_OCTAVE * (_HIGHEST - _LOWEST)


class Measures:
    """The quantities that are gathered for an ensemble."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.times = ensemble, ensemble.problem.times
        self.names = list(ensemble.problem.system.orders)
        means = {
            name: np.mean(np.abs(u) ** 2) + np.sum(ensemble.variances.get(name, 0))
            for name, u in ensemble.background.items()
        }
        self.scale = float(means[self.names[0]] or max(means.values()))
        # In more dimensions, the modes are gathered in shells as wide as the coarsest spacing.
        spacing = 2 * math.pi / min(ensemble.problem.system.lengths)
        shells = np.rint(ensemble.k.ravel() / spacing).astype(int)
        self._order = np.argsort(shells, kind="stable")
        levels, self._starts, self.modes = np.unique(
            shells[self._order], return_index=True, return_counts=True
        )
        self.k = spacing * levels

    @functools.cached_property
    def edges(self) -> np.ndarray:
        """Those of the bins of |u|^2. The first starts at 0, and the last takes all beyond."""
        return np.append(0, self.scale * 2.0 ** (_LOWEST + np.arange(1, _BINS + 1) / _PER_OCTAVE))

    def blank(self) -> Sums:
        """Room for one member's measures, each over the saved times."""
        sizes = {"spectrum": self.k.size, "intensity": _BINS, "moments": 2, "peak": 1}
        return {
            f"{key} {name}": np.empty((self.times.size, size))
            for name in self.names
            for key, size in sizes.items()
        }

    def take(self, measures: Sums, index: int, fields: dict[str, np.ndarray]) -> None:
        """Measures one member's fields (1, times, *shape), from the saved time `index` on."""
        for name in self.names:
            u = fields[name][0]
            count, c = len(u), scipy.fft.fftn(u, axes=range(1, u.ndim), norm="forward")
            power, density = ((x.real**2 + x.imag**2).reshape(count, -1) for x in (c, u))
            power = power[:, self._order]
            if self.modes.size < self._order.size:
                power = np.add.reduceat(power, self._starts, -1) / self.modes
            density /= self.scale
            bins = self._bins(density) + _BINS * np.arange(count)[:, None]
            found = {
                "spectrum": power,
                "intensity": np.bincount(bins.ravel(), minlength=count * _BINS).reshape(count, -1)
                / density.shape[1],
                "moments": np.stack([density.mean(-1), np.mean(density * density, -1)], -1),
                "peak": density.max(-1, keepdims=True),
            }
            for key, value in found.items():
                measures[f"{key} {name}"][index : index + count] = value

    @staticmethod
    def _bins(density: np.ndarray) -> np.ndarray:
        octaves = np.log2(np.maximum(density, 2.0**_LOWEST)) - _LOWEST
        return np.minimum((_PER_OCTAVE * octaves).astype(np.intp), _BINS - 1)

    def terms(self, measures: Sums) -> Iterator[tuple[str, np.ndarray]]:
        """What one member adds to each sum."""
        for key, value in measures.items():
            yield key, value
            yield f"squared {key}", value * value
        for name in self.names:
            yield f"product {name}", measures[f"moments {name}"].prod(-1)
            yield f"peaks {name}", 1.0 * (self._bins(measures[f"peak {name}"]) == np.arange(_BINS))

    def variables(self, sums: Sums, count: int) -> dict[str, tuple[tuple[str, ...], Any, str]]:
        """The statistics of so many members: each one's dimensions, values and meaning."""
        edges, widths = self.edges, np.diff(self.edges)
        found: dict[str, Any] = {
            "t": (("t",), self.times, "time"),
            "k": (("k",), self.k, "wavenumber"),
            "modes": (("k",), self.modes, "the number of modes at this wavenumber"),
            "intensity": (("intensity",), edges[:-1] + widths / 2, "|u|^2 at the middle of a bin"),
            "bin_width": (("intensity",), widths, "the width of a bin of |u|^2"),
        }

        def error(variance: np.ndarray) -> np.ndarray:
            return (
                np.sqrt(np.maximum(variance, 0) / (count - 1)) if count > 1 else variance * np.nan
            )

        for name in self.names:
            mean = {
                key.removesuffix(f" {name}"): x / count
                for key, x in sums.items()
                if key.endswith(f" {name}")
            }
            spread = {
                key: mean[f"squared {key}"] - mean[key] ** 2
                for key in ("spectrum", "intensity", "moments", "peak")
            }
            second, fourth = mean["moments"].T
            with np.errstate(all="ignore"):  # A field that is zero has no kurtosis.
                slope, joint = 2 * fourth / second, mean["product"] - second * fourth
                linearized = (
                    spread["moments"][:, 1] - 2 * slope * joint + slope**2 * spread["moments"][:, 0]
                )
                kurtosis = fourth / second**2, linearized / second**4
            peaks, over = mean["peaks"], ("t", "intensity")
            estimates = {
                "spectrum": (
                    ("t", "k"),
                    mean["spectrum"],
                    spread["spectrum"],
                    1.0,
                    "the mean of |c_k|^2",
                ),
                "power": (("t",), second, spread["moments"][:, 0], self.scale, "the mean of |u|^2"),
                "kurtosis": (("t",), *kurtosis, 1.0, "<|u|^4> / <|u|^2>^2"),
                "intensity_pdf": (
                    over,
                    mean["intensity"],
                    spread["intensity"],
                    1 / widths,
                    "the probability density of |u|^2",
                ),
                "peak": (
                    ("t",),
                    mean["peak"][:, 0],
                    spread["peak"][:, 0],
                    self.scale,
                    "the mean of a member's largest |u|^2",
                ),
                "peak_pdf": (
                    over,
                    peaks,
                    peaks * (1 - peaks),
                    1 / widths,
                    "the probability density of a member's largest |u|^2",
                ),
            }
            for key, (dimensions, value, variance, unit, meaning) in estimates.items():
                key = key if name == self.names[0] else f"{key}_{name}"
                found[key] = dimensions, unit * value, meaning
                found[f"{key}_error"] = (
                    dimensions,
                    unit * error(variance),
                    f"the standard error of {key}",
                )
        return found
