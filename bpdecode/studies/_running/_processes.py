"""Workers on this machine.

Each has a pipe and a thread of its own. With the one pipe of `concurrent.futures` or of sinter, a worker that is
killed in the middle of a reply leaves the study waiting for ever.
"""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from bpdecode.studies._running._pool import Outcome, Parcel, RemotePool, perform


class ProcessPool(RemotePool):
    """Starts its processes with the first work, as a study that is already complete has none."""

    def __init__(self, tick: Callable[[], None], workers: int) -> None:
        super().__init__(tick)
        self._places = dict.fromkeys(range(workers), 1)
        self._workers: list[_Worker] = []

    def close(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.jobs.put(None)
            worker.process.join()

    def _threads(self) -> dict[Any, int]:
        return self._places

    def _packed(self, name: str, subject: Any) -> Parcel:
        return Parcel(name, pickle.dumps(subject))

    def _start(self, worker: int, job: tuple[Any, ...], finish: Callable[[Outcome], None]) -> None:
        while len(self._workers) < len(self._places):
            with _interrupts_held():  # a worker inherits this, and leaves Ctrl-C to the study
                self._workers.append(_Worker())
        self._workers[worker].jobs.put((pickle.dumps(job), finish))


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.jobs: queue.SimpleQueue[tuple[bytes, Callable[[Outcome], None]] | None] = queue.SimpleQueue()
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        with theirs:
            self.process.start()
        threading.Thread(target=self._feed, daemon=True).start()

    def _feed(self) -> None:
        with self._pipe:
            for job, finish in iter(self.jobs.get, None):
                try:
                    self._pipe.send_bytes(job)
                    finish(self._pipe.recv())
                except (EOFError, OSError):
                    self.process.join(1)
                    message = (
                        f"a worker ended with the exit code {self.process.exitcode}. What was counted is kept. It may "
                        "have run out of memory; a script that starts workers needs `if __name__ == '__main__':`"
                    )
                    finish(Outcome(error=ChildProcessError(message)))
                except Exception as error:  # a reply that cannot be unpickled here
                    finish(Outcome(error=error))


def _serve(pipe: Any) -> None:
    def exit_with(study: Any) -> None:
        multiprocessing.connection.wait([study.sentinel])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with, args=(multiprocessing.parent_process(),), daemon=True).start()
    with contextlib.suppress(EOFError, OSError):  # the study has been killed
        while True:
            pipe.send(perform(*pipe.recv()))


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # it lifts the hold when it starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
