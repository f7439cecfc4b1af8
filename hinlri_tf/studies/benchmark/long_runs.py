"""What a streamed solve and an ensemble cost, in time and in memory."""

import functools
import tempfile
from typing import Any

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.ensembles import folder
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.benchmark import race
from hinlri_tf.studies.timing import cold, shortest_times
from hinlri_tf.support.tables import Table

_WAVES = {"equation": "cnls", "dispersion": 0.5, "nonlinearity": 1, "length": 256, "t_final": 5}
_FIXED = {"dt": 0.005, "method": "strang"}


def _memory(command: str, output: str, **given: Any) -> int:
    flags = [f"--{name}={value}" for name, value in (_WAVES | _FIXED | given).items()]
    with tempfile.TemporaryDirectory() as place:
        return cold("-m", f"launch.{command}", f"--output={place}/{output}", *flags)[1]


def _over_a_batch(count: int, **given: Any) -> float:
    """An ensemble's time over that of one `solve` of its fields. Beam's start is left out."""
    call: dict[str, Any] = _WAVES | {"snapshots": 41} | given
    ensemble = Ensemble({"u0": {}, **call}, {"u": "exp(-k^2)"}, {})
    u0 = np.concatenate([ensemble.fields(member)["u"] for member in range(count)])

    def gather() -> None:
        with tempfile.TemporaryDirectory() as place:
            folder.ensure(ensemble, count, place, 16)

    ours, batch = shortest_times([gather, functools.partial(solve, u0, **call)], 3)
    return float(ours / batch)


def run(context: Context) -> Report:
    """A table of the ratios of time and of memory, each against a plainer or smaller run."""
    count, points = context.pick((32, 2048), (2, 64))
    table = Table(f"Focusing NLS on {points} points", ["Case", "Against", "Measure", "Ratio"])
    for name, accuracy in (
        ("1,000 `strang` steps", _FIXED),
        ("a tolerance", {"tolerance": 1e-3, "t_final": 1}),
    ):
        ratio = _over_a_batch(count, num_points=points, **accuracy)
        table.add(f"An ensemble of {count}, {name}", "a batched `solve`", "time", ratio)
    one = functools.partial(_memory, "solve", "u.nc", initial="rough", num_points=points)
    many = functools.partial(_memory, "ensemble", "all", spectrum="exp(-k^2)", num_points=points)
    cases: list[tuple[Any, str, int, dict[str, int]]] = context.pick(
        [
            (one, "snapshots", 1000, {}),
            (many, "members", count, {"snapshots": 41}),
            (many, "snapshots", 21, {"members": count}),
        ],
        [(one, "snapshots", 100, {})],
    )
    for job, name, size, others in cases:
        large, small = (job(**{name: n}, **others) for n in (10 * size, size))
        what = "A `.nc` file" if job is one else "An ensemble"
        table.add(f"{what} of {10 * size:,} {name}", f"{size:,}", "memory", large / small)
    return Report([table], race.bar_chart({str(x[0]): float(x[3]) for x in table.rows}, "Ratio"))
