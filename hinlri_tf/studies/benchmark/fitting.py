"""What `fit` recovers with its defaults, how soon, and whether its standard errors hold."""

import functools

import numpy as np

from hinlri_tf.api.fit import fit
from hinlri_tf.studies import timing
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.benchmark import race
from hinlri_tf.studies.catalogue import hidden
from hinlri_tf.support.tables import Table

_SEED = 4000  # The tuning took other seeds.


def _coverage(trials: int) -> Table:
    """How often the true value lies within one and two stated errors."""
    ratios = []
    for trial in range(trials):
        found = fit(**hidden.small_trial(np.random.default_rng([_SEED, trial])))
        ratios.append([abs(x - 1) / found.errors[name] for name, x in found.parameters.items()])
    title = f"KdV's coefficients from {trials} runs with 2 % of noise"
    table = Table(title, ["Coefficient", "Within one error", "Within two", "Worst, in errors"])
    for name, column in zip("ab", np.transpose(ratios), strict=True):
        table.add(name, int(np.sum(column <= 1)), int(np.sum(column <= 2)), column.max())
    return table


def run(context: Context) -> Report:
    """Each problem is fitted once."""
    sets = {"Problems on which the fit was tuned": hidden.TUNED, "Held back": hidden.HELD_BACK}
    tables, bars = [], {}
    for title, problems in context.pick(sets, {"One problem": [hidden.noisy_nls]}).items():
        tables.append(Table(title, ["Problem", "Misfit", "Judged on", "Relative error", "Seconds"]))
        for make in problems:
            problem = make(np.random.default_rng(_SEED))
            bars[make.__name__], found = timing.timed(functools.partial(fit, **problem.call))
            cells = found.misfit, problem.judged, problem.error(found), bars[make.__name__]
            tables[-1].add(make.__name__, *cells)
    return Report([*tables, _coverage(context.pick(100, 2))], race.bar_chart(bars, "Seconds"))
