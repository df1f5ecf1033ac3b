"""Feeds batches to the kernel in short chunks, on threads that each have a workspace."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._jit import compile_notice
from bpdecode._simd import LANES
from bpdecode.decoding._chunks import share_out
from bpdecode.decoding._columns import Merged, lists_of
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._frontiers import frontiers
from bpdecode.decoding._kernel import Answers, decode_shots
from bpdecode.decoding._tanner import tanner_graph
from bpdecode.decoding._tiles import cut
from bpdecode.decoding._weights import Weights, weigh
from bpdecode.decoding._workspace import Workspace, most_classes, workspace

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


class Runner:
    """One model, laid out for the kernel. Threads can share it."""

    _kernel_ready = False

    def __init__(self, model: Merged, priors: NDArray[np.float64], effort: Effort, seed: int) -> None:
        tanner = tanner_graph(model.checks)
        self.columns, self.twins = model.columns(), model.twins
        tiles = cut(model, tanner, effort)
        self.most_classes = most_classes(self.columns, tiles, effort)
        self._layout = self.columns, tiles, frontiers(model, tiles, effort.states), lists_of(tanner), effort, seed
        self._priors = priors
        self._weights: Weights | None = None
        self._idle: list[tuple[Workspace, int]] = []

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
            self._decode(weights, shots[rows], Answers(soft, classes, *(array[rows].ravel() for array in outcome)))

        if not Runner._kernel_ready:
            with compile_notice():  # on this thread, which signals reach
                decode_rows(0, 1)
            outcome.predictions[0], Runner._kernel_ready = 0, True
        share_out(decode_rows, count, longest, threads)
        return outcome

    def _decode(self, weights: Weights, shots: NDArray[np.uint8], answers: Answers) -> None:
        try:
            room, scale = self._idle.pop()
        except IndexError:
            room, scale = workspace(*self._layout, 1), 1
        while not decode_shots(room, weights, shots.ravel(), len(shots), answers):
            answers.predictions[:] = 0
            room, scale = workspace(*self._layout, 2 * scale), 2 * scale
        self._idle.append((room, scale))
