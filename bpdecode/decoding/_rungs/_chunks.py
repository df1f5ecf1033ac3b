"""Feeds a rung's kernel in short chunks, on threads that each have their own scratch space."""

import abc
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import updated
from bpdecode._native import LANES, Spares, Words, compile_notice, share_out
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._model import Priors
from bpdecode.decoding._rungs._protocol import DEFERRED, Batch

_PRIORS_A_CHUNK = 1 << 18
NO_SHOTS = np.zeros(0, np.int64)


class KernelRung(abc.ABC):
    """A `Rung`, given `_decode`."""

    def __init__(self, priors: NDArray[np.float64], takes_updates: bool) -> None:
        self._own_priors, self._takes_updates = Priors.of(priors[None], are_own=True), takes_updates
        self._idle: Spares[Any] = Spares()
        self._is_ready = False
        self._opening = 2  # shots in a first chunk; it fills the lanes once shots are known to be quick enough

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_ready": False}

    def answer(self, batch: Batch, queue: Words, out: Answers) -> Words:
        if not len(queue):
            return queue
        self.prepare(batch, out)
        if self._takes_updates and hasattr(updates := batch.priors, "indptr") and updates.indices.dtype != np.int32:
            narrow = updates.data, updates.indices.astype(np.int32), updates.indptr.astype(np.int32)
            batch = batch._replace(priors=type(updates)(narrow, updates.shape))  # once, and not for each chunk
        if len(queue) == 1:
            self._decode(batch, queue, out)
            return queue if out.status[queue[0]] == DEFERRED else NO_SHOTS
        longest, priors = len(queue), batch.priors
        if priors is not None and priors.shape[0] > 1 and (isinstance(priors, np.ndarray) or not self._takes_updates):
            longest = max(LANES, _PRIORS_A_CHUNK // max(priors.shape[1], 1) // LANES * LANES)

        def task(first: int, last: int) -> None:
            self._decode(batch, queue[first:last], out)

        opening = min(self._opening, -(-len(queue) // batch.threads))
        self._opening = min(share_out(task, len(queue), longest, batch.threads, opening), LANES)
        return queue[out.status[queue] == DEFERRED]

    def prepare(self, batch: Batch, out: Answers) -> None:
        """Compiles, on this thread, which signals reach."""
        if not self._is_ready:
            with compile_notice():
                self._decode(batch, NO_SHOTS, out)
            self._is_ready = True

    @abc.abstractmethod
    def _decode(self, batch: Batch, queue: Words, out: Answers) -> None:
        """Answers one chunk."""

    def _priors(self, priors: Any, queue: Words) -> Priors:
        """With a row for each place in the queue, if they differ."""
        if priors is None or not len(queue):
            return self._own_priors
        first, last, own = queue[0], queue[-1] + 1, self._own_priors.values[None]
        if isinstance(priors, np.ndarray) and len(priors) == 1:
            return Priors.of(priors)
        if not isinstance(priors, np.ndarray) and self._takes_updates:
            return Priors.of(own, are_own=True, updates=priors)
        rows = priors[first:last] if last - first == len(queue) else priors[queue]
        return Priors.of(rows if isinstance(rows, np.ndarray) else updated(own, rows))
