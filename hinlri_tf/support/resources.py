"""The cores and the memory that this process may use, which in a container are not the host's."""

import contextlib
import functools
import math
import os
import pathlib
from collections.abc import Iterator

_GROUPS, _MEMBERSHIP = pathlib.Path("/sys/fs/cgroup"), pathlib.Path("/proc/self/cgroup")
_ALLOTMENTS = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")  # Variables that limit the cores.
_BYTES_PER_SAMPLE = 550  # The memory of a run of cubic NLS in three dimensions, with padding.
_SIZE_PER_THREAD = 2**14  # A field gets one more thread for each such number of entries.


def _limits(controller: str, *names: str) -> Iterator[list[float]]:
    """Yields the numbers in the files `names` of each Linux control group of this process."""
    folders = {_GROUPS, _GROUPS / controller}
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            own = pathlib.PurePosixPath(line.split(":", 2)[-1].lstrip("/"))
            roots = (_GROUPS, _GROUPS / controller)
            folders |= {root / group for root in roots for group in (own, *own.parents)}
    for folder in folders:
        with contextlib.suppress(OSError, ValueError):  # No limit is "max", or -1.
            numbers = [float(x) for name in names for x in (folder / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


@functools.cache
def _quotas() -> tuple[float, float]:
    """The limits on cores and on bytes, from either version of the control groups; inf if none."""
    times = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    sizes = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")])
    cores = min((math.ceil(quota / period) for quota, period in times), default=math.inf)
    return cores, min((size for (size,) in sizes), default=math.inf)


def cores() -> int:
    """The number of cores, within a container's quota and what a batch system has allotted."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in _ALLOTMENTS)
    allotted = [int(text) for text in texts if text.isdecimal() and int(text)]
    return int(min(own or 1, _quotas()[0], *allotted))


def team(size: int, workers: int | None) -> int:
    """The number of threads, at most `workers`, to share the work on a field of `size` entries."""
    return min(workers or cores(), cores(), 1 + size // _SIZE_PER_THREAD)


def threads(samples: int, workers: int | None) -> int:
    """How many runs of `samples` samples each to make at once, in two thirds of the memory."""
    fitting = _quotas()[1] * 2 / 3 / (_BYTES_PER_SAMPLE * samples)
    return max(1, int(min(workers or cores(), fitting)))
