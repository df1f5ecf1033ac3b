"""Runs kernels on threads, in a way that Ctrl-C can stop."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bpdecode.network._core._arrays import Numbers, Reals

Result = TypeVar("Result")

_STEPS_A_CHUNK = 2e7


def in_chunks(task: Callable[[int, int], None], steps: Reals, threads: int) -> None:
    """Calls `task(first, last)` on short ranges that cover the items, of which item i takes about `steps[i]`."""
    ranges = _ranges(steps)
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


def sum_of_chunks(task: Callable[[int, int], Numbers], steps: Reals, threads: int) -> Numbers:
    """The sum of the arrays that `task` returns for such ranges, added in an order that the threads do not change."""
    ranges = _ranges(steps)
    total = task(*ranges[0])
    if len(ranges) > 1:
        with ThreadPoolExecutor(threads) as pool:
            for wave in range(1, len(ranges), threads):
                for future in [pool.submit(task, first, last) for first, last in ranges[wave : wave + threads]]:
                    total += future.result()
    return total


def _ranges(steps: Reals) -> list[tuple[int, int]]:
    chunk = np.cumsum(steps) // _STEPS_A_CHUNK
    return list(itertools.pairwise([0, *(np.flatnonzero(np.diff(chunk)) + 1).tolist(), len(steps)]))


def stoppable(search: Callable[..., Result], *arguments: Any) -> Result:
    """Calls a kernel that cannot be cut into chunks. It must return once its last argument, a flag, is set."""
    search(*arguments, np.ones(1, np.bool_))  # compiles on this thread, which signals reach
    stop = np.zeros(1, np.bool_)
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(search, *arguments, stop).result()
        finally:
            stop[0] = True
