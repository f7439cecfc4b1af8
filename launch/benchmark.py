"""Measures time to accuracy beside other solvers, and the cost of a step. Use a quiet machine.

hinlri benchmark [--equations=cnls] [--budget=20] [--quick]

rkstiff and exponax take part if they are installed: pip install '.[bench]'.
"""

import pathlib

from absl import flags

from launch import common

_EQUATIONS = flags.DEFINE_list("equations", common.EQUATIONS, "The equations to measure.")
_PART = flags.DEFINE_enum("part", "all", ["all", "work_precision", "step_cost"], "What to measure.")
_BUDGET = flags.DEFINE_float("budget", 400, "The longest run, in seconds.", lower_bound=0.01)
_OUTPUT = flags.DEFINE_string("output", "results", "The folder; --quick writes to its quick/.")
_QUICK = flags.DEFINE_bool("quick", False, "A tiny form that only shows that it runs.")
flags.register_validator(
    "equations",
    lambda names: bool(names) and set(names) <= set(common.EQUATIONS),
    "must be among kdv, cnls, qnls",
)


def main(_: list[str]) -> None:
    from hinlri_tf.studies.base import Context, publish
    from hinlri_tf.studies.benchmark import step_cost, work_precision

    folder = pathlib.Path(_OUTPUT.value, "quick" if _QUICK.value else "")
    context = Context(folder, _QUICK.value)
    if _PART.value != "step_cost":
        result = work_precision.run(context, _EQUATIONS.value, context.pick(_BUDGET.value, 1.0))
        publish(result, folder / "work_precision")
        print(result.tables[0].markdown(), flush=True)
    if _PART.value != "work_precision":
        print(publish(step_cost.run(context, _EQUATIONS.value), folder / "step_cost"))
    print(f"The tables and figures are in {folder}.")


if __name__ == "__main__":
    common.run(main)
