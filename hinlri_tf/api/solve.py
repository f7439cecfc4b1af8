"""`solve`: from a caller's field and equation to a `Solution`."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from hinlri_tf import planning
from hinlri_tf.api import advice, arguments
from hinlri_tf.api.fitted import Fit
from hinlri_tf.api.results import Result
from hinlri_tf.api.solution import Solution
from hinlri_tf.equations.presets import PRESETS
from hinlri_tf.io import solutions
from hinlri_tf.io.solutions import Stored
from hinlri_tf.planning.guess import grid_guess
from hinlri_tf.running import file_sink, keywords
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.run import Run
from hinlri_tf.running.sinks import Memory
from hinlri_tf.support import locks
from hinlri_tf.support.errors import AccuracyWarning, Notice
from hinlri_tf.support.files import PathLike

# The most samples and times read from a file for warnings. Each time also maps the pages around it.
_SAMPLES_LOOKED_AT, _TIMES_LOOKED_AT = 2**22, 33
_NOTICEABLE_WORK = 3e4  # Below this counted work, a quicker method is not worth a notice.


@keywords.documented("solve")
def solve(
    u0: npt.ArrayLike | Mapping[str, npt.ArrayLike] | Result | PathLike,
    equation: str | Sequence[str] | Fit,
    t_final: float | None = None,
    dt: float | None = None,
    **given: Any,
) -> Solution:
    """Solves an evolution equation on a periodic box.

        kdv:   u_t + a u_xxx + b u u_x = 0        a = 1/6, b = 1     real
        cnls:  i u_t + a u_xx + b |u|^2 u = 0     a = 1,   b = -1    complex
        qnls:  i u_t + a u_xx + b u^2 = 0         a = 1,   b = 1     complex

    Args:
      u0: Equally spaced samples without the right end, with a leading axis for a batch; or a
        formula such as "2*sech(x)". For several fields, or for u_tt, a dict of these by name.
        Or an earlier `Solution`, a stationary state or their file: its last fields, with its box.
      equation: One of the three above, a preset's name, a formula such as
        "u_t + u_xxx + 6*u^2*u_x = 0", a list of formulas, one for each field, or a result
        of `fit`.
      given: The other keywords, which `running/keywords.py` lists.

    Raises:
      ValueError: An argument is wrong, or past the limits.
      SolverError: The solution blew up, a step failed, or the tolerance is out of reach.
    """
    keywords.require_known("solve", given)
    call, output = (
        {"u0": u0, "equation": equation, "t_final": t_final, "dt": dt},
        given.get("output"),
    )
    problem = arguments.problem_in(call | given)
    with locks.writing(output):
        solution, run, shown = _solved(problem, output)
    if run:
        solution._guess, solution._work = grid_guess(run), run.work(run.steps)
        for message in advice.warnings_for(run, solution._guess, shown):
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        if solution._work > _NOTICEABLE_WORK and (notice := advice.about_the_method(run.problem)):
            warnings.warn(notice, Notice, stacklevel=2)
    return solution


def _solved(problem: Problem, output: PathLike | None) -> tuple[Solution, Run | None, Stored]:
    """The solution, its run (None if its file was finished), and the snapshots for the warnings."""
    run = None
    if output is not None and solutions.is_netcdf(output):
        with file_sink.opened(output, problem) as file:
            if file.notice:
                warnings.warn(file.notice, Notice, stacklevel=3)
            problem = file.problem
            if not file.finished:
                run = planning.solve_into(file, problem.but(journal=file.journal))
            stored = solutions.read(output, mapped=True)
            shown = stored.thinned(min(stored.times_within(_SAMPLES_LOOKED_AT), _TIMES_LOOKED_AT))
    else:
        memory = Memory()
        run = planning.solve_into(memory, problem)
        stored = shown = dataclasses.replace(
            run.stored(memory.fields), automatic_grid=not problem.shape
        )
    solution = Solution(stored, problem.but(native=run.problem.native) if run else problem)
    if output is not None and not solutions.is_netcdf(output):
        solution.save(output)
    return solution, run, shown


def demo_arguments(name: str) -> dict[str, Any]:
    """The arguments of `solve` for a preset's demo."""
    if not isinstance(name, str) or name not in PRESETS:
        raise ValueError(f"the demo must be one of {', '.join(PRESETS)}, not {name!r}")
    preset = PRESETS[name]
    box = {
        "length": preset.length,
        "origin": np.multiply(preset.length, -0.5).tolist(),
        "periodic": True,
        "tolerance": 1e-3,
    }
    return {
        "u0": preset.initial,
        "equation": name,
        "t_final": preset.t_final,
        "num_points": preset.num_points,
        **box,
    }


def demo(name: str, **changes: Any) -> Solution:
    """Solves a preset's demo, to a tolerance of 1e-3. `changes` are keywords of `solve`."""
    call = demo_arguments(name)
    call.update({"tolerance": None} if "dt" in changes else {}, **changes)
    return solve(**call)
