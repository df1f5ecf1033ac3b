"""Feeds batches to the kernel in short chunks, on threads that each have a workspace."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import LANES, Words, compile_notice, patiently, share_out
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._gf2 import parity_hashes
from bpdecode.decoding._model import Priors, weigh
from bpdecode.decoding._rungs._kernel import decode_shots
from bpdecode.decoding._rungs._protocol import Batch, Outcome
from bpdecode.decoding._rungs._workspace import Layout, Workspace
from bpdecode.decoding._search import DEFERRED, IMPOSSIBLE, OUT_OF_ROOM

_PRIORS_A_CHUNK = 1 << 18
_NO_SHOTS = np.zeros(0, np.int64)


class BpRung:
    """One rung, laid out for the kernel. Threads can share it."""

    _kernel_ready = False

    def __init__(self, layout: Layout, priors: NDArray[np.float64]) -> None:
        self.layout, self.columns, self.twins = layout, layout.graph.columns, layout.graph.twins
        self._own_priors = Priors.of(priors[None], are_own=True)
        self._idle: list[Workspace] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def blank(self, count: int, *, soft: bool, classes: int) -> Outcome:
        """Room for the answers to `count` shots, with up to `classes` members for each."""
        observables = self.columns.num_observables
        log_z = np.empty((count, classes))
        log_z.fill(-np.inf)
        return Outcome(
            np.zeros(count, np.uint8),
            np.zeros((count, observables), np.uint8),
            np.zeros((count, int(soft))),
            np.zeros((count, observables if soft else 0)),
            np.zeros((count, classes, self.columns.words), np.int64),
            log_z,
        )

    def run(self, batch: Batch, *, soft: bool, classes: int) -> Outcome:
        """Decodes all the shots."""
        outcome = self.blank(len(batch.shots), soft=soft, classes=classes)
        self.answer(batch, np.arange(len(batch.shots)), outcome.flat())
        return outcome

    def answer(self, batch: Batch, queue: Words, out: Answers) -> Words:
        """Decodes the shots in these ascending rows. Returns the rows that it defers to the next rung."""
        if not len(queue):
            return queue
        if not BpRung._kernel_ready:
            with compile_notice():  # on this thread, which signals reach
                self._decode(batch, _NO_SHOTS, out)
            BpRung._kernel_ready = True
        if len(queue) == 1:
            return queue if self._decode(batch, queue, out) >> DEFERRED else _NO_SHOTS
        longest = len(queue)
        if batch.priors is not None and len(batch.priors) > 1:
            longest = max(LANES, _PRIORS_A_CHUNK // max(batch.priors.shape[1], 1) // LANES * LANES)
        share_out(lambda first, last: self._decode(batch, queue[first:last], out), len(queue), longest, batch.threads)
        return queue[out.status[queue] == DEFERRED]

    def _priors(self, priors: NDArray[np.float64] | None, queue: Words) -> Priors:
        if priors is None or not len(queue):
            return self._own_priors
        if len(priors) == 1:
            return Priors.of(priors)
        first, last = queue[0], queue[-1] + 1
        return Priors.of(priors[first:last] if last - first == len(queue) else priors[queue])

    @patiently
    def _decode(self, batch: Batch, queue: Words, out: Answers) -> int:
        """Returns a mask of the statuses met."""
        try:
            space = self._idle.pop()
        except IndexError:
            space = Workspace(self.layout, 1)
        shots = batch.shots.ravel()
        statuses = decode_shots(space, self._priors(batch.priors, queue), shots, queue, out)
        for row in queue[out.status[queue] == OUT_OF_ROOM][:, None] if statuses >> OUT_OF_ROOM & 1 else ():
            priors = self._priors(batch.priors, row)
            # An impossible shot's patch is its whole component, whose elimination would take quadratic memory.
            if not self._is_possible(priors, batch.shots[row[0]]):
                out.status[row] = IMPOSSIBLE
                continue
            while (status := decode_shots(space, priors, shots, row, out)) == 1 << OUT_OF_ROOM:
                space = Workspace(self.layout, 2 * space.scale)
            statuses |= status
        self._idle.append(space)
        return statuses

    def _is_possible(self, priors: Priors, shot: NDArray[np.uint8]) -> bool:
        columns, position, weights = self.columns, self.layout.graph.position, weigh(self.twins, priors.values[None])
        hashes = parity_hashes(columns, weights.costs)
        flipped = np.unpackbits(weights.flipped.view(np.uint8), count=columns.size, bitorder="little").astype(bool)
        given = columns.detectors.items[np.repeat(flipped, np.diff(columns.detectors.start))]
        fired = position[np.unpackbits(shot, count=len(position), bitorder="little").astype(bool) & (position >= 0)]
        return bool(np.bitwise_xor.reduce(hashes[given]) == np.bitwise_xor.reduce(hashes[fired]))
