"""The weaknesses of analytic integrators that motivate the paper."""

import functools
import warnings
from typing import Any

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.studies.base import Context, Report, fitted_order, relative
from hinlri_tf.studies.timing import seconds
from hinlri_tf.support import figures, tables
from hinlri_tf.support.tables import Table

_METHODS = {
    "kdv": ("etd1", "lawson1", "res1", "elri1", "elri2", "ulri", "filtered", "midpoint"),
    "cnls": ("lie", "strang", "res1", "bs22", "filtered", "midpoint"),
}
_SMOOTH = 6.0  # The gamma that stands for smooth data.


def _orders(
    context: Context, num_points: int, loss: Any, spectrum: Any, logarithm: Any, cap: Any
) -> list[Table]:
    """The tables of observed orders, and of ULRI's error over its envelopes.

    Curves are drawn on four axes: the `loss` of order on rough data, the error's `spectrum`, the
    `logarithm` in ULRI's error, and the `cap` that a filter puts on the order.
    """
    octaves, finest = context.pick(((5, 6, 7, 8, 9, 10), 14), ((2, 3), 5))
    steps = 2.0 ** -np.array(octaves)
    table = Table(
        f"Orders over steps 2^-{octaves[0]} to 2^-{octaves[-1]} on 4 fields (N = {num_points}, "
        f"gamma = {_SMOOTH:g} or 0.5), and the fraction of the last rough error above |k| = 8",
        ["Equation", "Method", "In theory", "Smooth data", "Rough data", "Fraction above 8"],
    )
    rough = {}
    for name, methods in _METHODS.items():
        equation = EQUATIONS[name]
        grid = equation.grid(num_points)
        data = [gaussian.sample(grid, 4, gamma=gamma) for gamma in (_SMOOTH, 0.5)]
        kinds = [context.solved(equation, grid, c, finest) for c in data]
        for method in methods:
            scheme = SCHEMES[method]
            smooth, rough[name, method] = ([x.mean(method, 2**p) for p in octaves] for x in kinds)
            error = kinds[1].final(method, 2 ** octaves[-1]) - kinds[1].truth
            power = np.mean(np.abs(error) ** 2, axis=0)
            norm_fraction = np.sqrt(power[np.abs(grid.k) > 8].sum() / power.sum())
            orders = fitted_order(octaves, smooth), fitted_order(octaves, rough[name, method])
            table.add(name, method, scheme.order, *orders, norm_fraction)
            if method in ("res1", "elri2", "midpoint") and grid.real:
                (line,) = loss.loglog(steps, rough[name, method], "o-", label=method, markersize=3)
                loss.loglog(steps, smooth, "--", color=line.get_color())
                spectrum.loglog(grid.k[1:], np.sqrt(power[1:]), label=method, linewidth=0.9)
            if method in ("res1", "bs22", "filtered") and not grid.real:
                cap.loglog(steps, rough[name, method], "o-", label=method, markersize=3)
    scaled = np.array(rough["kdv", "ulri"]) / steps**0.5
    envelope = Table(
        "ULRI's error on rough KdV data, over two envelopes",
        ["Envelope", *map(tables.step_text, octaves)],
    )
    for name, values in (("tau^0.5", scaled), ("tau^0.5 ln(1/tau)", scaled / np.log(1 / steps))):
        envelope.add(name, *values)
        logarithm.semilogx(steps, values / values[0], "o-", label=f"error / {name}")
    figures.label(loss, "KdV: rough (solid) and smooth (dashed)", "step", "relative L2 error")
    figures.label(spectrum, f"KdV: error spectrum at step 2^-{octaves[-1]}", "k", "|error in c_k|")
    figures.label(logarithm, "ULRI against its envelope", "step", "ratio, 1 at the longest step")
    figures.label(cap, "Cubic NLS: the filter's cap", "step", "relative L2 error")
    return [table, envelope]


def _direct(c: np.ndarray, k: np.ndarray, omega: np.ndarray, tau: float) -> np.ndarray:
    """KdV's increment J for any dispersion relation `omega`, by a direct sum. `k` must ascend.

    J_k = -(i k tau / 2) sum_{m+n=k} phi_1(i tau (omega_k - omega_m - omega_n)) c_m c_n.
    See "One step" in docs/method.md.
    """
    partner = (k[:, None] - k - k[0]).astype(int)
    inside = (partner >= 0) & (partner < k.size)
    partner = partner * inside
    phase = tau * (omega[:, None] - omega - omega[partner])
    weights = np.exp(0.5j * phase) * np.sinc(phase / (2 * np.pi)) * inside
    return -0.5j * k * tau * ((weights * c[partner]) @ c)


def _factorized(c: np.ndarray, k: np.ndarray, omega: np.ndarray, tau: float) -> np.ndarray:
    """KdV's increment J by FFT, which is right only if omega_k - omega_m - omega_n = -kmn / 2.

    J = U(-tau) (U(tau) f)^2 - f^2, where f_k = c_k / k and U is the linear flow.
    """
    flow, f = np.exp(-1j * tau * omega), c / np.where(k == 0, np.inf, k)
    convolved = np.fft.ifft(np.fft.fft([flow * f, f], 2 * k.size + 2) ** 2)
    squares = convolved[:, k.size // 2 : k.size // 2 + k.size]
    return (squares[0] / flow - squares[1]) * (k != 0)


def _rigidity(num_points: int, plot: Any) -> Table:
    """A table of the error of `_factorized` when the dispersion relation is perturbed."""
    tau, sizes = 2.0**-8, (0.0, 1e-6, 1e-4, 1e-2, 1.0)
    table = Table(
        "KdV's increment with omega = -k^3/6 + eps k|k|, step 2^-8: "
        "the error of the factorized form, "
        "and the time of the direct sum that is then needed over that of the FFTs",
        ["N", *(f"eps = {size:g}" for size in sizes), "Direct / FFT"],
    )
    for points in (num_points, 4 * num_points):
        half = gaussian.sample(EQUATIONS["kdv"].grid(points), 1)[0]
        c, k = np.concatenate([half[:0:-1].conj(), half]), np.arange(1.0 - half.size, half.size)
        errors = []
        for size in sizes:
            jobs = [
                functools.partial(f, c, k, -(k**3) / 6 + size * k * np.abs(k), tau)
                for f in (_direct, _factorized)
            ]
            exact, fast = (job() for job in jobs)
            errors.append(relative(fast, exact))
        table.add(points, *errors, seconds(jobs[0]) / seconds(jobs[1]))
        plot.loglog(sizes[1:], errors[1:], "o-", label=f"N = {points}")
    figures.label(plot, "A perturbed resonance identity", "eps", "relative error of the increment")
    return table


def _drift(context: Context, num_points: int, plot: Any) -> Table:
    """The drift of cubic NLS's invariants under explicit schemes."""
    t_final = context.pick(10.0, 2.0**-6)
    table = Table(
        f"Cubic NLS: drift at T = {t_final:g}, step 2^-8, N = {num_points}",
        ["Method", "Mass", "Hamiltonian"],
    )
    grid = EQUATIONS["cnls"].grid(num_points)
    u0 = np.asarray(grid.to_physical(gaussian.sample(grid, 1)[0], (num_points,)))
    for method in ("res1", "bs22", "strang", "midpoint"):
        with warnings.catch_warnings(action="ignore"):
            solution = solve(
                u0, "cnls", t_final, 2.0**-8, method=method, snapshots=context.pick(41, 3)
            )
        assert solution.mass_drift is not None and solution.hamiltonian_drift is not None
        table.add(method, solution.mass_drift[-1], solution.hamiltonian_drift[-1])
        plot.semilogy(solution.t[1:], solution.hamiltonian_drift[1:], label=method)
    figures.label(plot, "Cubic NLS: drift of the Hamiltonian", "t", "relative drift")
    return table


def run(context: Context) -> Report:
    num_points = context.pick(256, 20)
    figure, (loss, spectrum, rigidity, logarithm, cap, drift) = figures.panels(2, 3)
    orders = _orders(context, num_points, loss, spectrum, logarithm, cap)
    return Report(
        [*orders, _rigidity(num_points, rigidity), _drift(context, num_points, drift)], figure
    )
