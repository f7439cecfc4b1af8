"""Compiled calls side by side. Each keeps about one core busy, and releases Python's lock."""

import concurrent.futures
import os
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def side_by_side(job: Callable[[T], R], items: Iterable[T], threads: int | None = None) -> list[R]:
    """The job's result for each item, in order. By default it takes up to four cores."""
    with concurrent.futures.ThreadPoolExecutor(threads or min(4, os.cpu_count() or 1)) as pool:
        return list(pool.map(job, items))
