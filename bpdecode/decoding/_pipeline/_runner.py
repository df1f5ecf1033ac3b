"""Feeds batches to the kernel in short chunks, on threads that each have a workspace."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._jit import compile_notice
from bpdecode._simd import LANES
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._gf2 import parity_hashes
from bpdecode.decoding._model import Merged, Weights, weigh
from bpdecode.decoding._pipeline._chunks import share_out
from bpdecode.decoding._pipeline._kernel import decode_shots
from bpdecode.decoding._pipeline._workspace import Layout, Workspace
from bpdecode.decoding._presets import Effort
from bpdecode.decoding._search import IMPOSSIBLE, OUT_OF_ROOM

_PRIORS_A_CHUNK = 1 << 16
_FEW_BYTES = 4  # syndromes so short repeat often, and are decoded once for each batch


class Outcome(NamedTuple):
    """The kernel's answers, shaped. Those that were not asked for have no columns."""

    status: NDArray[np.uint8]  # [shots]
    predictions: NDArray[np.uint8]  # [shots, observables]
    gap: NDArray[np.float64]  # [shots, 1]
    flips: NDArray[np.float64]  # [shots, observables]
    members: NDArray[np.int64]  # [shots, classes, words]
    log_z: NDArray[np.float64]  # [shots, classes]

    def flat(self, soft: bool) -> Answers:
        return Answers._make([soft, self.log_z.shape[1], *(array.ravel() for array in self)])


class Runner:
    """One model, laid out for the kernel. Threads can share it."""

    _kernel_ready = False

    def __init__(self, model: Merged, priors: NDArray[np.float64], effort: Effort, seed: int) -> None:
        self._layout, self.twins = Layout.of(model, effort, seed), model.twins
        self.columns, self.most_classes = self._layout.columns, self._layout.most_classes
        self._priors = priors
        self._weights: Weights | None = None
        self._idle: list[Workspace] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def weights(self, priors: NDArray[np.float64] | None) -> Weights:
        """The weights for these priors, or for the model's own."""
        if priors is not None:
            return weigh(self.twins, priors)
        if self._weights is None:
            self._weights = weigh(self.twins, self._priors[None])
        return self._weights

    def run(
        self, shots: NDArray[np.uint8], priors: NDArray[np.float64] | None, threads: int, *, soft: bool, classes: int
    ) -> Outcome:
        """Decodes checked, bit-packed shots, and lists up to `classes` members for each."""
        if len(shots) > LANES and shots.shape[1] <= _FEW_BYTES and (priors is None or len(priors) == 1):
            keys = shots @ (1 << 8 * np.arange(shots.shape[1]))
            _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
            if len(firsts) < len(shots):
                distinct = self.run(shots[firsts], priors, threads, soft=soft, classes=classes)
                return Outcome._make(array[copies] for array in distinct)
        count, observables = len(shots), self.columns.num_observables
        outcome = Outcome(
            np.zeros(count, np.uint8),
            np.zeros((count, observables), np.uint8),
            np.zeros((count, int(soft))),
            np.zeros((count, observables if soft else 0)),
            np.zeros((count, classes, self.columns.words), np.int64),
            np.full((count, classes), -np.inf),
        )
        if not count:
            return outcome
        shared = self.weights(priors) if priors is None or len(priors) == 1 else None
        longest = count if shared else max(LANES, _PRIORS_A_CHUNK // max(self.columns.size, 1) // LANES * LANES)

        def decode_rows(first: int, last: int) -> None:
            rows = slice(first, last)
            weights = shared or self.weights(None if priors is None else priors[rows])
            self._decode(weights, shots[rows], soft, Outcome._make(array[rows] for array in outcome))

        if not Runner._kernel_ready:
            with compile_notice():  # on this thread, which signals reach
                decode_rows(0, 1)
            outcome.predictions[0], Runner._kernel_ready = 0, True
        share_out(decode_rows, count, longest, threads)
        return outcome

    def _decode(self, weights: Weights, shots: NDArray[np.uint8], soft: bool, out: Outcome) -> None:
        try:
            space = self._idle.pop()
        except IndexError:
            space = Workspace(self._layout, 1)
        decode_shots(space, weights, shots.ravel(), len(shots), out.flat(soft))
        for shot in np.flatnonzero(out.status == OUT_OF_ROOM).tolist():
            own, row = weights.row(shot), Outcome._make(array[shot : shot + 1] for array in out)
            # An impossible shot's patch is its whole component, whose elimination would take quadratic memory.
            if not self._is_possible(own, shots[shot]):
                row.status[0] = IMPOSSIBLE
            while row.status[0] == OUT_OF_ROOM:
                row.predictions[:] = 0
                decode_shots(space, own, shots[shot], 1, row.flat(soft))
                if row.status[0] == OUT_OF_ROOM:
                    space = Workspace(self._layout, 2 * space.scale)
        self._idle.append(space)

    def _is_possible(self, weights: Weights, shot: NDArray[np.uint8]) -> bool:
        columns = self.columns
        hashes = parity_hashes(columns, weights.costs)
        flipped = np.unpackbits(weights.flipped.view(np.uint8), count=columns.size, bitorder="little").astype(bool)
        given = columns.detectors.items[np.repeat(flipped, np.diff(columns.detectors.start))]
        fired = columns.position[np.unpackbits(shot, count=columns.num_detectors, bitorder="little").astype(bool)]
        return bool(np.bitwise_xor.reduce(hashes[given]) == np.bitwise_xor.reduce(hashes[fired]))
