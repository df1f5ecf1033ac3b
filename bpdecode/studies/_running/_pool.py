"""The pool's protocol, and the pool that is this process alone.

Work is a pure function of a *subject*, such as a task, and of small arguments, so it may run again anywhere. Each
worker has its own copies of the last few subjects, with the decoders that they have built: other packages' decoders
are not safe to share.
"""

import abc
import collections
import copy
import functools
import pickle
import queue
import threading
import traceback
import uuid
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

_POLL_SECONDS = 0.2
_KEPT_SUBJECTS = 3

_per_thread = threading.local()


class Parcel(NamedTuple):
    """A pickled subject."""

    name: str
    data: bytes


class Outcome(NamedTuple):
    """The work's own error travels as a value, so that it is never taken for the pool's."""

    result: Any = None
    error: BaseException | None = None


class Pool:
    """Runs work in this process, at once. Long work calls `heartbeat`, which calls `tick`."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self.running = 0
        self._tick = tick
        self._finished: queue.SimpleQueue[tuple[Any, Outcome]] = queue.SimpleQueue()
        self._copies: dict[Any, Any] = {}

    def workers(self) -> int:
        """How many pieces of work can run at once."""
        return 1

    def has_room(self, depth: int = 1) -> bool:
        """Whether some worker has fewer than `depth` pieces of work."""
        return not self.running

    def submit(self, key: Any, work: Callable[..., Any], subject: Any, *arguments: Any) -> None:
        """Starts `work(subject, *arguments)`, whose result will come with `key`."""
        outer, _per_thread.tick = getattr(_per_thread, "tick", None), self._tick
        try:
            result = work(_recent(self._copies, subject, lambda: copy.copy(subject)), *arguments)
        finally:
            _per_thread.tick = outer
        self.running += 1
        self._finished.put((key, Outcome(result)))

    def collect(self) -> tuple[Any, Any] | None:
        """The key and the result of some work, or None after a short wait. Raises what the work raised."""
        try:
            key, outcome = self._finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        self.running -= 1
        if outcome.error is not None:
            raise outcome.error
        return key, outcome.result

    def close(self) -> None:
        """Stops the work that is still running."""
        self._copies.clear()


class RemotePool(Pool, abc.ABC):
    """Sends each piece of work to the least busy worker. One that has just finished so gets the next."""

    def __init__(self, tick: Callable[[], None]) -> None:
        super().__init__(tick)
        self._loads: collections.Counter[Hashable] = collections.Counter()

    def workers(self) -> int:
        return sum(self._threads().values())

    def has_room(self, depth: int = 1) -> bool:
        return self.running < depth * max(self.workers(), 1)

    def submit(self, key: Any, work: Callable[..., Any], subject: Any, *arguments: Any) -> None:
        threads = self._threads()
        worker = min(threads, key=lambda worker: self._loads[worker] / max(threads[worker], 1), default=None)
        kept = _KEPT_SUBJECTS * max(len(threads), 1)
        parcel = _recent(self._copies, subject, lambda: self._packed(uuid.uuid4().hex, subject), kept)
        self.running += 1
        self._loads[worker] += 1
        self._start(worker, (work, parcel, arguments), lambda outcome: self._finished.put(((worker, key), outcome)))

    def collect(self) -> tuple[Any, Any] | None:
        if not (finished := super().collect()):
            return None
        (worker, key), result = finished
        self._loads[worker] -= 1
        return key, result

    @abc.abstractmethod
    def _threads(self) -> dict[Any, int]:
        """Each worker's threads."""

    @abc.abstractmethod
    def _packed(self, name: str, subject: Any) -> Any:
        """What reaches a worker as a `Parcel`."""

    @abc.abstractmethod
    def _start(self, worker: Any, job: tuple[Any, ...], finish: Callable[[Outcome], None]) -> None:
        """Has the worker call `perform(*job)`. Any thread may call `finish`."""


def perform(work: Callable[..., Any], parcel: Parcel, arguments: tuple[Any, ...]) -> Outcome:
    """Runs on a worker."""
    try:
        copies = vars(_per_thread).setdefault("copies", {})
        return Outcome(work(_recent(copies, parcel.name, functools.partial(pickle.loads, parcel.data)), *arguments))
    except (Exception, SystemExit) as error:
        return Outcome(error=_portable(error))


def heartbeat() -> None:
    """Lets a study that works in its own process save and report meanwhile."""
    if tick := getattr(_per_thread, "tick", None):
        tick()


def _portable(error: BaseException) -> BaseException:
    """Not every exception survives pickling, and none keeps its traceback."""
    trace = "".join(traceback.format_exception(error))
    try:
        copied: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:
        copied = RuntimeError(f"{type(error).__name__}: {error}")
    copied.__notes__ = [*getattr(error, "__notes__", ()), f"On the worker:\n{trace}"]
    return copied


def _recent(kept: dict[Any, Any], key: Any, make: Callable[[], Any], most: int = _KEPT_SUBJECTS) -> Any:
    kept[key] = kept.pop(key) if key in kept else make()
    while len(kept) > most:
        del kept[next(iter(kept))]
    return kept[key]
