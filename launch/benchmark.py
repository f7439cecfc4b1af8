"""Measures time to accuracy beside other solvers, and what a solve costs. Use a quiet machine.

hinlri benchmark [--part=people] [--equations=cnls] [--budget=20] [--quick]

rkstiff, exponax, gnlse and XMDS2 take part if they are installed.
"""

from absl import flags

from launch import common

_PARTS = [
    "people",
    "typed",
    "choice",
    "gnlse",
    "ground_states",
    "observables",
    "work_precision",
    "formulas",
    "equal_time",
    "step_cost",
    "large_grids",
    "long_runs",
]
_EQUATIONS = flags.DEFINE_list("equations", common.EQUATIONS, "For the parts on the built-in ones.")
_PART = flags.DEFINE_enum("part", "all", ["all", *_PARTS], "What to measure.")
_BUDGET = flags.DEFINE_float(
    "budget", 40, "The longest run on a rough field, in seconds.", lower_bound=0.01
)
_OUTPUT = flags.DEFINE_string("output", "results", "The folder; --quick writes to its quick/.")
_QUICK = flags.DEFINE_bool("quick", False, "A tiny form that only shows that it runs.")
flags.register_validator(
    "equations",
    lambda names: bool(names) and set(names) <= set(common.EQUATIONS),
    "must be among kdv, cnls, qnls",
)


def main(_: list[str]) -> None:
    from hinlri_tf.studies.base import Context, publish
    from hinlri_tf.studies.benchmark import (
        choice,
        equal_time,
        formulas,
        ground_states,
        large_grids,
        long_runs,
        observables,
        people,
        step_cost,
        supercontinuum,
        typed,
        work_precision,
    )
    from hinlri_tf.support import files, resources

    folder = files.local(_OUTPUT.value, "--output") / ("quick" if _QUICK.value else "")
    context = Context(folder, _QUICK.value, resources.cores())  # Threads serve the untimed runs.
    budget = context.pick(_BUDGET.value, 1.0)
    parts = {
        "people": lambda: people.run(context),
        "typed": lambda: typed.run(context),
        "choice": lambda: choice.run(context),
        "gnlse": lambda: supercontinuum.run(context),
        "ground_states": lambda: ground_states.run(context),
        "observables": lambda: observables.run(context),
        "work_precision": lambda: work_precision.run(context, _EQUATIONS.value, budget),
        "formulas": lambda: formulas.run(context, budget / 8),
        "equal_time": lambda: equal_time.run(context, _EQUATIONS.value),
        "large_grids": lambda: large_grids.run(context),
        "step_cost": lambda: step_cost.run(context, _EQUATIONS.value),
        "long_runs": lambda: long_runs.run(context),
    }
    changed = [flag.serialize() for flag in (_EQUATIONS, _BUDGET) if flag.present]
    for part in _PARTS if _PART.value == "all" else [_PART.value]:
        command = " ".join([f"benchmark --part={part}{context.flag}", *changed])
        print(publish(parts[part](), folder / part, command), flush=True)
    print(f"The tables and figures are in {folder}.")


if __name__ == "__main__":
    common.run(main, uses_keras=False)
