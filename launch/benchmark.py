"""Measures time to accuracy beside other solvers, and what a solve costs. Use a quiet machine.

hinlri benchmark [--part=people] [--equations=cnls] [--budget=20] [--quick]

rkstiff, exponax, gnlse and XMDS2 take part if they are installed.
"""

from absl import flags

from hinlri_tf import studies
from launch import common

_EQUATIONS = flags.DEFINE_list("equations", common.EQUATIONS, "For the parts on the built-in ones.")
_PART = flags.DEFINE_enum("part", "all", ["all", *studies.PARTS], "What to measure.")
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
    from hinlri_tf.studies.base import Context, measure
    from hinlri_tf.support import files, resources

    folder = files.local(_OUTPUT.value, "--output") / ("quick" if _QUICK.value else "")
    budget = 1.0 if _QUICK.value else _BUDGET.value
    context = Context(folder, _QUICK.value, resources.cores(), _EQUATIONS.value, budget)
    changed = [flag.serialize() for flag in (_EQUATIONS, _BUDGET) if flag.present]
    for part in studies.PARTS if _PART.value == "all" else [_PART.value]:
        print(measure(part, context, changed), flush=True)
    print(f"The tables and figures are in {folder}.")


if __name__ == "__main__":
    common.run(main, uses_keras=False)
