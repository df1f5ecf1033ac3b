"""From a study's arguments to its pool."""

import contextlib
from collections.abc import Callable

from bpdecode._basics import whole_number
from bpdecode.studies._running._dask import DaskPool
from bpdecode.studies._running._pool import Pool
from bpdecode.studies._running._processes import ProcessPool

_MAX_WORKERS = 1024


def checked_workers(workers: int) -> int:
    if (workers := whole_number("workers", workers, least=1)) > _MAX_WORKERS:
        raise ValueError(f"{workers} workers are more than the {_MAX_WORKERS} of one machine; use a Dask scheduler")
    return workers


def open_pool(workers: int, scheduler: str | None, tick: Callable[[], None]) -> "contextlib.closing[Pool]":
    """A Dask cluster, so many processes, or for one worker this process. Work still running at the end is stopped."""
    if scheduler is not None:
        return contextlib.closing(DaskPool(tick, scheduler))
    return contextlib.closing(ProcessPool(tick, workers) if workers > 1 else Pool(tick))
