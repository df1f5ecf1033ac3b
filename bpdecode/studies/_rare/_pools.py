"""Where work runs: in this process, in local ones, or on a Dask cluster."""

import concurrent.futures
import contextlib
import multiprocessing
import multiprocessing.connection
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from bpdecode.studies._dask_workers import connect, fetch

Work = Callable[..., Any]
"""It is called with `tick`, a function to call now and then, or with nothing."""

_POLL_SECONDS = 0.2
_MAX_PROCESSES_A_POOL = 60  # Windows waits on at most 63 handles at once


class Pool:
    """Runs work in this process, at once."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self.running = 0
        self._tick = tick
        self._finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

    def workers(self) -> int:
        """How many pieces of work can run at once."""
        return 1

    def submit(self, key: Any, work: Work) -> None:
        """Starts some work, whose result will come with `key`."""
        self.running += 1
        self._start(work).add_done_callback(lambda future: self._finished.put((key, future)))

    def collect(self) -> tuple[Any, Any] | None:
        """The key and the result of some work, or None after a short wait."""
        try:
            key, future = self._finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        try:
            result = fetch(future)
        except TimeoutError:
            if future.done():
                raise
            # Its Dask worker died before handing the result over.
            future.add_done_callback(lambda future: self._finished.put((key, future)))
            return None
        self.running -= 1
        return key, result

    def _start(self, work: Work) -> Any:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        future.set_result(work(self._tick))
        return future


class _LocalPool(Pool):
    def __init__(self, tick: Callable[[], None], workers: int) -> None:
        super().__init__(tick)
        context = multiprocessing.get_context("spawn")
        sizes = [min(_MAX_PROCESSES_A_POOL, workers - start) for start in range(0, workers, _MAX_PROCESSES_A_POOL)]
        executors = [concurrent.futures.ProcessPoolExecutor(size, context, _serve_the_study) for size in sizes]
        self.executors, self._workers = executors, workers
        self._idle = [executor for executor, size in zip(executors, sizes, strict=True) for _ in range(size)]

    def workers(self) -> int:
        return self._workers

    def _start(self, work: Work) -> Any:
        executor = self._idle.pop()
        with _interrupts_held():  # a new worker inherits this, and leaves Ctrl-C to the study
            future = executor.submit(work)
        future.add_done_callback(lambda _: self._idle.append(executor))
        return future


class _DaskPool(Pool):
    def __init__(self, tick: Callable[[], None], client: Any) -> None:
        super().__init__(tick)
        self._client, self._threads, self._counted = client, 1, -1.0
        self._futures: set[Any] = set()  # Dask cancels work whose future is dropped

    def workers(self) -> int:
        if time.monotonic() - self._counted > 1:
            self._threads, self._counted = max(sum(self._client.nthreads().values()), 1), time.monotonic()
        return self._threads

    def _start(self, work: Work) -> Any:
        future = self._client.submit(work, pure=False)
        self._futures = {other for other in self._futures if not other.done()} | {future}
        return future


@contextlib.contextmanager
def open_pool(workers: int, scheduler: str | None, tick: Callable[[], None]) -> Iterator[Pool]:
    """The pool that a study's arguments ask for. Work still running at the end is stopped."""
    if scheduler is not None:
        with contextlib.closing(connect(scheduler)) as client:
            import distributed

            try:
                yield _DaskPool(tick, client)
            except distributed.KilledWorker as error:
                raise ChildProcessError(f"one replica ended {error.allowed_failures + 1} Dask workers") from error
            except (concurrent.futures.CancelledError, distributed.comm.CommClosedError) as error:
                raise ConnectionError("the Dask scheduler was lost; the replicas that were done are kept") from error
    elif workers == 1:
        yield Pool(tick)
    else:
        strangers, pool = set(multiprocessing.active_children()), _LocalPool(tick, workers)
        try:
            yield pool
        except BrokenProcessPool as error:
            raise ChildProcessError(
                "a worker ended in the middle of a replica; those that were done are kept. It may have run out of "
                "memory; a script that starts workers needs `if __name__ == '__main__':`"
            ) from error
        finally:
            for process in set(multiprocessing.active_children()) - strangers:
                process.kill()
            for executor in pool.executors:
                executor.shutdown()


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve_the_study() -> None:
    """Runs in each worker as it starts. Without the watch, the workers of a killed study would wait for ever."""

    def exit_with(study: Any) -> None:
        multiprocessing.connection.wait([study.sentinel])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with, args=(multiprocessing.parent_process(),), daemon=True).start()
