"""Writes a dataset: trajectories with --members, and otherwise a corrector's training data."""

import re
import runpy
import sys

if __name__ == "__main__":
    # The two have flags of one name with different meanings, so only one is imported.
    has_members = any(re.match(r"--?members\b", argument) for argument in sys.argv[1:])
    module = "launch.trajectories" if has_members else "launch.training_data"
    runpy.run_module(module, run_name="__main__", alter_sys=True)
