"""Jobs side by side. Threads last for one call only, so a forked process has none to miss."""

import collections
import functools
import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, TypeVar

from hinlri_tf.support import resources

T = TypeVar("T")
R = TypeVar("R")
Job = Generator[None, None, R]
Executor = Callable[[Callable[[Any], Any], Sequence[Any]], None]  # Does a job for each item.

_PATIENCE = 0.2  # Seconds between two ticks while the caller waits.


@functools.cache
def _lock(process: int) -> "threading.RLock":
    return threading.RLock()


def exclusive() -> "threading.RLock":
    """The lock for work that is done once for all threads. A forked process has its own."""
    return _lock(os.getpid())


def finish(
    jobs: Sequence[Job[R]],
    workers: int | None = None,
    tick: Callable[[], None] = lambda: None,
) -> list[R]:
    """Runs generators to their ends, and returns what they return. Earlier ones start first.

    A job yields wherever it can be abandoned, as all are once one fails or Ctrl-C is pressed.
    `tick` is called in the caller's thread, at least as often as a job yields.
    """
    waiting, stop = collections.deque(enumerate(jobs)), threading.Event()
    results: list[Any] = [None] * len(jobs)
    errors: list[BaseException] = []

    def work(pause: Callable[[], None]) -> None:
        while not stop.is_set():
            try:
                index, job = waiting.popleft()
            except IndexError:
                return
            while not stop.is_set():
                try:
                    next(job)
                except StopIteration as end:
                    results[index] = end.value
                    break
                pause()

    def help_out() -> None:
        try:
            work(lambda: None)
        except BaseException as error:
            errors.append(error)
            stop.set()

    count = min(workers or resources.cores(), len(jobs))
    helpers = [threading.Thread(target=help_out, daemon=True) for _ in range(count - 1)]
    try:
        for helper in helpers:
            helper.start()
        work(tick)
        for helper in helpers:
            while helper.is_alive():
                helper.join(_PATIENCE)
                tick()
    finally:
        stop.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if errors:
        raise errors[0]
    return results


def side_by_side(job: Callable[[T], R], items: Iterable[T], workers: int | None = None) -> list[R]:
    """The job's result for each item, in order."""

    def whole(item: T) -> Job[R]:
        yield
        return job(item)

    return finish([whole(item) for item in items], workers)


def in_turn(job: Callable[[T], Any], items: Iterable[T]) -> None:
    """The `Executor` that needs no Beam."""
    for item in items:
        job(item)
