"""The rungs that share the kernel of the method's stages."""

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Words, patiently
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._gf2 import parity_hashes
from bpdecode.decoding._model import Priors, weigh
from bpdecode.decoding._rungs._chunks import KernelRung
from bpdecode.decoding._rungs._kernel import decode_shots
from bpdecode.decoding._rungs._protocol import NO_LEADS, Batch, Leads, Outcome
from bpdecode.decoding._rungs._workspace import Layout, Workspace
from bpdecode.decoding._search import IMPOSSIBLE, OUT_OF_ROOM


class BpRung(KernelRung):
    """The one that its layout's settings name."""

    def __init__(self, layout: Layout, priors: NDArray[np.float64]) -> None:
        super().__init__(priors, takes_updates=layout.others is not None)
        self.layout, self.columns, self.twins = layout, layout.graph.columns, layout.graph.twins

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

    def follow(self, batch: Batch, queue: Words, out: Answers, leads: Leads) -> None:
        """Settles the balls of these shots, on this thread."""
        self._decode(batch, queue, out, leads)

    @patiently
    def _decode(self, batch: Batch, queue: Words, out: Answers, leads: Leads = NO_LEADS) -> None:
        space = self._idle.take(lambda: Workspace(self.layout, 1))
        shots, max_gap = batch.shots.ravel(), float(batch.max_gap) if batch.is_local else np.inf
        if decode_shots(space, self._priors(batch.priors, queue), shots, leads, queue, max_gap, out):
            for row in queue[out.status[queue] == OUT_OF_ROOM][:, None]:
                priors = self._priors(batch.priors, row)
                # An impossible shot's patch is its whole component, whose elimination would take quadratic memory.
                if leads is NO_LEADS and not self._is_possible(priors, batch.shots[row[0]]):
                    out.status[row] = IMPOSSIBLE
                    continue
                while decode_shots(space, priors, shots, leads, row, max_gap, out):
                    space = Workspace(self.layout, 2 * space.scale)
        self._idle.append(space)

    def _is_possible(self, priors: Priors, shot: NDArray[np.uint8]) -> bool:
        columns, position, weights = self.columns, self.layout.graph.position, weigh(self.twins, priors.values[None])
        hashes = parity_hashes(columns, weights.costs)
        flipped = np.unpackbits(weights.flipped.view(np.uint8), count=columns.size, bitorder="little").astype(bool)
        given = columns.detectors.items[np.repeat(flipped, np.diff(columns.detectors.start))]
        fired = position[np.unpackbits(shot, count=len(position), bitorder="little").astype(bool)]
        return bool(np.bitwise_xor.reduce(hashes[given]) == np.bitwise_xor.reduce(hashes[fired]))
