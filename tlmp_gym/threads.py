"""Work on all cores. The compiled engine releases the GIL, so threads are enough."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

from tlmp_gym.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_PENDING_PER_WORKER = 16


def worker_count(workers: int | None) -> int:
    """How many threads to use: `workers`, or by default the cores that this process may use."""
    if workers is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"workers must be a whole number from 1 up, not {workers!r}")
    return workers


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Iterator[Result]:
    """Yield `function(item)` for each item in order, computed by `workers` threads.

    Only a few items are under way at a time, so memory stays bounded.
    """
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _PENDING_PER_WORKER * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        # After an interrupt, what is under way may take long and is not wanted.
        interrupted = sys.exc_info()[0] is KeyboardInterrupt
        pool.shutdown(wait=not interrupted, cancel_futures=True)
