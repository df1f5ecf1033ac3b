"""Shares a batch out among threads, in chunks of about the same duration whatever a shot costs."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bpdecode._native._simd import LANES

Space = TypeVar("Space")

_CHUNK_SECONDS = 0.02  # short enough for Ctrl-C


def share_out(task: Callable[[int, int], object], count: int, longest: int, threads: int, opening: int = 2) -> int:
    """Calls `task(first, last)` on ranges of at most `longest` that cover `range(count)`.

    Each thread's first range has the `opening` length. Returns the length that the last one's pace called for.
    """
    lock, taken, suited = threading.Lock(), 0, opening

    def work() -> None:
        nonlocal taken, suited
        size = min(opening, longest)
        try:
            while True:
                with lock:
                    first = taken
                    if threads > 1:  # the last chunks shrink, so that the threads finish together
                        size = min(size, ((count - first) // (2 * threads * LANES) + 1) * LANES)
                    last = taken = min(count, first + size)
                if first == last:
                    return
                start = time.perf_counter()
                task(first, last)
                pace = max(time.perf_counter() - start, 1e-6) / (last - first)
                size = min(int(_CHUNK_SECONDS / pace), 8 * size, longest)
                # BP costs as much for one lane as for all, so they are filled unless the wait would be felt.
                size = suited = size // LANES * LANES or max(1, min(LANES, int(25 * _CHUNK_SECONDS / pace)))
        finally:
            with lock:  # an error or an interrupt stops the other threads too
                taken = count

    helpers = min(threads, count // 2) - 1
    if helpers < 1:
        work()
        return suited
    with ThreadPoolExecutor(helpers) as pool:
        futures = [pool.submit(work) for _ in range(helpers)]
        work()
    for future in futures:
        future.result()
    return suited


class Spares(list[Space]):
    """Scratch spaces that no thread is using. One whose call failed is not put back, and a pickle has none."""

    def take(self, make: Callable[[], Space]) -> Space:
        try:
            return self.pop()
        except IndexError:
            return make()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Spares, ()
