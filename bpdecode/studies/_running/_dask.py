"""Workers of a Dask cluster, which may come and go. Dask runs again the work that was lost with one."""

import concurrent.futures
import logging
import os
import time
from collections.abc import Callable
from typing import Any

from bpdecode.studies._running._pool import Outcome, Parcel, RemotePool, perform

_CONNECT_SECONDS = 10
_LOST = "the Dask scheduler was lost; what was counted is kept"
_LOGGER = logging.getLogger("distributed.client")


class DaskPool(RemotePool):
    """Takes the address of a scheduler, or the `.json` scheduler file that it wrote."""

    def __init__(self, tick: Callable[[], None], scheduler: str) -> None:
        super().__init__(tick)
        self._client = connect(scheduler)
        self._places: dict[Any, int] = {}
        self._counted = -float("inf")
        _LOGGER.addFilter(self._is_news)

    def close(self) -> None:
        super().close()
        self._client.close()
        _LOGGER.removeFilter(self._is_news)

    def _threads(self) -> dict[Any, int]:
        if time.monotonic() - self._counted > 1:
            try:
                self._places, self._counted = self._client.nthreads(), time.monotonic()
            except Exception as error:
                raise self._explained(error) from error
        return self._places

    def _packed(self, name: str, subject: Any) -> Any:
        import cloudpickle  # it comes with Dask, and carries decoders that a script or a notebook defines

        # Unlike scattered data, the result of a call is made again if its worker dies.
        return self._submitted(self._client, Parcel, name, cloudpickle.dumps(subject))

    def _start(self, worker: Any, job: tuple[Any, ...], finish: Callable[[Outcome], None]) -> None:
        def finished(future: concurrent.futures.Future[Outcome]) -> None:
            try:
                finish(future.result())
            except Exception as error:
                finish(Outcome(error=self._explained(error)))

        # Left to itself, Dask queues work on the few workers that already hold its subject. The executor fetches
        # each result in the background, however long that takes.
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        self._submitted(self._client.get_executor(**where), perform, *job).add_done_callback(finished)

    def _submitted(self, executor: Any, *call: Any) -> Any:
        try:
            return executor.submit(*call, pure=False)
        except Exception as error:
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> Exception:
        import distributed

        if isinstance(error, distributed.KilledWorker):
            return ChildProcessError(f"one piece of work ended {error.allowed_failures + 1} Dask workers in turn")
        is_lost = isinstance(error, concurrent.futures.CancelledError | OSError) or self._client.status != "running"
        return ConnectionError(_LOST) if is_lost else error

    def _is_news(self, record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith("Couldn't gather")  # the result is made again


def connect(scheduler: str) -> Any:
    """A client of the scheduler."""
    try:
        import distributed
    except ModuleNotFoundError as error:
        if error.name != "distributed":
            raise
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
