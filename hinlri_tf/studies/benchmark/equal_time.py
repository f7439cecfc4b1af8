"""Whether a corrected step is worth its time, beside shorter steps of `midpoint`."""

import functools

import numpy as np

from hinlri_tf.equations import EQUATIONS
from hinlri_tf.fields import gaussian
from hinlri_tf.model import store
from hinlri_tf.running.rollout import rollout
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.studies import timing
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.support import figures, tables
from hinlri_tf.support.tables import Table

_TIMED_STEPS = 64


def run(context: Context) -> Report:
    """The tables of cost and gain. Errors are means over fields, and times are for one core."""
    points, count, octaves, finest = context.pick((1024, 4, range(4, 15), 19), (16, 1, [3], 8))
    columns = [tables.step_text(p) for p in octaves]
    costs = Table(
        f"The time of a `hinlri` step over `midpoint`'s, N = {points}", ["Equation", *columns]
    )
    gains = Table("`midpoint`'s error in that time, over `hinlri`'s", ["Equation", *columns])
    figure, (plot,) = figures.panels(1, 1)
    for name in context.equations:
        equation = EQUATIONS[name]
        grid, learned = equation.grid(points), store.for_equation(equation).scheme
        c = gaussian.sample(grid, count)
        solved, ratios = context.solved(equation, grid, c, finest), []
        for octave in octaves:
            runs = [
                functools.partial(rollout, equation, grid, scheme, c[:1], 2.0**-octave)
                for scheme in (learned, MIDPOINT)
            ]
            cost = float(np.divide(*timing.per_step(runs, _TIMED_STEPS, 7)))
            plain = solved.mean("midpoint", max(1, round(cost * 2**octave)))
            ratios.append((cost, plain / solved.mean(learned, 2**octave)))
        for table, row in zip((costs, gains), zip(*ratios, strict=True), strict=True):
            table.add(name, *row)
        plot.semilogy(octaves, gains.rows[-1][1:], "o-", label=name)
    plot.axhline(1, color="k", linewidth=0.8)
    figures.label(plot, "At equal time", "p, for a step of 2^-p", "midpoint's error / hinlri's")
    return Report([costs, gains], figure)
