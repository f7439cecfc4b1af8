"""What is measured of each member, and the means and standard errors of many.

Members are the independent samples: the points of one field are not. So every standard error comes
from the scatter between members, for which sums and sums of squares are enough.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from hinlri_tf.ensembles.members import Ensemble

Sums = dict[str, np.ndarray]  # Arrays over time, by a key such as "spectrum u".

# The histograms' bins per octave of |u|^2, and their range in octaves from its initial mean.
_PER_OCTAVE, _LOWEST, _HIGHEST = 8, -14, 12
_CHANGE = "change of "  # The prefix of the keys of what shorter steps change.
_BINS = _PER_OCTAVE * (_HIGHEST - _LOWEST)


class _Mean(NamedTuple):
    """A statistic's dimensions and meaning, its values, and their standard errors."""

    over: tuple[str, ...]
    meaning: str
    mean: np.ndarray
    error: np.ndarray


class Quantities:
    """The quantities that are measured of each member of an ensemble, and their statistics.

    Attributes:
      scale: The unit in which |u|^2 is measured: the first field's expected mean at the start, or
        the largest field's if that is 0, or else 1.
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
        self.scale = float(means[self.names[0]] or max(means.values()) or 1.0)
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
            yield f"peaks {name}", self._peak_bin(measured, name)

    def _peak_bin(self, measured: Sums, name: str) -> np.ndarray:
        return 1.0 * (self._bins(measured[f"peak {name}"]) == np.arange(_BINS))

    def changes(self, measured: Sums, finer: Sums) -> Sums:
        """More measurements of a member: what shorter steps, which gave `finer`, have changed."""
        found = {key: finer[key] - x for key, x in measured.items()}
        for name in self.names:
            found[f"peaks {name}"] = self._peak_bin(finer, name) - self._peak_bin(measured, name)
            found[f"product {name}"] = found[f"moments {name}"].prod(-1)
        return {"checked": np.ones(()), **{_CHANGE + key: x for key, x in found.items()}}

    def variables(self, sums: Sums, count: int) -> dict[str, tuple[tuple[str, ...], Any, str]]:
        """The statistics of `count` members, each as (dimensions, values, meaning).

        With noise, each has the error from the steps too. Halving the steps changes some members by
        a mean of d. If errors fall at first order, they are 2 d, and d's own error is added.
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
        if self.ensemble.problem.observables:
            found["observed_t"] = ("observed_t",), self.ensemble.problem.observe_times, "time"
        checked = int(sums.get("checked", 0))
        changes = self._means(sums, count, _CHANGE, checked) if checked else {}
        for key, (over, meaning, mean, error) in self._means(sums, count, "", count).items():
            found[key] = over, mean, meaning
            found[f"{key}_error"] = over, error, f"the standard error of {key}"
            if changes:
                bound = 2 * (np.abs(changes[key].mean) + np.nan_to_num(changes[key].error))
                found[f"{key}_step_error"] = over, bound, f"the error of {key} from the time steps"
        return found

    def _means(self, sums: Sums, members: int, prefix: str, count: int) -> dict[str, _Mean]:
        """The means over `count` of all `members`, of the sums whose keys have the `prefix`.

        A standard error is sqrt(V / (count - 1)), where V is the variance among the members. The
        kurtosis is m4 / m2^2, for the ensemble's means m4 of |u|^4 and m2 of |u|^2. If a member's
        own two means have variances V4 and V2 and covariance C, linearizing the ratio gives

            V = (V4 - 2 s C + s^2 V2) / m2^4,   s = 2 m4 / m2.
        """
        found, shells, per_width = {}, self._occupied > 0, 1 / np.diff(self.edges)

        def moments(key: str) -> tuple[np.ndarray, np.ndarray]:
            mean = sums[prefix + key] / count
            # A member's peak is 1 in one bin, and so is its own square.
            squares = sums.get(f"squared {prefix}{key}", sums[prefix + key])
            return mean, squares / count - np.abs(mean) ** 2

        def add(key: str, over: tuple[str, ...], unit: Any, meaning: str, *moments: Any) -> None:
            error = np.sqrt(np.maximum(moments[1], 0) / (count - 1 or np.nan))
            found[key] = _Mean(over, meaning, unit * moments[0], unit * error)

        peak = "a member's largest |u|^2"
        density = "the probability density of"
        bins = ("t", "intensity")
        for name in self.names:
            tag = "" if name == self.names[0] else f"_{name}"
            (second, fourth), (second_variance, fourth_variance) = (
                x.T for x in moments(f"moments {name}")
            )
            m2, m4 = (sums[f"moments {name}"] / members).T
            with np.errstate(all="ignore"):  # A field that is zero has no kurtosis.
                slope, covariance = 2 * m4 / m2, moments(f"product {name}")[0] - second * fourth
                linearized = fourth_variance - 2 * slope * covariance + slope**2 * second_variance
                kurtosis = (fourth - slope * second if prefix else m4) / m2**2, linearized / m2**4
            spectrum = (x[:, shells] for x in moments(f"spectrum {name}"))
            per_mode = self.modes[shells] / self._occupied[shells]
            add(f"spectrum{tag}", ("t", "k"), per_mode, "the mean of |c_k|^2", *spectrum)
            add(f"power{tag}", ("t",), self.scale, "the mean of |u|^2", second, second_variance)
            add(f"kurtosis{tag}", ("t",), 1.0, "<|u|^4> / <|u|^2>^2", *kurtosis)
            add(
                f"intensity_pdf{tag}",
                bins,
                per_width,
                f"{density} |u|^2",
                *moments(f"intensity {name}"),
            )
            largest = (x[:, 0] for x in moments(f"peak {name}"))
            add(f"peak{tag}", ("t",), self.scale, f"the mean of {peak}", *largest)
            add(f"peak_pdf{tag}", bins, per_width, f"{density} {peak}", *moments(f"peaks {name}"))
        for name, tree in self.ensemble.problem.observables.items():
            meaning = f"the mean of {tree.text}"
            add(f"observed_{name}", ("observed_t",), 1.0, meaning, *moments(f"observed {name}"))
        return found
