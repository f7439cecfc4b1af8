"""What the studies of stated errors share: the running of their cases, and their summary."""

import concurrent.futures
import multiprocessing
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from hinlri_tf.studies import timing
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.support import figures
from hinlri_tf.support.errors import AccuracyWarning, SolverError
from hinlri_tf.support.tables import Table

T = TypeVar("T")


class Verified(NamedTuple):
    """The outcome of one case, compared with its known answer.

    Attributes:
      kind: The rows of the summary that it belongs to, with ", " between them.
      error: The true error, or NaN if the solver refused the case or the reference failed.
      stated: The error that was asked for, or that the solver stated.
      warned: The text of its accuracy warnings.
    """

    kind: str
    error: float
    stated: float
    warned: str
    seconds: float


def verified(
    kind: str, job: Callable[[], T], errors: Callable[[T], tuple[float, float]]
) -> Verified:
    """Times `job`, and calls `errors` on its result for the true and the stated error."""

    def attempt() -> T | None:
        try:
            return job()
        except SolverError:
            return None

    with warnings.catch_warnings(record=True, action="always") as caught:
        seconds, found = timing.timed(attempt)
    warned = " ".join(str(w.message) for w in caught or [] if w.category is AccuracyWarning)
    with warnings.catch_warnings(action="ignore"):
        error, stated = (np.nan, np.nan) if found is None else errors(found)
    return Verified(kind, error, stated, warned, seconds)


def for_seeds(case: Callable[[int], T], seeds: Iterable[int], context: Context) -> list[T]:
    """Calls `case` for each seed in parallel processes: threads would share their warnings."""
    if context.quick:
        return list(map(case, seeds))
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(context.threads, spawn) as pool:
        return list(pool.map(case, seeds))


def summary(title: str, cases: list[Verified], limit: int = 1) -> Report:
    """A report of true over stated errors, by kind. A case passes with a ratio up to `limit`."""
    passed = "Within it" if limit == 1 else f"Under {limit}"
    columns = ["Kind", "Cases", passed, "Median", "Worst", "Warned", "Refused", "Longest, s"]
    table, (figure, (plot,)) = Table(title, columns), figures.panels(1, 1)
    kinds = dict.fromkeys(x.kind.partition(", ")[0] for x in cases)
    others = sorted({x.kind.partition(", ")[2] for x in cases} - {""})
    for kind in (*kinds, *others, "all"):
        of_kind = [x for x in cases if kind in (*x.kind.split(", "), "all")]
        errors, stated = np.array([(x.error, x.stated) for x in of_kind]).T
        ratios = errors / (stated + 1e-300)
        counts = int(np.sum(ratios <= limit)), np.nanmedian(ratios), np.nanmax(ratios)
        warned_and_refused = sum(bool(x.warned) for x in of_kind), int(np.isnan(ratios).sum())
        table.add(kind, len(of_kind), *counts, *warned_and_refused, max(x.seconds for x in of_kind))
        if kind in kinds:
            plot.loglog(stated, errors.clip(1e-17), ".", label=kind)
    plot.axline((1e-3, 1e-3), (1e-2, 1e-2), color="k", linewidth=0.8)
    figures.label(plot, "True and stated errors", "stated error", "true error")
    return Report([table], figure)
