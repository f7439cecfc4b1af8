"""The low-regularity form of a quadratic or cubic term under any dispersion, in one dimension.

Centred in the step, each interaction is weighted by the sinc of half its phase. Those that involve
a wavenumber up to `BAND` are summed one by one, in O(BAND N). The others are a plain product of
fields from which the fast modes are filtered, so that the step still converges on any field.
"""

import functools
from collections.abc import Callable

import numpy as np

from hinlri_tf.schemes.forms.base import Form
from hinlri_tf.spectral import Box, Operator, Tensor, abs2, ops, scale, sinc

BAND = 32


class _Line:
    """The modes -top ... top in rising order, and sums over a band of them."""

    def __init__(self, grid: Box, frequency: np.ndarray, tau: Tensor, most: int) -> None:
        self.grid, self.tau, self.top, self.width = grid, tau, grid.top, min(BAND, most)
        self.all = np.arange(-self.top, self.top + 1)
        self.k = self.all[self.top :] if grid.real else self.all  # The modes that are computed.
        self.band = np.arange(-self.width, self.width + 1)[:, None]
        self.omega = self.function(frequency, -1)
        self.filter = sinc(tau * frequency / 2)

    def function(self, values: np.ndarray, parity: int) -> Callable[[np.ndarray], np.ndarray]:
        """Values on the grid as a function of the wavenumber, which is 0 beyond it."""
        line = self.unfold(values) * (np.where(self.all < 0, parity, 1) if self.grid.real else 1)
        return lambda k: np.where(
            abs(k) <= self.top, line[np.clip(k + self.top, 0, 2 * self.top)], 0
        )

    def unfold(self, c: Tensor) -> Tensor:
        """From the grid's layout to the line."""
        negative = ops.conj(c[..., :0:-1]) if self.grid.real else c[..., self.top + 1 :]
        return ops.concat([negative, c[..., : self.top + 1]], axis=-1)

    def fold(self, x: Tensor) -> Tensor:
        """From the computed modes to the grid's layout."""
        return (
            x if self.grid.real else ops.concat([x[..., self.top :], x[..., : self.top]], axis=-1)
        )

    def table(self, function: Operator, phase: np.ndarray, weight: Tensor = 1.0) -> Tensor:
        """weight * function(tau * phase), with the batch on a new second axis."""
        weight = np.broadcast_to(weight, phase.shape)[:, None]
        return ops.prepared(lambda tau: weight * function(tau * phase[:, None]), self.tau)

    def windows(self, line: Tensor, first: int, size: int, shifts: np.ndarray) -> Tensor:
        """For each of a run of shifts p, the values at k - p for `size` modes k from `first` on."""
        zeros = ops.zeros_like(line[..., : self.width])
        padded, start = ops.concat([zeros, line, zeros], axis=-1), self.width + self.top + first
        first, last = (start - int(p) for p in shifts.ravel()[[0, -1]])
        step = 1 if last >= first else -1
        return ops.windows(padded, range(first, last + step, step), size)

    def shifted(self, line: Tensor) -> Tensor:
        """For each p in the band, the values at k - p."""
        return self.windows(line, int(self.k[0]), self.k.size, self.band)

    def low(self, line: Tensor) -> Tensor:
        """Each value in the band."""
        return self.windows(line, 0, 1, -self.band)

    def placed(self, sums: Tensor) -> Tensor:
        """One value for each computed mode in the band, among zeros for the others."""
        row = ops.in_a_row(sums)
        gap = self.top - self.width
        if not gap:
            return row
        zeros = ops.pad_end(ops.zeros_like(row[..., :1]), gap)[..., :gap]
        return ops.concat([row, zeros] if self.grid.real else [zeros, row, zeros], axis=-1)


def _half_sinc(x: Tensor) -> Tensor:
    return sinc(x / 2)


def _lag(x: Tensor) -> Tensor:
    """(x - sin x) / x^2."""
    small = ops.absolute(x) < 0.02
    safe = ops.where(small, ops.ones_like(x), x)
    return ops.where(small, x / 6 * (1 - x * x / 20), (safe - ops.sin(safe)) / (safe * safe))


def _total(rows: Tensor) -> Tensor:
    return ops.reduce_sum(rows, -1, keepdims=True)


def _quadratic(line: _Line) -> Operator:
    """The sum over m + n = k of sinc(tau (omega_k - omega_m - omega_n) / 2) c_m c_n."""
    grid, omega, k, m, width = line.grid, line.omega, line.k, line.band, line.width
    low = k[abs(k) <= width][:, None]
    outer = line.table(
        _half_sinc,
        omega(k) - omega(m) - omega(k - m),
        (abs(k) > width) * (1.0 + (abs(k - m) > width)),
    )
    inner = line.table(_half_sinc, omega(low) - omega(line.all) - omega(low - line.all))
    far = line.filter * (abs(grid.k) > width)

    def total(c: Tensor) -> Tensor:
        x = line.unfold(c)
        mirrored = line.windows(x[..., ::-1], -line.top, line.all.size, low)
        result = line.placed(_total(scale(inner, x * mirrored)))
        if width == line.top:
            return line.fold(result)
        result += ops.reduce_sum(scale(outer, line.low(x) * line.shifted(x)), axis=0)
        u = grid.to_physical(scale(far, c), grid.points(2))
        return line.fold(result) + scale(far, grid.to_spectral(u * u))

    return total


def _quadratic_shift(line: _Line, coupling: np.ndarray) -> Operator:
    """theta_k = 4 tau^2 sum of w_m g_k g_n |c_m|^2 (x - sin x) / x^2, over the band's triples."""
    omega, g, k, band, width = line.omega, line.function(coupling, 1), line.k, line.band, line.width

    def table(k: np.ndarray, m: np.ndarray, kept: Tensor) -> Tensor:
        weight = 4 * (g(k) * g(k - m)).real * np.where(m == -k, 0.5, 1.0) * kept
        return line.table(_lag, omega(k) - omega(m) - omega(k - m), weight)

    inner = table(k[k <= width][:, None], line.all, True)
    slow, near = table(k, band, k > width), table(k, k - band, (k > width) & (k - band > width))

    def shift(c: Tensor) -> Tensor:
        power = line.unfold(abs2(c))
        outer = ops.reduce_sum(slow * line.low(power) + near * line.shifted(power), axis=0)
        return line.tau * line.tau * (line.placed(_total(inner * power)) + outer)

    return shift


def _cubic(line: _Line) -> Operator:
    """The sum over p of V_p c_(k - p), where V is |u|^2. Each is averaged over the step in turn."""
    grid, omega, k, p = line.grid, line.omega, line.k, line.band
    rising = p[line.width :]
    inner = line.table(_half_sinc, omega(line.all) - omega(line.all + rising))
    outer = line.table(_half_sinc, omega(k) - omega(k - p))
    doubled, points = Box.of((4 * grid.top + 1,), True), grid.points(3)

    def total(c: Tensor) -> Tensor:
        x = line.unfold(c)
        ahead = line.windows(x, -line.top, line.all.size, -rising)
        potential = ops.mirrored(_total(scale(inner, ops.conj(x) * ahead)))
        near = line.fold(ops.reduce_sum(scale(outer, potential * line.shifted(x)), axis=0))
        u = grid.to_physical(scale(line.filter, c), points)
        fast = scale(1.0 * (doubled.k > line.width), doubled.to_spectral(abs2(u)))
        return near + scale(
            line.filter, grid.to_spectral(scale(doubled.to_physical(fast, points), u))
        )

    return total


def _cubic_shift(line: _Line, coupling: np.ndarray) -> Operator:
    """theta_k = tau Im g_k times the sum of |c_m|^2 (1 - the weight that `_cubic` gives it)."""
    grid, omega, k, smooth = line.grid, line.omega, line.k, ops.square(line.filter)
    weights = line.table(lambda x: ops.square(_half_sinc(x)), omega(k) - omega(k - line.band))
    inside = 1.0 * (2 * grid.k <= line.width)
    mirror = (
        inside * ops.square(sinc(line.tau * omega(grid.k.astype(int))))
        + (1 - inside) * smooth * smooth
    )

    def shift(c: Tensor) -> Tensor:
        power = abs2(c)
        near = line.fold(ops.reduce_sum(weights * line.shifted(line.unfold(power)), axis=0))
        counted = line.fold(ops.reduce_sum(line.shifted(line.unfold(smooth * power)), axis=0))
        missed = grid.total(power) - near - smooth * (grid.total(smooth * power) - counted)
        # In a real field each mode pairs off in two ways, but for the mirror image.
        return (
            line.tau * coupling.imag * (2 * missed - (1 - mirror) * power if grid.real else missed)
        )

    return shift


class BandedForm(Form):
    """The form of one field with no damping, and only such terms."""

    exact, cost = False, 3.0

    def holds(self) -> bool:
        equation = self.equation
        if equation.shape[1:] or not equation.powers or equation.live:
            return False
        known = {(2, 0), (2, 1), (3, 0)} if equation.real else {(2, 0), (2, 1)}
        symbol = equation.symbol(equation.grid(*equation.shape))
        return set(equation.powers) <= known and not symbol.real.any()

    def _parts(self, grid: Box, tau: Tensor) -> list[tuple[bool, _Line, np.ndarray]]:
        """For each term: whether it is quadratic, its band, and its multiplier g."""
        frequency = -self.equation.symbol(grid).imag
        return [
            (sum(key) == 2, _Line(grid, frequency, tau, (sum(key) - 1) * grid.top), g)
            for key, g in self.equation.couplings(grid).items()
        ]

    def increment(self, grid: Box, tau: Tensor) -> Operator:
        half = self.equation.propagator(grid, tau, 0.5)
        sums = [
            (scale(tau, ops.conj(half) * g), (_quadratic if quadratic else _cubic)(line))
            for quadratic, line, g in self._parts(grid, tau)
        ]
        return lambda w: _added([factor * total(half * w) for factor, total in sums])

    def shift(self, grid: Box, tau: Tensor) -> Operator | None:
        shifts = [
            (_quadratic_shift if quadratic else _cubic_shift)(line, g)
            for quadratic, line, g in self._parts(grid, tau)
            if grid.real or not quadratic
        ]
        return (lambda c: _added([shift(c) for shift in shifts])) if shifts else None


def _added(terms: list[Tensor]) -> Tensor:
    return functools.reduce(lambda a, b: a + b, terms)
