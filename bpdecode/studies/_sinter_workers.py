"""Runs a study on sinter's local worker processes.

sinter shares out the tasks and sizes the batches. A cursor in shared memory gives each batch its own range of shots.
"""

import collections
import multiprocessing
import multiprocessing.connection
import os
import pickle
import queue
import signal
import threading
from multiprocessing.process import BaseProcess
from typing import Any

import sinter

from bpdecode.studies._ledger import Ledger
from bpdecode.studies._task import Task

_POLL_SECONDS = 0.02


class _SinterTask(sinter.Task):
    """Carries our task to the worker that runs it."""

    def __init__(self, task: Task, index: int) -> None:
        super().__init__(**task.sinter_arguments())
        self.task, self.index = task, index


class _Sampler(sinter.Sampler):
    def __init__(self, cursors: Any, lifeline: multiprocessing.connection.Connection) -> None:
        self.cursors, self.lifeline = cursors, lifeline

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Runs in each worker as it starts. Without this watch, the workers of a killed study would poll for ever."""
        self.cursors, self.lifeline = state["cursors"], state["lifeline"]
        threading.Thread(target=self._exit_with_the_study, daemon=True).start()

    def _exit_with_the_study(self) -> None:
        multiprocessing.connection.wait([self.lifeline])
        os._exit(1)

    def compiled_sampler_for_task(self, task: _SinterTask) -> sinter.CompiledSampler:
        return _CompiledSampler(task.task, task.index, self.cursors)


class _CompiledSampler(sinter.CompiledSampler):
    def __init__(self, task: Task, index: int, cursors: Any) -> None:
        self.task, self.index, self.cursors = task, index, cursors

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        shots = min(suggested_shots, self.task.largest_batch)
        with self.cursors.get_lock():
            start = self.cursors[self.index]
            self.cursors[self.index] += shots
        batch = self.task.run(start, start + shots)
        # sinter adds batches up before it returns them. Only a counter's keys come through whole.
        parcel = collections.Counter([pickle.dumps(batch).hex()])
        return sinter.AnonTaskStats(shots=shots, errors=int(batch.verdicts.failed.sum()), custom_counts=parcel)


def run_on_sinter_workers(ledger: Ledger, workers: int) -> None:
    """Fills the ledger. sinter runs on a thread, since it would wait for ever on a worker that has died."""
    ledger.workers = workers
    accounts = ledger.open_accounts()
    context = multiprocessing.get_context("spawn")
    cursors = context.Array("q", [account.total.shots for account in accounts])
    lifeline, held_end = context.Pipe(duplex=False)
    sampler = _Sampler(cursors, lifeline)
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
    thread = threading.Thread(target=_forward, args=(updates, inbox), daemon=True)

    def find_workers() -> None:
        if len(processes) < workers:
            processes.update(set(multiprocessing.active_children()) - strangers)

    with lifeline, held_end:
        try:
            thread.start()
            lost = None
            while not inbox.empty() or (thread.is_alive() and not lost):
                find_workers()
                try:
                    _deliver(inbox.get(timeout=_POLL_SECONDS), ledger)
                except queue.Empty:
                    ledger.tick()
                if not lost and (lost := _ended(processes)):
                    thread.join(1)  # it may have an error to tell, or sinter has finished and is ending them all
            if ledger.open_accounts():
                raise ChildProcessError(
                    f"a worker ended with the exit code {lost and lost.exitcode}. What was counted is kept. "
                    "It may have run out of memory; a script that starts workers needs `if __name__ == '__main__':`"
                )
        finally:
            find_workers()
            for process in processes:
                process.kill()


def _forward(updates: Any, inbox: queue.SimpleQueue[Any]) -> None:
    if hasattr(signal, "pthread_sigmask"):  # the workers inherit this, and leave Ctrl-C to the study
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        for update in updates:
            for stats in update.new_stats:
                inbox.put(stats)
    except Exception as error:
        inbox.put(error.__cause__ or error)


def _deliver(message: sinter.TaskStats | BaseException, ledger: Ledger) -> None:
    if isinstance(message, BaseException):
        raise message
    for parcel in message.custom_counts:
        ledger.add(pickle.loads(bytes.fromhex(parcel)))


def _ended(processes: set[BaseProcess]) -> BaseProcess | None:
    """Asks the sentinels, since sinter's thread may be waiting on the same processes."""
    sentinels = {process.sentinel: process for process in processes}
    ended = multiprocessing.connection.wait(list(sentinels), timeout=0)
    return next((process for sentinel, process in sentinels.items() if sentinel in ended), None)
