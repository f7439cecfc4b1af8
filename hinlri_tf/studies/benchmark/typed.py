"""Time to accuracy on typed equations: the default call, the best script, and XMDS2."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.benchmark import race, xmds
from hinlri_tf.studies.catalogue import Case, typed
from hinlri_tf.studies.timing import timed
from hinlri_tf.support.tables import Table

_UNSEEN = 0.97  # The factor on the fields and the durations. The solver was tuned at others.
_ROUNDS, _LONGEST = 3, 20.0  # The rounds of timing, and a rival's time limit in seconds.
_QUICK = ("kuramoto_sivashinsky", "taper")  # The problems of the quick form.
_FRESH = itertools.count(1)


def _fresh(case: Case) -> dict[str, Any]:
    """The case's call on a box that differs in its last digits, so no recorded step is reused."""
    lengths = np.multiply(case.call["length"], 1 + 1e-15 * next(_FRESH)).tolist()
    return case.call | {"length": lengths, "tolerance": case.target}


def _round(case: Case, script: Callable[[], np.ndarray]) -> list[float]:
    """One round of five timings on `case`, in seconds.

    In order: `script`; our call after a brief one on another field; our call with nothing recorded;
    that call repeated; and a repeated call on an automatic grid (NaN if the case has no formula).
    """
    warmed, cold = _fresh(case), _fresh(case)
    other = {name: 0.98 * u for name, u in case.call["u0"].items()}
    brief: dict[str, Any] = {"u0": other, "t_final": 0.05 * case.call["t_final"]}
    solve(**warmed | brief)
    jobs: list[Callable[[], object]]
    jobs = [script, *(functools.partial(solve, **call) for call in (warmed, cold, cold))]
    spent = [timed(job)[0] for job in jobs]
    if not case.formula:
        return [*spent, math.nan]
    cold["u0"] = case.formula
    automatic = functools.partial(solve, **cold)
    automatic()
    return [*spent, timed(automatic)[0]]


def _race(name: str, case: Case, context: Context, tables: list[Table]) -> float:
    """Adds the rows of `case` to `tables`, and returns the best script's time over ours."""
    call, target = case.call, case.target
    truth = case.solved(tolerance=target / 20, padding=1.5)
    best = race.best_script(case, truth, _LONGEST)
    assert best, f"no script solves {name}"
    given, script = best
    rounds = [_round(case, script) for _ in range(context.pick(_ROUNDS, 1))]
    theirs, ours, first, repeated, automatic = np.min(rounds, 0)
    found = solve(**call, tolerance=target)
    errors = [
        relative(u, truth) / target
        for u in (np.stack([u[-1] for u in found.fields.values()]), script())
    ]
    chosen = f"{found.method}, {found.steps:,} steps"
    tables[0].add(name, chosen, errors[0], ours, given, errors[1], theirs / ours)
    tables[1].add(name, repeated, first - repeated, automatic / repeated if case.formula else "")
    if name in xmds.PROBLEMS and xmds.is_installed() and not context.quick:
        rival = xmds.best(name, case, truth[0], _LONGEST)
        tables[2].add(name, rival.name, rival.seconds, rival.seconds / ours)
    return float(theirs / ours)


def run(context: Context) -> Report:
    """The tables of time to accuracy. Each time is the shortest of a few rounds."""
    columns = ["Problem", "We chose", "Error / target", "Seconds", "Best script"]
    columns += ["Its error / target", "Its time / ours"]
    extras = Table(
        "A first call, and the automatic grid",
        ["Problem", "A repeated call, s", "A first call, s more", "Automatic grid / given grid"],
    )
    peer = Table("Beside XMDS2", ["Problem", "Its best", "Seconds", "Its time / ours"])
    tables, bars = list[Table](), dict[str, float]()
    for title, source in typed.SETS.items():
        table, cases = Table(title, columns), source(context.pick(_UNSEEN, 0.7))
        names = [name for name in cases if not context.quick or name in _QUICK]
        ratios = {x: _race(x, cases[x], context, [table, extras, peer]) for x in names}
        if ratios:
            table.add("Geometric mean", *[""] * 5, race.geometric_mean(ratios.values()))
            tables.append(table)
            bars |= ratios
    return Report([*tables, extras, *([peer] if peer.rows else [])], race.bar_chart(bars))
