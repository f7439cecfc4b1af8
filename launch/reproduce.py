"""Reruns one of the paper's experiments, or all of them, and writes tables and a figure.

  hinlri reproduce --study=convergence
  hinlri reproduce --study=all [--quick]

A study that is finished is kept.
"""

from absl import flags

from hinlri_tf import studies
from launch import common

_STUDY = flags.DEFINE_enum("study", None, [*studies.NAMES, "all"], "The study.", required=True)
_OUTPUT = flags.DEFINE_string("output", "results", "The folder; --quick writes to its quick/.")
_QUICK = flags.DEFINE_bool("quick", False, "A tiny form that only shows that the study runs.")
_FORCE = flags.DEFINE_bool("force", False, "Whether to run a finished study again.")
_THREADS = flags.DEFINE_integer("threads", 2, "Batches of fields solved at once.", lower_bound=1)


def main(_: list[str]) -> None:
    from hinlri_tf.studies.base import Context, execute
    from hinlri_tf.support import files

    folder = files.local(_OUTPUT.value, "--output") / ("quick" if _QUICK.value else "")
    context = Context(folder, _QUICK.value, _THREADS.value)
    for name in studies.NAMES if _STUDY.value == "all" else [_STUDY.value]:
        print(f"## {name}\n", flush=True)
        print(execute(name, context, _FORCE.value), flush=True)
    print(f"The tables and figures are in {folder}.")


if __name__ == "__main__":
    common.run(main)
