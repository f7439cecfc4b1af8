"""Equations as formulas: the low-regularity step, what a step costs, and a supercontinuum."""

import contextlib
import functools
import importlib.util
import io
import types
import warnings
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.api.solve import demo, solve
from hinlri_tf.engines.rollout import rollout
from hinlri_tf.equations import Frame, presets, system_of
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.studies.base import Context, Result, in_turns, ratio_cell, relative, timed
from hinlri_tf.studies.benchmark import direct_sums
from hinlri_tf.studies.benchmark.work_precision import ours, sweep
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table


def _field(real: bool, points: int) -> np.ndarray:
    return initial_field("rough", "kdv" if real else "cnls", points, seed=1)


def _against_direct_sums(context: Context) -> Table:
    counts = context.pick((16, 64, 250, 1000), (4,))
    table = Table(
        "The error of `midpoint` over that of the direct sums",
        ["Equation", "N", *(f"{n} steps" for n in counts)],
    )
    for name, equation in direct_sums.EQUATIONS.items():
        u0 = _field(equation.real, context.pick(equation.points, 16))
        truth = solve(u0, equation.formula, tolerance=1e-6, method="lawson5").u[-1]
        banded = [relative(ours(equation.formula, "midpoint", u0, n), truth) for n in counts]
        direct = [relative(direct_sums.solve(name, u0, 1.0, n), truth) for n in counts]
        table.add(name, u0.size, *np.divide(banded, direct))
    return table


def _time_to_accuracy(context: Context, budget: float) -> Table:
    points = context.pick(1024, 16)
    table = Table(
        f"Time to accuracy on a rough field, N = {points}",
        [
            "Equation",
            "Target",
            "`midpoint` steps",
            "Seconds",
            "Best classical method",
            "Its error",
            "Its time / ours",
        ],
    )
    for name, equation in direct_sums.EQUATIONS.items():
        u0, target = _field(equation.real, points), 1e-3 if equation.degree == 2 else 3e-3
        solver = functools.partial(ours, equation.formula)
        truth = solver("midpoint", u0, context.pick(12007, 101))
        found = {}
        for method in ("midpoint", "lawson4", "krogstad", *([] if equation.real else ["strang"])):
            solver(method, u0, 1)
            runs = sweep(functools.partial(solver, method), u0, truth, target, budget)
            found[method] = min(
                runs,
                key=lambda run: (
                    not run.error <= target,
                    run.seconds if run.error <= target else -run.steps,
                ),
            )
        lri = found.pop("midpoint")
        method, best = min(
            found.items(),
            key=lambda item: (max(np.nan_to_num(item[1].error, nan=9), target), item[1].seconds),
        )
        ratio = ratio_cell(best.seconds / lri.seconds, best.error <= target)
        table.add(name, target, lri.steps, lri.seconds, method, best.error, ratio)
    return table


def _step(formula: str, method: str, shape: tuple[int, ...], real: bool, steps: int) -> Any:
    """A job of so many steps."""
    frame = Frame.of(system_of(formula, (2 * np.pi,) * len(shape)), shape, ["u"] if real else [])
    c = np.full((1, frame.grid.size), 1e-5 + 0j)
    return functools.partial(rollout(frame.equation, frame.grid, SCHEMES[method]), c, 1e-9, steps)


def _costs(context: Context) -> Table:
    table, size = Table("What a step costs", ["Step", "Against", "Ratio"]), context.pick(1024, 16)
    side = context.pick(512, 16)
    padded = np.ones((2 * side, 2 * side), complex)
    step = _step("i*u_t + laplacian(u) = abs(u)^2*u", "lawson4", (side, side), False, 4)
    spent, bare = in_turns([step, lambda: [scipy.fft.fft2(padded) for _ in range(8)]], 6)
    table.add(
        f"`lawson4`, cubic NLS on {side}² points",
        "its 8 padded transforms in `scipy.fft`",
        spent / 4 / bare,
    )
    for name in ("Kawahara", "Third-order NLS"):
        formula, real, *_ = direct_sums.EQUATIONS[name]
        jobs = [
            _step(formula, "midpoint", (n,), real, steps)
            for n in (size, 16 * size)
            for steps in (2, 18)
        ]
        times = in_turns(jobs, 6)
        growth = (
            (times[3] - times[2]) / (times[1] - times[0]) / (16 * np.log(16 * size) / np.log(size))
        )
        table.add(f"`midpoint`, {name}, N = {16 * size}", f"N = {size}, scaled by N log N", growth)
    return table


def _gnlse(
    points: int, metres: float, tolerance: float
) -> tuple[float, np.ndarray, dict[str, Any]]:
    """The gnlse package's time and field, and the arguments of `demo` for the same model."""
    import gnlse

    setup, window = gnlse.GNLSESetup(), 12.5 * (points - 1) / points
    setup.resolution, setup.time_window = points, window
    setup.z_saves, setup.fiber_length = 2, metres
    setup.wavelength, setup.nonlinearity, setup.self_steepening = 835, 0.11, True
    # Its own Taylor series needs a NumPy older than ours.
    dispersion = presets.PRESETS["gnlse"].operators["D"]
    setup.dispersion_model = types.SimpleNamespace(D=lambda frequency: dispersion(-frequency))
    setup.raman_model, setup.rtol, setup.atol = gnlse.raman_blowwood, tolerance, tolerance / 10
    t = np.linspace(-window / 2, window / 2, points)
    setup.pulse_model, dt = 100 / np.cosh(t / 0.0284) + 0j, t[1] - t[0]
    with contextlib.redirect_stderr(io.StringIO()):
        spent, field = timed(lambda: gnlse.GNLSE(setup).run().At[-1])

    def sampled(k: np.ndarray) -> np.ndarray:
        """The package transforms samples of the response, which lie half a step late."""
        delay = np.fft.fftshift(gnlse.raman_blowwood(t)[1])
        return (
            0.82
            + 0.18
            * dt
            * np.fft.fft(delay)[np.rint(k * points * dt / (2 * np.pi)).astype(int) % points]
        )

    operators = {"R": sampled, "S": lambda k: 1 - k * 835 / (2 * np.pi * 299792.458)}
    return spent, field, {"u0": setup.pulse_model, "origin": t[0], "operators": operators}


def _supercontinuum(context: Context, plot: Any) -> list[Table]:
    points, metres = context.pick((8192, 0.15), (1024, 1e-4))
    call: dict[str, Any] = {"t_final": metres, "num_points": points}
    table = Table(
        "The supercontinuum of Dudley, Genty and Coen",
        ["Solver", "Seconds", "Distance of the field", "Of its spectrum's modulus"],
    )
    rivals = {}
    for tolerance in (
        context.pick((1e-3, 1e-6), (1e-3,)) if importlib.util.find_spec("gnlse") else ()
    ):
        spent, field, same = _gnlse(points, metres, tolerance)
        rivals[f"`gnlse`, rtol {tolerance:g}"], call = (spent, field), call | same
    spent, found = timed(lambda: demo("gnlse", **call).u[-1])
    table.add("Ours, tolerance 1e-3", spent, "", "")
    for name, (spent, field) in rivals.items():
        table.add(
            name,
            spent,
            relative(field, found),
            relative(*(np.abs(np.fft.fft(u)) for u in (field, found))),
        )
    wavelength = 1 / (1 / 835 - np.fft.fftshift(np.fft.fftfreq(points, 12.5 / points)) / 299792.458)
    for name, field in {
        "ours": found,
        **{name.replace("`", ""): x[1] for name, x in rivals.items()},
    }.items():
        plot.plot(
            wavelength,
            20 * np.log10(np.abs(np.fft.fftshift(np.fft.fft(field))) + 1e-30),
            label=name,
            linewidth=0.7,
        )
    plot.set(xlim=(450, 1350), ylim=(10, 90))
    figures.label(plot, "The spectrum after 15 cm", "wavelength, nm", "dB")
    return [table]


def run(context: Context, budget: float) -> Result:
    """The tables, and the supercontinuum's spectrum."""
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(9, 3.6)
    with warnings.catch_warnings(action="ignore"):
        tables = [
            _against_direct_sums(context),
            _time_to_accuracy(context, budget),
            _costs(context),
        ]
        return Result(tables + _supercontinuum(context, plot), figure)
