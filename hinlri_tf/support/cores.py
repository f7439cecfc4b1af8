"""Runs jobs in parallel. Threads last for one call only, so a forked process misses none."""

import collections
import contextlib
import functools
import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, TypeVar

from hinlri_tf.support import resources

T = TypeVar("T")
R = TypeVar("R")
Job = Generator[None, None, R]
Executor = Callable[[Callable[[Any], Any], Sequence[Any]], None]  # Calls a function on each item.

_TICK_SECONDS = 0.2  # The time between two calls of `tick` while `finish` waits for its threads.


@functools.cache
def _lock(process: int) -> "threading.RLock":
    return threading.RLock()


def exclusive() -> "threading.RLock":
    """The lock for work that is done once for all threads. A forked process has its own."""
    return _lock(os.getpid())


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """A context in which NumPy's and SciPy's linear algebra takes one thread.

    Its threads spin while they wait, which makes many small products ten times slower on a busy
    machine. They also make the round-off depend on the number of cores.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (Only the libraries that are loaded are found.)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def finish(
    jobs: Sequence[Job[R]],
    workers: int | None = None,
    tick: Callable[[], None] = lambda: None,
) -> list[R]:
    """Runs the generators `jobs` on up to `workers` threads, and returns their return values.

    Earlier jobs start first. A job yields wherever it can be abandoned, as all are once one fails
    or Ctrl-C is pressed. `tick` is called in the caller's thread, after each yield of a job there
    and at intervals while that thread waits for the others.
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
                helper.join(_TICK_SECONDS)
                tick()
    finally:
        stop.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if errors:
        raise errors[0]
    return results


def parallel_map(job: Callable[[T], R], items: Iterable[T], workers: int | None = None) -> list[R]:
    """The result of `job` for each of `items`, in order, computed on up to `workers` threads."""

    def whole(item: T) -> Job[R]:
        yield
        return job(item)

    return finish([whole(item) for item in items], workers)


def in_turn(job: Callable[[T], Any], items: Iterable[T]) -> None:
    """Calls `job` on each of `items`, one after another: the `Executor` that needs no Beam."""
    for item in items:
        job(item)
