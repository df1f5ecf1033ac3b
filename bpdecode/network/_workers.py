"""Runs kernels on threads, in a way that Ctrl-C can stop."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bpdecode.network._arrays import Reals

Result = TypeVar("Result")

_STEPS_A_CHUNK = 2e7


def in_chunks(task: Callable[[int, int], None], steps: Reals, threads: int) -> None:
    """Calls `task(first, last)` on short ranges that cover the items, of which item i takes about `steps[i]`."""
    chunk = np.cumsum(steps) // _STEPS_A_CHUNK
    ranges = list(itertools.pairwise([0, *(np.flatnonzero(np.diff(chunk)) + 1).tolist(), len(steps)]))
    if threads == 1 or len(ranges) == 1:
        for first, last in ranges:
            task(first, last)
        return
    task(0, 0)  # compiles on this thread, which signals reach
    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(task, first, last) for first, last in ranges]:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def stoppable(search: Callable[..., Result], *arguments: Any) -> Result:
    """Calls a kernel that cannot be cut into chunks. It must return once its last argument, a flag, is set."""
    search(*arguments, np.ones(1, np.bool_))  # compiles on this thread, which signals reach
    stop = np.zeros(1, np.bool_)
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(search, *arguments, stop).result()
        finally:
            stop[0] = True
