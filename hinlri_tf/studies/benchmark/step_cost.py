"""What a step costs: against its transforms, over N, and from a cold start."""

import functools
import tempfile
from collections.abc import Callable

import numpy as np
import scipy.fft
import tensorflow as tf

from hinlri_tf.api.solve import solve
from hinlri_tf.equations import EQUATIONS, Equation
from hinlri_tf.fields import gaussian
from hinlri_tf.fields.builtin import initial_field
from hinlri_tf.running.rollout import rollout
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.spectral import Box
from hinlri_tf.studies import timing
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.support import figures, resources
from hinlri_tf.support.tables import Table


def _transforms(equation: Equation, grid: Box) -> Callable[[int], None]:
    """A function of a step count that makes only the FFTs of `midpoint` steps, in scipy.fft."""
    step = tf.function(MIDPOINT.build(equation, grid, np.array([[0.1]])), autograph=False)
    graph = step.get_concrete_function(tf.TensorSpec([1, grid.size], tf.complex128)).graph
    jobs = [
        functools.partial(
            getattr(scipy.fft, op.type.lower()),
            np.ones(op.inputs[0].shape, op.inputs[0].dtype.as_numpy_dtype),
        )
        for op in graph.get_operations()
        if op.type in ("FFT", "IFFT", "RFFT", "IRFFT")
    ]

    def transform(steps: int) -> None:
        for job in jobs * steps:
            job()

    return transform


def _overheads(names: list[str], num_points: int) -> Table:
    table = Table(
        f"A step of 2^-6 at N = {num_points}, one field",
        ["Equation", "`midpoint`, µs", "Over its FFTs"],
    )
    for name in names:
        equation, grid = EQUATIONS[name], EQUATIONS[name].grid(num_points)
        c = gaussian.sample(grid, 1)
        run = functools.partial(rollout, equation, grid, MIDPOINT, c, 2.0**-6)
        step, bare = timing.per_step([run, _transforms(equation, grid)], 128, 8)
        table.add(name, 1e6 * step, step / bare)
    return table


def _cold_solve(*flags: str) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        return timing.cold("-m", "launch.solve", f"--output={folder}/u.npz", *flags)


def _cold_start(names: list[str]) -> Table:
    table = Table(
        "Seconds for the whole command on a rough field, to 1e-4, over 8 seeds",
        ["Equation", "Median", "Longest"],
    )
    for name in names:
        times = [
            _cold_solve(f"--equation={name}", "--initial=rough", f"--seed={seed}")[0]
            for seed in range(8)
        ]
        table.add(name, float(np.median(times)), max(times))
    return table


def _scaling() -> Table:
    table = Table("How a solve scales", ["Case", "Against", "Result"])
    program = "import hinlri_tf as h; h.solve('sech(x)^2', 'kdv', length=60, origin=-30)"
    table.add(
        "A whole program that solves an easy problem",
        "",
        f"{min(timing.cold('-c', program)[0] for _ in range(3)):.1f} s",
    )
    for name, method in (("kdv", "midpoint"), ("cnls", "strang")):
        u0 = initial_field("rough", name)
        jobs = [
            functools.partial(solve, u0, name, 1, 1 / 500, method=method, snapshots=n)
            for n in (501, 2)
        ]
        many, two = timing.shortest_times(jobs, 9)
        table.add(
            f"501 snapshots of 500 `{method}` steps, {name}",
            "2 snapshots",
            f"{many / two:.1f} times the time",
        )
    batch = [initial_field("rough", "kdv", seed=seed) for seed in range(16)]
    one, every = (
        timing.seconds(functools.partial(solve, batch, "kdv", tolerance=3e-4, workers=n), 2)
        for n in (1, None)
    )
    table.add(
        f"A batch of 16 on {resources.cores()} cores",
        "one core",
        f"{one / every:.1f} times as fast",
    )
    rough = "--equation=kdv", "--initial=rough", "--method=midpoint", "--nogrid_error"
    long, short = (_cold_solve(*rough, f"--dt={dt}")[1] for dt in (1e-5, 1e-3))
    table.add("100,000 steps", "1,000 steps", f"{long / short:.2f} times the memory")
    return table


def run(context: Context) -> Report:
    """The tables of cost, and a figure of its growth with N."""
    powers, names = context.pick((10, 12, 14, 16, 18), (4, 5)), list(context.equations)
    growth = Table(
        "Nanoseconds per `midpoint` step, over N log2 N",
        ["Equation", *(f"N = 2^{p}" for p in powers)],
    )
    figure, (plot,) = figures.panels(1, 1)
    for name in names:
        row = []
        for power in powers:
            grid = EQUATIONS[name].grid(2**power)
            c, steps = gaussian.sample(grid, 1), min(128, max(2, 2 ** (18 - power)))
            steps_of = functools.partial(rollout, EQUATIONS[name], grid, MIDPOINT, c, 2.0**-8)
            (spent,) = timing.per_step([steps_of], steps, 7)
            row.append(1e9 * spent / (power * 2**power))
        growth.add(name, *row)
        plot.semilogx(2.0 ** np.array(powers), row, "o-", label=name, base=2)
    plot.set_ylim(bottom=0)
    figures.label(plot, "Growth with N", "N", "ns per step / (N log2 N)")
    if context.quick:
        return Report([growth], figure)
    return Report([_overheads(names, 1024), growth, _cold_start(names), _scaling()], figure)
