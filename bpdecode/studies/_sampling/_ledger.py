"""The accounts of a running study: what is counted, what comes next, and how long the rest will take.

Batches are counted strictly in the order of their shots, so a task's results always cover the start of its stream.
The number of shots on file is therefore the place to resume from, even after `sinter combine`.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
import sinter

from bpdecode.decoding import gap_counts
from bpdecode.studies._running import Clock, Pool, Progress
from bpdecode.studies._sampling._versions import version_counts
from bpdecode.studies._tasks import Batch, Task

_BATCH_SECONDS = 0.5
_FIRST_BATCH_SHOTS = 8
_GROWTH = 8
_LEAST_TIMED_SECONDS = 0.1  # the first few shots are mostly overhead
_BATCHES_A_WORKER = 2


class Account:
    """One task's totals, and its batches that are still on their way."""

    def __init__(self, task: Task, earlier: sinter.TaskStats | None, max_shots: int, max_errors: int) -> None:
        self.task, self.max_shots, self.max_errors = task, max_shots, max_errors
        self.total = self.row() if earlier is None else earlier
        self.unsaved = self.row()
        self.handed_out = self.total.shots
        self._early: dict[int, Batch] = {}
        self._timed_shots, self._timed_seconds = 0, 0.0

    @property
    def done(self) -> bool:
        """Whether either limit is reached."""
        return self.total.shots >= self.max_shots or self.total.errors >= self.max_errors

    @property
    def seconds_per_shot(self) -> float | None:
        """As timed in this run, or else in earlier ones."""
        if self._timed_shots:
            return self._timed_seconds / self._timed_shots
        return self.total.seconds / self.total.shots if self.total.shots else None

    def shots_left(self) -> int:
        """The shots still to count, if errors keep coming at their present rate."""
        if self.done:
            return 0
        to_last_error = (self.max_errors - self.total.errors) * (self.total.shots + 1) / (self.total.errors + 1)
        return min(self.max_shots - self.total.shots, math.ceil(to_last_error) if self.total.shots else self.max_shots)

    def next_range(self) -> tuple[int, int] | None:
        """The next shots to run, or None if those on their way may be enough."""
        on_their_way = self.handed_out - self.total.shots
        wanted = min(self.shots_left(), max(_FIRST_BATCH_SHOTS, _GROWTH * self._timed_shots)) - on_their_way
        if wanted <= 0:
            return None
        in_time = math.ceil(_BATCH_SECONDS / max(self.seconds_per_shot or 0, 1e-9))
        start = self.handed_out
        self.handed_out += min(wanted, in_time, self.task.largest_batch)
        return start, self.handed_out

    def add(self, batch: Batch) -> None:
        """Counts a batch once all the shots before it are counted."""
        self._timed_shots += len(batch.failed)
        self._timed_seconds += batch.seconds
        self._early[batch.start] = batch
        while not self.done and self.total.shots in self._early:
            row = self._up_to_the_limits(self._early.pop(self.total.shots))
            self.total += row
            self.unsaved += row
        if self.done:
            self._early.clear()

    def row(self, **counts: object) -> sinter.TaskStats:
        """A row of this task's results."""
        task = self.task
        return sinter.TaskStats(task.strong_id, task.decoder.label, task.metadata, **counts)

    def _up_to_the_limits(self, batch: Batch) -> sinter.TaskStats:
        """Stopping at the very shot that reaches a limit makes the counts independent of the batches' sizes."""
        failed, discarded, gaps = batch.failed, batch.discarded, batch.gaps
        last_error = np.flatnonzero(failed)[min(self.max_errors - self.total.errors - 1, len(failed)) :][:1]
        shots = min(len(failed), self.max_shots - self.total.shots, *(last_error + 1).tolist())
        counts = version_counts(batch.version, shots)
        if gaps is not None:
            kept = ~discarded[:shots]
            counts += gap_counts(gaps[:shots][kept], failed[:shots][kept])
        return self.row(
            shots=shots,
            errors=int(np.count_nonzero(failed[:shots])),
            discards=int(np.count_nonzero(discarded[:shots])),
            seconds=batch.seconds * shots / len(failed),
            custom_counts=counts,
        )


class Ledger:
    """All the accounts of a study. It saves new rows as they build up, and reports progress."""

    def __init__(
        self,
        accounts: Iterable[Account],
        save: Callable[[list[sinter.TaskStats]], None],
        report: Callable[[Progress], None] | None,
    ) -> None:
        self.accounts = {account.task.strong_id: account for account in accounts}
        self.workers = 1
        self._save, self._report = save, report
        self.clock = Clock(self.save, self.report)

    def open_accounts(self) -> list[Account]:
        """The accounts that need more shots."""
        return [account for account in self.accounts.values() if not account.done]

    def fill(self, pool: Pool) -> None:
        """Runs batches until each account has reached a limit."""
        last = None
        while self.open_accounts():
            self.workers = pool.workers()
            while pool.has_room(_BATCHES_A_WORKER) and self._hand_out(pool, last):
                last = None
            if finished := pool.collect():
                last, batch = finished
                last.add(batch)
                if last.done:
                    self.save()
            self.clock.tick()

    def _hand_out(self, pool: Pool, last: Account | None) -> bool:
        """Building a decoder takes time, so a worker stays with its task, and then takes one that no other has."""
        for account in sorted(
            self.accounts.values(), key=lambda one: (one is not last, one.handed_out > one.total.shots)
        ):
            if shots := account.next_range():
                pool.submit(account, Task.run, account.task, *shots)
                return True
        return False

    def save(self) -> None:
        """Writes all that is counted and not yet on file."""
        rows = []
        for account in self.accounts.values():
            if account.unsaved.shots:
                # Cleared first: after an interrupt here, shots may be run again, but never written twice.
                row, account.unsaved = account.unsaved, account.row()
                rows.append(row)
        if rows:
            self._save(rows)

    def report(self) -> None:
        """Tells the listener how far the study has come."""
        if self._report:
            shots = sum(account.total.shots for account in self.accounts.values())
            points = len(self.accounts)
            self._report(Progress(points - len(self.open_accounts()), points, shots, self._seconds_left()))

    def _seconds_left(self) -> float | None:
        """A task not yet timed is taken to cost as much a detector as its decoder's largest timed one."""
        timed = sorted((a for a in self.accounts.values() if a.seconds_per_shot), key=lambda a: a.task.detectors)
        by_decoder = {account.task.decoder.label: account for account in timed}
        seconds = 0.0
        if self.open_accounts() and sum(account.total.seconds for account in timed) < _LEAST_TIMED_SECONDS:
            return None
        for account in self.open_accounts():
            like = account if account.seconds_per_shot else by_decoder.get(account.task.decoder.label, timed[-1])
            shots = account.shots_left()
            if not account.total.shots and like.total.errors:
                shots = min(shots, account.max_errors * like.total.shots // like.total.errors)
            seconds += shots * (like.seconds_per_shot or 0) * account.task.detectors / like.task.detectors
        return seconds / self.workers if self.workers else None
