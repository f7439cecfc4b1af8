"""What a step costs: against its transforms, with the corrector, over N, and from a cold start."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np
import scipy.fft
import tensorflow as tf

from hinlri_tf.datasets import fields
from hinlri_tf.engines.rollout import rollout
from hinlri_tf.equations import EQUATIONS, Builtin
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.spectral import Grid
from hinlri_tf.studies.base import Context, Result, scheme_named, seconds, step_seconds
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table


def _transforms(equation: Builtin, grid: Grid, batch: int, steps: int) -> Callable[[], None]:
    """A job that makes the transforms of `midpoint` steps in scipy.fft, stacked as in the step."""
    step = tf.function(MIDPOINT.build(equation, grid, np.array([[0.1]])), autograph=False)
    graph = step.get_concrete_function(tf.TensorSpec([batch, grid.size], tf.complex128)).graph
    jobs = [
        functools.partial(
            getattr(scipy.fft, op.type.lower()),
            np.ones(op.inputs[0].shape, op.inputs[0].dtype.as_numpy_dtype),
        )
        for op in graph.get_operations()
        if op.type in ("FFT", "IFFT", "RFFT", "IRFFT")
    ]

    def transform() -> None:
        for job in jobs * steps:
            job()

    return transform


def _overheads(names: list[str], num_points: int) -> Table:
    table = Table(
        f"A step of 2^-6 at N = {num_points}, per field. "
        "SciPy takes a batch whole or field by field, whichever is faster",
        [
            "equation",
            "batch",
            "midpoint, µs",
            "over its FFTs",
            "hinlri over midpoint",
            "the same at gain 0",
        ],
    )
    for name in names:
        equation = EQUATIONS[name]
        grid, learned = equation.grid(num_points), scheme_named("hinlri", equation)
        for batch, steps in ((1, 64), (16, 8)):
            c = fields.sample(grid, batch)
            runs = ((MIDPOINT, 2.0**-6), (learned, 2.0**-6), (learned, 2.0**-12))
            jobs: list[Callable[[], object]] = [
                functools.partial(rollout(equation, grid, scheme), c, tau, count)
                for count in (steps, 0)
                for scheme, tau in runs
            ]
            jobs += [_transforms(equation, grid, n, steps * batch // n) for n in {1, batch}]
            # In turns, so that a slow spell of the machine hits them all. The first turn compiles.
            times = np.min([[seconds(job, 1) for job in jobs] for _ in range(8)], axis=0)
            plain, active, idle = times[:3] - times[3:6]
            ratios = plain / times[6:].min(), active / plain, idle / plain
            table.add(name, batch, f"{1e6 * plain / steps / batch:.0f}", *ratios)
    return table


def _cold(*arguments: str) -> tuple[float, int]:
    """The seconds and the peak memory of a fresh Python process, in getrusage's unit."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise ChildProcessError(f"python {' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss


def _cold_solve(name: str, *flags: str) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        problem = f"--equation={name}", "--initial=rough", f"--output={folder}/u.npz"
        return _cold("-m", "launch.solve", *problem, *flags)


def _cold_start(names: list[str]) -> Table:
    importing = min(_cold("-c", "import tensorflow")[0] for _ in range(3))
    forms = ["--dt=0.0625", "--dt=0.00390625", "--tolerance=1e-3", "--tolerance=1e-4"]
    table = Table(
        "Seconds for a cold `hinlri solve --initial=rough`. "
        f"A bare `import tensorflow` took {importing:.1f}",
        ["equation", *forms],
    )
    for name in names:
        table.add(name, *(f"{_cold_solve(name, form)[0]:.1f}" for form in forms))
    return table


def _memory(name: str) -> Table:
    table = Table(f"Peak memory of a compiled `midpoint` solve of {name}", ["steps", "relative"])
    peaks = {p: _cold_solve(name, "--method=midpoint", f"--dt={2.0**-p}")[1] for p in (15, 17)}
    table.rows += [(2**p, f"{peak / peaks[15]:.3f}") for p, peak in peaks.items()]
    return table


def run(context: Context, names: list[str]) -> Result:
    """The tables of cost, and a figure of its growth with N."""
    powers = context.pick((10, 12, 14, 16, 18), (4, 5))
    growth = Table(
        "Nanoseconds per `midpoint` step, over N log2 N",
        ["equation", *(f"N = 2^{p}" for p in powers)],
    )
    figure, (plot,) = figures.panels(1, 1)
    for name in names:
        row = []
        for power in powers:
            grid = EQUATIONS[name].grid(2**power)
            spent = step_seconds(
                EQUATIONS[name],
                grid,
                MIDPOINT,
                fields.sample(grid, 1),
                2.0**-8,
                min(128, max(2, 2 ** (18 - power))),
            )
            row.append(1e9 * spent / (power * 2**power))
        growth.add(name, *row)
        plot.semilogx(2.0 ** np.array(powers), row, "o-", label=name, base=2)
    plot.set_ylim(bottom=0)
    figures.label(plot, "Growth with N", "N", "ns per step / (N log2 N)")
    if context.quick:
        return Result([growth], figure)
    return Result([_overheads(names, 1024), growth, _cold_start(names), _memory(names[0])], figure)
