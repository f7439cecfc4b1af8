"""What it costs to record three numbers a thousand times in a run."""

import functools
from typing import Any

from hinlri_tf.api.solve import solve
from hinlri_tf.studies import timing
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.benchmark import race
from hinlri_tf.support.tables import Table

_OBSERVABLES = {
    "peak": "max(abs(u))",
    "centre": "integral(x*abs(u)^2)/integral(abs(u)^2)",
    "kinetic": "integral(abs(u_x)^2)",
}


def _calls(points: int, steps: int) -> dict[str, dict[str, Any]]:
    pulse = {"u0": "2*sech(x)", "equation": "mkdv", "length": 60, "origin": -30}
    pulse |= {"num_points": 8 * points}
    cloud = {
        "u0": "exp(-((x - 1)^2 + y^2)/2)",
        "equation": "i*u_t + laplacian(u)/2 = (x^2 + y^2)/2*u + 10*abs(u)^2*u",
        "length": (20, 20),
        "origin": (-10, -10),
        "num_points": (points, points),
    }
    fixed = {"t_final": steps / 1000, "dt": 1e-3}
    return {
        "mKdV, with `dt`": pulse | fixed,
        "mKdV, with a tolerance": pulse | {"t_final": steps / 1000, "tolerance": 1e-6},
        "A condensate, with `dt`": cloud | fixed,
        "The same, by `strang` unpadded": cloud | fixed | {"method": "strang", "padding": 1},
        "A condensate, with a tolerance": cloud | {"t_final": steps / 25, "tolerance": 1e-6},
    }


def run(context: Context) -> Report:
    """The table of the observables' cost. With `dt` every step is sampled, which costs the most."""
    points, samples = context.pick((128, 1000), (8, 4))
    columns = ["Run", "Method", "Steps without", "Steps with", "Time with / without"]
    table = Table(f"{samples} samples of three observables", columns)
    for name, call in _calls(points, samples).items():
        plain = functools.partial(solve, **call)
        observed = functools.partial(plain, observe=_OBSERVABLES, observe_times=samples + 1)
        first, second = plain(), observed()
        without, spent = timing.shortest_times([plain, observed], 2)
        table.add(name, f"`{second.method}`", first.steps, second.steps, spent / without)
    bars = {str(row[0]): float(row[-1]) for row in table.rows}
    return Report([table], race.bar_chart(bars, "Time with observables over time without"))
