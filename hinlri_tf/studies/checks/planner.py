"""What each of the policy's numbers does to the work of a search and to the errors."""

import math
import warnings

import numpy as np

from hinlri_tf.api.arguments import problem_in
from hinlri_tf.planning.constants import POLICY, Policy
from hinlri_tf.planning.search import search
from hinlri_tf.studies.base import Context, Result, relative
from hinlri_tf.studies.checks import cases
from hinlri_tf.studies.checks.tolerance import reference
from hinlri_tf.support import figures
from hinlri_tf.support.cores import side_by_side
from hinlri_tf.support.errors import SolverError
from hinlri_tf.support.tables import Table

_POWERS = (0.6, 1.6)  # A power keeps a share under 1, and a factor over it.
_MOVED = [name for name in Policy._fields if not name.startswith(("blow_up", "chaotic"))]


def _outcome(seed: int, numbers: Policy, truth: np.ndarray) -> tuple[float, float]:
    """The counted work of all of a search's finer runs, and the error over the tolerance."""
    p = cases.case(seed)[1]
    problem = problem_in(p.call | {"tolerance": p.target})
    try:
        trials = search(problem, 0, numbers)
    except SolverError:
        return math.nan, math.inf
    u = problem.fields(trials[-1].run.state[:, None], problem.times[-1:])["u"][0, 0]
    work = sum(trial.stops[-1].work * trial.stops[-1].share for trial in trials)
    return work, relative(u, truth) / p.target


def run(context: Context) -> Result:
    names = context.pick(_MOVED, ["aim"])
    moved = [POLICY._replace(**{n: getattr(POLICY, n) ** p}) for n in names for p in _POWERS]

    def outcomes(seed: int) -> list[tuple[float, float]]:
        truth = reference(cases.case(seed)[1])
        return [_outcome(seed, numbers, truth) for numbers in (POLICY, *moved)]

    seeds = context.pick(range(1000, 1150), (1009, 1010))
    with warnings.catch_warnings(action="ignore"):
        work, errors = np.transpose(side_by_side(outcomes, seeds, context.threads))
    ratios, misses = np.exp(np.nanmean(np.log(work / work[0]), 1)), np.sum(errors > 1, 1)
    table = Table(
        f"Searches with one number moved, on {len(seeds)} cases",
        ["Number", "Value", "Moved to", "Work over the policy's", "Tolerances missed"],
    )
    table.add("none", "", "", ratios[0], int(misses[0]))
    labels = [name for name in names for _ in _POWERS]
    for name, numbers, ratio, missed in zip(labels, moved, ratios[1:], misses[1:], strict=True):
        table.add(name, getattr(POLICY, name), getattr(numbers, name), ratio, int(missed))
    figure, (plot,) = figures.panels(1, 1)
    for power, some in zip(_POWERS, ratios[1:].reshape(-1, len(_POWERS)).T, strict=True):
        plot.plot(some, names, "o", label=f"to the power {power}")
    figures.label(plot, "The policy's numbers", "work over the policy's", "")
    return Result([table], figure)
