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

Sums = dict[str, np.ndarray]  # Arrays over time, by a key such as "spectrum u".

# The histograms' bins per octave of |u|^2, and their range in octaves from its initial mean.
_PER_OCTAVE, _LOWEST, _HIGHEST = 8, -14, 12
_BINS = _PER_OCTAVE * (_HIGHEST - _LOWEST)


class Quantities:
    """The quantities that are measured of each member of an ensemble, and their statistics.

    Attributes:
      scale: The unit in which |u|^2 is measured: the first field's expected mean at the start, or
        the largest field's if that is 0.
      k: The wavenumber of each shell of the spectrum.
      modes: The number of modes in each shell.
    """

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
        # The sums are over whole shells, but in more dimensions the Nyquist modes are empty.
        occupied = np.ones(ensemble.shape, int)
        for axis, count in enumerate(ensemble.shape):
            if occupied.ndim > 1 and count % 2 == 0:
                occupied.swapaxes(0, axis)[count // 2] = 0
        self._occupied = np.add.reduceat(occupied.ravel()[self._order], self._starts)

    @functools.cached_property
    def edges(self) -> np.ndarray:
        """The edges of the bins of |u|^2. The first bin starts at 0; the last takes all beyond."""
        return np.append(0, self.scale * 2.0 ** (_LOWEST + np.arange(1, _BINS + 1) / _PER_OCTAVE))

    def blank(self) -> Sums:
        """Unfilled arrays for one member's measurements, each as (times, values)."""
        sizes = {"spectrum": self.k.size, "intensity": _BINS, "moments": 2, "peak": 1}
        return {
            f"{key} {name}": np.empty((self.times.size, size))
            for name in self.names
            for key, size in sizes.items()
        }

    def take(self, measured: Sums, index: int, fields: dict[str, np.ndarray]) -> None:
        """Measures a member's `fields`, (1, times, *shape), into `measured` from time `index`."""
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
                measured[f"{key} {name}"][index : index + count] = value

    @staticmethod
    def _bins(density: np.ndarray) -> np.ndarray:
        octaves = np.log2(np.maximum(density, 2.0**_LOWEST)) - _LOWEST
        return np.minimum((_PER_OCTAVE * octaves).astype(np.intp), _BINS - 1)

    def terms(self, measured: Sums) -> Iterator[tuple[str, np.ndarray]]:
        """Yields the key of each sum, and what one member's `measured` values add to it."""
        for key, value in measured.items():
            yield key, value
            yield f"squared {key}", (value * value.conj()).real
        for name in self.names:
            yield f"product {name}", measured[f"moments {name}"].prod(-1)
            yield f"peaks {name}", 1.0 * (self._bins(measured[f"peak {name}"]) == np.arange(_BINS))

    def variables(self, sums: Sums, count: int) -> dict[str, tuple[tuple[str, ...], Any, str]]:
        """The statistics of `count` members, each as (dimensions, values, meaning).

        A standard error is sqrt(V / (count - 1)), where V is the variance among the members. The
        kurtosis is m4 / m2^2, for the ensemble's means m4 of |u|^4 and m2 of |u|^2. If a member's
        own two means have variances V4 and V2 and covariance C, linearizing the ratio gives

            V = (V4 - 2 s C + s^2 V2) / m2^4,   s = 2 m4 / m2.
        """
        edges, widths = self.edges, np.diff(self.edges)
        shells = self._occupied > 0
        found: dict[str, Any] = {
            "t": (("t",), self.times, "time"),
            "k": (("k",), self.k[shells], "wavenumber"),
            "modes": (("k",), self._occupied[shells], "the number of modes at this wavenumber"),
            "intensity": (("intensity",), edges[:-1] + widths / 2, "|u|^2 at the middle of a bin"),
            "bin_width": (("intensity",), widths, "the width of a bin of |u|^2"),
        }

        def add(key: str, over: tuple[str, ...], unit: Any, meaning: str, *moments: Any) -> None:
            """Adds a statistic and its standard error. `moments` are its mean and variance."""
            key = key if name == self.names[0] else f"{key}_{name}"
            error = np.sqrt(np.maximum(moments[1], 0) / (count - 1 or np.nan))
            found[key] = ("t", *over), unit * moments[0], meaning
            found[f"{key}_error"] = ("t", *over), unit * error, f"the standard error of {key}"

        def moments(key: str) -> np.ndarray:
            mean = sums[f"{key} {name}"] / count
            return np.array([mean, sums[f"squared {key} {name}"] / count - mean**2])

        peak = "a member's largest |u|^2"
        density = "the probability density of"
        bins = ("intensity",)
        for name in self.names:
            (second, fourth), (second_variance, fourth_variance) = moments("moments").swapaxes(1, 2)
            with np.errstate(all="ignore"):  # A field that is zero has no kurtosis.
                slope = 2 * fourth / second
                covariance = sums[f"product {name}"] / count - second * fourth
                linearized = fourth_variance - 2 * slope * covariance + slope**2 * second_variance
                kurtosis = fourth / second**2, linearized / second**4
            peaks = sums[f"peaks {name}"] / count
            spectrum, shell_factor = (
                moments("spectrum")[..., shells],
                self.modes[shells] / self._occupied[shells],
            )
            add("spectrum", ("k",), shell_factor, "the mean of |c_k|^2", *spectrum)
            add("power", (), self.scale, "the mean of |u|^2", second, second_variance)
            add("kurtosis", (), 1.0, "<|u|^4> / <|u|^2>^2", *kurtosis)
            add("intensity_pdf", bins, 1 / widths, f"{density} |u|^2", *moments("intensity"))
            add("peak", (), self.scale, f"the mean of {peak}", *moments("peak")[..., 0])
            add("peak_pdf", bins, 1 / widths, f"{density} {peak}", peaks, peaks * (1 - peaks))
        return found | self._observed(sums, count)

    def _observed(self, sums: Sums, count: int) -> dict[str, tuple[tuple[str, ...], Any, str]]:
        problem, found = self.ensemble.problem, dict[str, Any]()
        for name, tree in problem.observables.items():
            key, mean = f"observed_{name}", sums[f"observed {name}"] / count
            variance = np.maximum(sums[f"squared observed {name}"] / count - np.abs(mean) ** 2, 0)
            error = np.sqrt(variance / (count - 1 or np.nan))
            found["observed_t"] = ("observed_t",), problem.observe_times, "time"
            found[key] = ("observed_t",), mean, f"the mean of {tree.text}"
            found[f"{key}_error"] = ("observed_t",), error, f"the standard error of {key}"
        return found
