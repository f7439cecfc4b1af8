"""The flags that name a result's files, which `solve` and `stationary` share."""

import os
import pathlib
from typing import Any

from absl import flags

from launch import problem_flags

GRID_ERROR = flags.DEFINE_bool(
    "grid_error", None, "Whether to estimate the grid's error; by default if that is quick."
)
OUTPUT = flags.DEFINE_string(
    "output", None, "A .npz file, or a .nc file, which a run writes as it goes and resumes."
)
PLOT = flags.DEFINE_string("plot", None, "A .png, .pdf or .svg page to draw, or a run's .gif.")
PAGES = [".png", ".pdf", ".svg"]


def check(*others: tuple[flags.FlagHolder[Any], list[str]]) -> None:
    """Refuses an output path that cannot be written, before the work begins.

    It checks --output, and each of `others`: a flag with the suffixes that it allows.
    """
    from hinlri_tf.support import files

    for flag, allowed in ((OUTPUT, [".npz", ".nc"]), *others):
        if not flag.value:
            continue
        path = files.local(flag.value, f"--{flag.name}").resolve()
        if path.suffix.lower() not in allowed or path.is_dir():
            raise ValueError(f"--{flag.name} must be a file that ends in {' or '.join(allowed)}")
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ValueError(
                f"cannot write --{flag.name}={flag.value}: {folder} is not a writable folder"
            )
        if any(path == pathlib.Path(source).resolve() for source in problem_flags.inputs()):
            raise ValueError(f"--{flag.name} would overwrite the input: choose another name")
