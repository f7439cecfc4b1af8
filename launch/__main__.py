"""The `hinlri` command: `hinlri NAME` runs `python -m launch.NAME`."""

import runpy
import sys

from hinlri_tf import __version__

COMMANDS = {
    "solve": "solve an equation from a file or a built-in field",
    "stationary": "find a ground state, a solitary wave or a steady state",
    "fit": "find an equation's unknown numbers, functions and operators from data",
    "ensemble": "solve many random fields with Apache Beam, and gather their statistics",
    "gallery": "draw the demo of every preset equation",
    "train": "generate data, train a corrector and export it",
    "generate": "write trajectories, or a corrector's training data, with Apache Beam",
    "evaluate": "report a model's errors and diagnostics",
    "finetune": "adapt a model to your own fields",
    "export": "write a model as a SavedModel",
    "rollout": "run many fields through a SavedModel with Apache Beam",
    "reproduce": "rerun one of the paper's experiments",
    "benchmark": "measure time to accuracy beside other solvers",
}


def main() -> None:
    """Hands the arguments to the command that the first one names."""
    name = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if name in COMMANDS:
        del sys.argv[1]
        runpy.run_module(f"launch.{name}", run_name="__main__", alter_sys=True)
    elif name == "--version":
        print(__version__)
    elif name in ("--help", "-h", "help"):
        print("usage: hinlri COMMAND [FLAGS]    (hinlri COMMAND --help lists the flags)\n")
        print("\n".join(f"  {command:10} {job}" for command, job in COMMANDS.items()))
    else:
        print(f"error: no command {name!r}; choose from {', '.join(COMMANDS)}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
