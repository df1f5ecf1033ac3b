"""Runs a study on a Dask cluster.

A batch is a pure function of its task and its range of shots, so Dask may run it again anywhere when a worker is lost.
"""

import collections
import concurrent.futures
import contextlib
import logging
import os
import pickle
import queue
import time
from collections.abc import Iterable
from typing import Any

from bpdecode.studies._ledger import Ledger
from bpdecode.studies._task import Task

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2
_BATCHES_A_THREAD = 2


def connect(scheduler: str) -> Any:
    """A client of the scheduler at an address, or of the one that wrote a `.json` scheduler file."""
    try:
        import distributed
    except ImportError:
        raise ImportError("a scheduler needs Dask: pip install 'bpdecode[cluster]'") from None
    if not scheduler.strip():  # Dask would start a cluster of its own
        raise ValueError("the scheduler's address is empty")
    is_file = scheduler.endswith(".json")
    if is_file:
        os.stat(scheduler)  # Dask would wait for it for ever
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        return distributed.Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None


def fetch(future: Any) -> Any:
    """A finished future's result. If that was lost with its worker, Dask makes it again, and this may time out."""

    def is_news(record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith("Couldn't gather")

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_news)
    try:
        return future.result(timeout=1)
    finally:
        logger.removeFilter(is_news)


def run_on_dask(ledger: Ledger, client: Any) -> None:
    """Fills the ledger, keeping every thread of the cluster busy as workers come and go."""
    import distributed

    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, str | None] = {}  # the worker that each batch was sent to
    threads: dict[str, int] = {}
    uploaded: dict[str, Any] = {}
    counted_workers = 0.0
    try:
        while open_accounts := ledger.open_accounts():
            if time.monotonic() - counted_workers > 1:
                threads, counted_workers = client.nthreads(), time.monotonic()
                ledger.workers = sum(threads.values())
                uploaded = {key: uploaded[key] for a in open_accounts if (key := a.task.strong_id) in uploaded}
            while len(running) < _BATCHES_A_THREAD * max(ledger.workers, 1) and (work := ledger.next_batch()):
                task, start, stop = work
                if task.strong_id not in uploaded:
                    # Unlike scattered data, the result of a call is made again if its worker dies.
                    uploaded[task.strong_id] = client.submit(pickle.loads, _pickled(task), pure=False)
                # Left to itself, Dask queues batches on the few workers that already hold their task.
                worker = _least_busy(threads, running.values())
                where = {"workers": [worker], "allow_other_workers": True} if worker else {}
                future = client.submit(Task.run, uploaded[task.strong_id], start, stop, pure=False, **where)
                future.add_done_callback(finished.put)
                running[future] = worker
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=_POLL_SECONDS)
                try:
                    ledger.add(fetch(future))
                    del running[future]
                except TimeoutError:  # its worker died before handing the result over
                    future.add_done_callback(finished.put)
            ledger.tick()
    except distributed.KilledWorker as error:
        raise ChildProcessError(f"one batch ended {error.allowed_failures + 1} Dask workers in turn") from error
    except (concurrent.futures.CancelledError, distributed.comm.CommClosedError) as error:
        raise ConnectionError("the Dask scheduler was lost; what was counted is kept") from error


def _least_busy(threads: dict[str, int], assigned: Iterable[str | None]) -> str | None:
    batches = collections.Counter(assigned)
    return min(threads, key=lambda worker: batches[worker] / max(threads[worker], 1), default=None)


def _pickled(task: Task) -> bytes:
    import cloudpickle  # it comes with Dask, and carries decoders that a script or a notebook defines

    return cloudpickle.dumps(task)
