"""The time of a step, and the number of solves after which training has paid for itself."""

import functools

from hinlri_tf.fields import gaussian
from hinlri_tf.running.rollout import rollout
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.studies import timing
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.paper.variants import Workbench
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table


def run(context: Context) -> Report:
    bench = Workbench.open(context)
    model, training = bench.train({})
    training += bench.data_seconds
    equation, octave = model.equation, context.pick(6, 2)
    sizes, middle = context.pick(((512, 1024, 2048, 4096), 1024), ((16, 32), 16))
    methods = {name: SCHEMES[name] for name in ("res1", "midpoint", "implicit")}
    methods["hinlri"] = model.scheme
    times = Table(
        f"KdV: milliseconds per step of 2^-{octave}, one field, warm",
        ["Method", *(f"N = {n}" for n in sizes)],
    )
    figure, (plot,) = figures.panels(1, 1)
    per_step = {}
    for name, scheme in methods.items():
        grids = [equation.grid(n) for n in sizes]
        runs = [
            functools.partial(rollout, equation, g, scheme, gaussian.sample(g, 1), 2.0**-octave)
            for g in grids
        ]
        row = timing.per_step(runs, 2**octave, 7)
        per_step[name] = row[sizes.index(middle)]
        times.add(name, *(1e3 * row))
        plot.loglog(sizes, 1e3 * row, "o-", label=name)
    plot.set_xscale("log", base=2)
    figures.label(plot, "KdV: time per step", "N", "milliseconds")

    grid = equation.grid(middle)
    c = gaussian.sample(grid, 4)
    solved = context.solved(equation, grid, c, context.pick(16, 5))

    payback = Table(
        f"Solves to T = 1 at N = {middle} that repay {training:.0f} s of data and training "
        f"({bench.description})",
        ["Method", "Steps", "Error", "Milliseconds for a solve", "Solves to repay"],
    )
    steps = 2**octave
    target, own = solved.mean(methods["hinlri"], steps), steps * per_step["hinlri"]
    payback.add("hinlri", steps, target, 1e3 * own, "")
    counts = [round(steps * 2 ** (i / 4)) for i in range(context.pick(25, 2))]
    rivals = [("implicit", steps)]
    rivals += [
        (name, next((n for n in counts if solved.mean(methods[name], n) <= target), counts[-1]))
        for name in ("implicit", "midpoint")
    ]
    for name, count in rivals:
        saving = count * per_step[name] - own
        payback.add(
            name,
            count,
            solved.mean(methods[name], count),
            1e3 * (saving + own),
            training / saving if saving > 0 else "never",
        )
    return Report([times, payback], figure)
