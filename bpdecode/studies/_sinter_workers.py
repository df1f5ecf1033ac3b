"""Runs a study on sinter's local worker processes.

sinter shares out the tasks and sizes the batches. A cursor in shared memory gives each batch its own range of shots.
The verdicts come back through a pipe of our own, since sinter adds up and keeps all that passes through it.
"""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import queue
import signal
import threading
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

import sinter

from bpdecode.studies._ledger import Ledger
from bpdecode.studies._task import Batch, Task

_POLL_SECONDS = 0.02
_MAX_WAITED = 60  # Windows waits on at most 63 handles at once


class _SinterTask(sinter.Task):
    """Carries our task to the worker that runs it."""

    def __init__(self, task: Task, index: int) -> None:
        super().__init__(**task.sinter_arguments())
        self.task, self.index = task, index


class _Sampler(sinter.Sampler):
    def __init__(self, cursors: Any, lifeline: Connection, results: Connection) -> None:
        self.cursors, self.lifeline, self.results = cursors, lifeline, results

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Runs in each worker as it starts. Without this watch, the workers of a killed study would poll for ever."""
        self.__dict__.update(state)
        threading.Thread(target=self._exit_with_the_study, daemon=True).start()

    def _exit_with_the_study(self) -> None:
        multiprocessing.connection.wait([self.lifeline])
        os._exit(1)

    def compiled_sampler_for_task(self, task: _SinterTask) -> sinter.CompiledSampler:
        return _CompiledSampler(task.task, task.index, self.cursors, self.results)


class _CompiledSampler(sinter.CompiledSampler):
    def __init__(self, task: Task, index: int, cursors: Any, results: Connection) -> None:
        self.task, self.index, self.cursors, self.results = task, index, cursors, results

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        shots = min(suggested_shots, self.task.largest_batch)
        with self.cursors.get_lock():
            start = self.cursors[self.index]
            self.cursors[self.index] += shots
        batch = self.task.run(start, start + shots)
        with self.cursors.get_lock():  # all workers share the pipe
            self.results.send(batch)
        return sinter.AnonTaskStats(shots=shots, errors=int(batch.verdicts.failed.sum()))


def run_on_sinter_workers(ledger: Ledger, workers: int) -> None:
    """Fills the ledger. sinter runs on a thread, since it would wait for ever on a worker that has died."""
    ledger.workers = workers
    accounts = ledger.open_accounts()
    context = multiprocessing.get_context("spawn")
    cursors = context.Array("q", [account.total.shots for account in accounts])
    lifeline, held_end = context.Pipe(duplex=False)
    results, sending_end = context.Pipe(duplex=False)
    sampler = _Sampler(cursors, lifeline, sending_end)
    updates = sinter.iter_collect(
        num_workers=workers,
        tasks=[_SinterTask(account.task, index) for index, account in enumerate(accounts)],
        custom_decoders={account.task.decoder.label: sampler for account in accounts},
        additional_existing_data=[account.total for account in accounts],
        max_shots=accounts[0].max_shots,
        max_errors=accounts[0].max_errors,
        max_batch_seconds=1,
        max_batch_size=max(account.task.largest_batch for account in accounts),
        allowed_cpu_affinity_ids=[],  # two studies on one machine would be pinned to the same cores
    )
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    strangers = set(multiprocessing.active_children())
    processes: set[BaseProcess] = set()
    thread = threading.Thread(target=_drive, args=(updates, sending_end, inbox), daemon=True)
    receiver = threading.Thread(target=_receive, args=(results, inbox), daemon=True)

    def find_workers() -> None:
        if len(processes) < workers:
            processes.update(set(multiprocessing.active_children()) - strangers)

    with lifeline, held_end, sending_end:
        try:
            receiver.start()
            thread.start()
            lost = None
            while (receiver.is_alive() and not lost) or not inbox.empty():
                find_workers()
                try:
                    _deliver(inbox.get(timeout=_POLL_SECONDS), ledger)
                except queue.Empty:
                    ledger.tick()
                if not lost and (lost := _ended(processes)):
                    thread.join(1)  # it may have an error to tell, or sinter has finished and is ending them all
                    receiver.join(1)
            if ledger.open_accounts():
                raise ChildProcessError(
                    f"a worker ended with the exit code {lost and lost.exitcode}. What was counted is kept. "
                    "It may have run out of memory; a script that starts workers needs `if __name__ == '__main__':`"
                )
        finally:
            find_workers()
            for process in processes:
                process.kill()


def _drive(updates: Any, sending_end: Connection, inbox: queue.SimpleQueue[Any]) -> None:
    if hasattr(signal, "pthread_sigmask"):  # the workers inherit this, and leave Ctrl-C to the study
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        for _ in updates:
            pass
        sending_end.send(None)
    except Exception as error:
        inbox.put(error.__cause__ or error)


def _receive(results: Connection, inbox: queue.SimpleQueue[Any]) -> None:
    """Has a thread of its own, since a worker that is killed can leave half a message."""
    with results, contextlib.suppress(EOFError, OSError):
        while batch := results.recv():
            inbox.put(batch)


def _deliver(message: Batch | BaseException, ledger: Ledger) -> None:
    if isinstance(message, BaseException):
        raise message
    ledger.add(message)


def _ended(processes: set[BaseProcess]) -> BaseProcess | None:
    """Asks the sentinels, since sinter's thread may be waiting on the same processes."""
    by_sentinel: dict[Any, BaseProcess] = {process.sentinel: process for process in processes}
    sentinels = list(by_sentinel)
    for start in range(0, len(sentinels), _MAX_WAITED):
        if ended := multiprocessing.connection.wait(sentinels[start : start + _MAX_WAITED], timeout=0):
            return by_sentinel[ended[0]]
    return None
