"""Wall times. Every study and every part of the benchmark takes its times here."""

import functools
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")

# A process inherits the peak memory of its parent, so a small one stands between.
_GO_BETWEEN = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def timed(job: Callable[[], T]) -> tuple[float, T]:
    """A call's wall time, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def in_turns(jobs: Sequence[Callable[[], object]], turns: int) -> np.ndarray:
    """The shortest time of each job. They take turns, so that a slow spell hits them all."""
    return np.asarray(np.min([[timed(job)[0] for job in jobs] for _ in range(turns)], axis=0))


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest time of a few calls."""
    return float(in_turns([job], repeats)[0])


def per_step(runs: Sequence[Callable[[int], object]], steps: int, turns: int) -> np.ndarray:
    """The time of one step of each run, without what the run spends once.

    Each run is a function of its number of steps. It is timed for 1 step and for 1 + `steps`.
    """
    jobs = [functools.partial(run, count) for run in runs for count in (1, 1 + steps)]
    return np.asarray(np.diff(in_turns(jobs, turns))[::2] / steps)


def cold(*arguments: str) -> tuple[float, int]:
    """The seconds and the peak memory of a fresh Python process, in getrusage's unit."""
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, *arguments]
    spent, peak = subprocess.check_output(command).split()
    return float(spent), int(peak)
