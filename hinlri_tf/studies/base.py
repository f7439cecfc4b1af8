"""What a study is given and what it returns, and the running of one."""

import contextlib
import dataclasses
import functools
import importlib
import pathlib
import platform
import re
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from hinlri_tf.equations import Equation
from hinlri_tf.running.rollout import rollout
from hinlri_tf.schemes import Scheme
from hinlri_tf.spectral import Box
from hinlri_tf.studies import NAMES
from hinlri_tf.studies.solved import Solved
from hinlri_tf.support import figures, resources, tables
from hinlri_tf.support.lazy import tf
from hinlri_tf.support.tables import Table
from hinlri_tf.support.version import VERSION

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Result:
    """A study's tables and its figure."""

    tables: Sequence[Table]
    figure: Figure


@dataclasses.dataclass(frozen=True)
class Context:
    """Where results go, and whether to run the quick form, whose figures mean nothing."""

    folder: pathlib.Path
    quick: bool = False
    threads: int = 1

    def pick(self, full: T, quick: T) -> T:
        """The setting for this form of the study."""
        return quick if self.quick else full

    @property
    def flag(self) -> str:
        """What a command adds for this form."""
        return self.pick("", " --quick")

    def solved(self, equation: Equation, grid: Box, c: np.ndarray, octave: int) -> Solved:
        """These fields with their solutions."""
        return Solved(self.folder / "cache", self.threads, equation, grid, c, octave)


def fitted_order(octaves: Sequence[int], errors: Sequence[float]) -> str:
    """The slope of log error against log step, over the runs that did not diverge, as a cell."""
    good = np.isfinite(errors) & (np.array(errors) > 0)
    if good.sum() < 2:
        return "diverges"
    return f"{-np.polyfit(np.array(octaves)[good], np.log2(np.array(errors)[good]), 1)[0]:.2f}"


def mean_and_spread(errors: np.ndarray) -> str:
    """The mean and the standard deviation, as one cell."""
    if not np.isfinite(errors).all():
        return "diverges"
    spread = errors.std(ddof=min(1, errors.size - 1))
    return f"{tables.cell_text(errors.mean())} ± {tables.cell_text(spread)}"


def ratio_cell(ratio: float, met: bool) -> str:
    """A rival's time over ours. It is only a bound unless the rival met its target."""
    return tables.cell_text(ratio) if met else f"over {tables.cell_text(ratio)}"


def relative(u: np.ndarray, truth: np.ndarray) -> float:
    """The relative L2 distance of samples."""
    return float(np.linalg.norm(u - truth) / np.linalg.norm(truth))


def timed(job: Callable[[], T]) -> tuple[float, T]:
    """A call's wall time, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of a few calls."""
    return min(timed(job)[0] for _ in range(repeats))


def in_turns(jobs: Sequence[Callable[[], object]], turns: int) -> np.ndarray:
    """The shortest time of each job. A slow spell of the machine hits them all."""
    return np.asarray(np.min([[seconds(job, 1) for job in jobs] for _ in range(turns)], axis=0))


def step_seconds(
    equation: Equation, grid: Box, scheme: Scheme, c: np.ndarray, tau: float, steps: int
) -> float:
    """The warm time of one step of one field, without what a rollout spends once."""
    advance = functools.partial(rollout, equation, grid, scheme)
    advance(c, tau, 1)
    setup = seconds(lambda: advance(c, tau, 1))
    return (seconds(lambda: advance(c, tau, steps + 1), 7) - setup) / steps / len(c)


def _processor() -> str:
    with contextlib.suppress(OSError):
        if name := re.search("model name.*: (.*)", pathlib.Path("/proc/cpuinfo").read_text()):
            return name[1]
    return platform.processor() or platform.machine()


def publish(result: Result, stem: pathlib.Path, command: str) -> str:
    """Writes STEM.png, .csv and .md, and returns the last, which says where it came from."""
    cores = resources.cores()
    origin = (
        f"From one run of `hinlri {command}`, version {VERSION}, "
        f"on {cores} core{'s' if cores > 1 else ''} of {_processor()}.\n\n"
    )
    figures.save(result.figure, f"{stem}.png")
    tables.save(result.tables, stem, origin)
    return origin + tables.markdown(result.tables)


def execute(name: str, context: Context, force: bool = False) -> str:
    """Runs and publishes a study unless it is finished, and returns its tables."""
    page = context.folder / f"{name}.md"
    if page.exists() and not force:
        return page.read_text(encoding="utf-8")
    # The quick forms make so few updates that compiling would take longer than running.
    eager = tf.config.functions_run_eagerly()
    tf.config.run_functions_eagerly(context.quick)
    try:
        result = importlib.import_module(f"hinlri_tf.studies.{NAMES[name]}.{name}").run(context)
    finally:
        tf.config.run_functions_eagerly(eager)
    return publish(result, context.folder / name, f"reproduce --study={name}{context.flag}")
