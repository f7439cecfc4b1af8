"""The wall times that the studies and the benchmark report."""

import functools
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")

# A process inherits the peak memory of its parent, so this small program starts the measured one.
_LAUNCHER = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def timed(job: Callable[[], T]) -> tuple[float, T]:
    """The wall time of `job()` in seconds, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def shortest_times(jobs: Sequence[Callable[[], object]], turns: int) -> np.ndarray:
    """The shortest of `turns` times for each job. Jobs alternate, so a slow spell hits them all."""
    return np.asarray(np.min([[timed(job)[0] for job in jobs] for _ in range(turns)], axis=0))


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of `repeats` calls of `job`."""
    return float(shortest_times([job], repeats)[0])


def per_step(runs: Sequence[Callable[[int], object]], steps: int, turns: int) -> np.ndarray:
    """The seconds for one step of each run, without the run's set-up.

    Each run is a function of its number of steps. It is timed for 1 step and for 1 + `steps`.
    """
    jobs = [functools.partial(run, count) for run in runs for count in (1, 1 + steps)]
    return np.asarray(np.diff(shortest_times(jobs, turns))[::2] / steps)


def cold(*arguments: str) -> tuple[float, int]:
    """The seconds and peak memory (in getrusage's unit) of a fresh `python` with `arguments`."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    spent, peak = subprocess.check_output(command).split()
    return float(spent), int(peak)
