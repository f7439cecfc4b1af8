"""Products of waves, averaged over a step against the frequency of the wave that they drive.

Centred in the step, each interaction is weighted by the sinc of half its phase. Those that involve
a wavenumber up to `BAND` are summed one by one, in O(BAND N). The others are a plain product of
fields from which the fast modes are filtered, so that the step still converges on any field.
See docs/method.md, "Any equation". Below, s(r) = sinc(tau r / 2), and `out` is the driven wave.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hinlri_tf.language.functions import times
from hinlri_tf.schemes.forms import resonances
from hinlri_tf.schemes.forms.line import BAND, Line, added, at, band_sum, kmax_of, wavenumbers
from hinlri_tf.schemes.forms.waves import STATIC, Wave, Waves
from hinlri_tf.spectral import Box, Tensor, ops, scale, sinc


class Sum(NamedTuple):
    """A factor of a product, as a sum of waves.

    Attributes:
      samples: If the factor is a coefficient in x, its samples. It has more modes than the grid.
    """

    waves: list[Wave]
    samples: Tensor = None


Rows = list[Tensor]  # The modes of each wave of a `Sum`.
Average = Callable[..., Tensor]  # From the `Rows` of each factor to the computed modes.


class Averages:
    """Builds averages of products of `waves` over a step `tau`."""

    def __init__(self, waves: Waves, tau: Tensor) -> None:
        self.waves, self.tau = waves, tau
        self.grid, self.points, self.line = waves.grid, waves.points, waves.line

    def _frequency(self, wave: Wave, k: np.ndarray) -> Tensor:
        return at(self.waves.frequency(wave), k)

    def weight(self, phase: Tensor) -> Tensor:
        """s = sinc(tau phase / 2): the mean over the step of a wave of frequency `phase`."""
        return sinc(self.tau * (phase / 2))

    def _pairs(self, out: Wave, a: Sum, b: Sum, k: np.ndarray, width: int) -> Average:
        """Builds the sums over |m| <= width of s(out_k - w^a_m - w^b_(k-m)) a_m b_(k-m), at `k`."""

        def of(first: Wave, second: Wave) -> Average:
            return band_sum(
                lambda k, m: self.weight(
                    self._frequency(out, k)
                    - self._frequency(first, m)
                    - self._frequency(second, k - m)
                ),
                k,
                width,
            )

        sums = list(itertools.starmap(of, itertools.product(a.waves, b.waves)))
        return lambda x, y: added(
            total(*rows) for total, rows in zip(sums, itertools.product(x, y), strict=True)
        )

    def _filtered(self, factor: Sum, low: int = -1, power: int = 1) -> Callable[[Rows], Tensor]:
        """Builds a factor's samples, filtered by s(w_k)^power and without the modes |k| <= low."""
        if factor.samples is not None:
            (count,) = self.points
            is_kept = 1.0 * (np.abs(np.fft.fftfreq(count, 1 / count)) > low + 0.5)
            fixed = ops.ifft(ops.fft(ops.as_complex(factor.samples)) * is_kept)
            return lambda _: ops.real(fixed) if self.grid.real else fixed
        is_high = 1.0 * (np.abs(self.line.k) > low)
        filters = [self._filter(wave, power) * is_high for wave in factor.waves]

        def samples(rows: Rows) -> Tensor:
            c = added(scale(f, self.line.part(x)) for f, x in zip(filters, rows, strict=True))
            return self.grid.to_physical(self.line.fold(c), self.points)

        return samples

    def _filter(self, wave: Wave, power: int = 1) -> Tensor:
        return self.weight(self._frequency(wave, self.line.k)) ** power

    def _computed(self, samples: Tensor) -> Tensor:
        """The computed modes (`Line.k`) of a field's samples."""
        c = self.grid.to_spectral(samples)
        return c if self.grid.real else self.line.unfold(c)

    def linear(self, out: Wave, a: Sum) -> Average:
        """Builds the average of one factor: the sum over its waves of s(out_k - w^a_k) a_k."""
        k = self.line.k
        weights = [
            self.weight(self._frequency(out, k) - self._frequency(wave, k)) for wave in a.waves
        ]
        return lambda x: added(
            scale(weight, self.line.part(row)) for weight, row in zip(weights, x, strict=True)
        )

    def quadratic(self, out: Wave, a: Sum, b: Sum) -> Average:
        """Builds the average of two factors, of which only `a` may be a coefficient.

        It is the sum over m and over the waves of s(out_k - w^a_m - w^b_(k-m)) a_m b_(k-m).
        """
        line, low = self.line, self.line.cut(BAND)
        small_k = self._pairs(out, b, a, low.k, line.kmax)
        if low == line:
            return lambda x, y: small_k(y, x)
        small_m = self._pairs(out, a, b, line.k, BAND)
        small_difference = None if a is b else self._pairs(out, b, a, line.k, BAND)
        far, large_k = self._far(out, a, b), 1.0 * (np.abs(line.k) > BAND)

        def total(x: Rows, y: Rows) -> Tensor:
            high = [scale(1.0 * (np.abs(wavenumbers(kmax_of(row))) > BAND), row) for row in x]
            if small_difference:
                near = small_m(x, y) + small_difference(y, high)
            else:
                near = small_m(x, [p + q for p, q in zip(y, high, strict=True)])
            return line.placed(low, small_k(y, x)) + scale(large_k, near + far(x, y))

        return total

    def _far(self, out: Wave, a: Sum, b: Sum) -> Average:
        """Builds the part of `quadratic` in which k, m and k - m all lie outside the band.

        A single wave does not resonate with itself there. Between different waves, the interactions
        nearest to resonance are summed exactly, and a sharper filter keeps the others from seeming
        resonant.
        """
        nominal = self.waves.nominal.frequency
        is_alone = all(np.array_equal(nominal(out), nominal(x)) for x in a.waves + b.waves)
        power, waves = 1 if is_alone else 2, itertools.product(a.waves, b.waves)
        left, right = (self._filtered(factor, BAND, power) for factor in (a, b))
        out_filter = self._filter(out, power)
        resonant = [None if is_alone else self._resonant(out, *pair) for pair in waves]

        def total(x: Rows, y: Rows) -> Tensor:
            pairs = zip(resonant, itertools.product(x, y), strict=True)
            plain = scale(out_filter, self._computed(left(x) * right(y)))
            return added([plain, *(each(*rows) for each, rows in pairs if each)])

        return total

    def _resonant(self, out: Wave, first: Wave, second: Wave) -> Average | None:
        """Builds what the filtered product lacks of the nearly resonant interactions, if any."""
        omega_k, omega_m, omega_n = map(self.waves.nominal.frequency, (out, first, second))
        rows, is_used = resonances.far(omega_k, omega_m, omega_n, self.line.k)
        if not len(rows):
            return None
        k, m, is_used = np.tile(self.line.k, len(rows)), rows.ravel(), is_used.ravel()
        rates = self._frequency(out, k), self._frequency(first, m), self._frequency(second, k - m)
        filtered = self.weight(rates[0]) * self.weight(rates[1]) * self.weight(rates[2])
        weight = (self.weight(rates[0] - rates[1] - rates[2]) - filtered**2) * (1.0 * is_used)

        def total(x: Tensor, y: Tensor) -> Tensor:
            terms = ops.gather(x, m + kmax_of(x)) * ops.gather(y, k - m + kmax_of(y))
            return added(ops.split(scale(weight, terms), len(rows), -1))

        return total

    def cubic(self, out: Wave, factors: list[Sum], is_real: bool) -> Average:
        """Builds the average of three factors, by averaging the first two to a potential.

        The potential acts on the third as a wave of frequency 0. `is_real` says that it is real.
        """
        a, b, c = factors
        band = Line(min(BAND, 2 * self.line.kmax), is_real)
        wide = Box.of((4 * self.line.kmax + 1,), is_real)
        potential = self._pairs(STATIC, a, b, band.k, self.line.kmax)
        near = self._pairs(out, Sum([STATIC]), c, self.line.k, band.kmax)
        filtered, out_filter = list(map(self._filtered, factors)), self._filter(out)

        def total(*rows: Rows) -> Tensor:
            u, v, w = (samples(x) for samples, x in zip(filtered, rows, strict=True))
            density = wide.to_spectral(ops.real(u * v) if is_real else u * v)
            fast = wide.to_physical(scale(1.0 * (np.abs(wide.k) > band.kmax), density), self.points)
            far = scale(out_filter, self._computed(scale(fast, w) if is_real else fast * w))
            return near([band.whole(potential(*rows[:2]))], rows[2]) + far

        return total

    def beyond(self, out: Wave, coefficient: Tensor, factors: list[Sum]) -> Average:
        """Builds what `coefficient` scatters back onto the grid from a product's higher modes."""
        filtered, out_filter = list(map(self._filtered, factors)), self._filter(out)

        def total(*rows: Rows) -> Tensor:
            u, *others = (samples(x) for samples, x in zip(filtered, rows, strict=True))
            for other in others:
                u = u * other
            outside = u - self.grid.to_physical(self.grid.to_spectral(u), self.points)
            return scale(out_filter, self._computed(times(outside, coefficient)))

        return total
