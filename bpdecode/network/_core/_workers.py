"""Runs kernels on threads, in a way that Ctrl-C can stop."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bpdecode._native import LANES, share_out
from bpdecode.network._core._arrays import Numbers, Reals

Result = TypeVar("Result")

_STEPS_A_CHUNK = 2e7


def in_chunks(task: Callable[[int, int], None], steps: Reals, threads: int) -> None:
    """Calls `task(first, last)` on short ranges that cover the items, of which item i takes about `steps[i]`."""
    if steps.sum() < _STEPS_A_CHUNK:
        task(0, len(steps))
        return
    task(0, 0)  # compiles on this thread, which signals reach
    edges = _edges(steps, _STEPS_A_CHUNK / LANES)
    share_out(lambda first, last: task(edges[first], edges[last]), len(edges) - 1, LANES, threads)


def sum_of_chunks(task: Callable[[int, int], Numbers], steps: Reals, threads: int) -> Numbers:
    """The sum of the arrays that `task` returns for such ranges, added in an order that the threads do not change."""
    ranges = list(itertools.pairwise(_edges(steps, _STEPS_A_CHUNK)))
    total = task(*ranges.pop())
    parts: dict[int, Numbers] = {}

    def run(first: int, last: int) -> None:
        parts.update({place: task(*ranges[place]) for place in range(first, last)})

    while ranges:  # in waves, so that few arrays are held at once
        wave = min(len(ranges), 2 * threads)
        share_out(run, wave, wave, threads)
        for place in range(wave):
            total += parts.pop(place)
        del ranges[:wave]
    return total


def _edges(steps: Reals, steps_a_range: float) -> list[int]:
    return [0, *(np.flatnonzero(np.diff(np.cumsum(steps) // steps_a_range)) + 1).tolist(), len(steps)]


def stoppable(search: Callable[..., Result], *arguments: Any) -> Result:
    """Calls a kernel that cannot be cut into chunks. It must return once its last argument, a flag, is set."""
    search(*arguments, np.ones(1, np.bool_))  # compiles on this thread, which signals reach
    stop = np.zeros(1, np.bool_)
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(search, *arguments, stop).result()
        finally:
            stop[0] = True
