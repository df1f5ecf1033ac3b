"""What every rung takes and gives."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Lists, Words, joined
from bpdecode.decoding._decision import Answers

# The first three statuses are the first pass's. A shot is decided if its prediction stands, and its gap is not known.
SOLVED, IMPOSSIBLE, OUT_OF_ROOM, DECIDED, DEFERRED = range(5)


class Batch(NamedTuple):
    """Checked input."""

    shots: NDArray[np.uint8]  # bit-packed
    priors: Any  # floats [1 or shots, errors], a canonical CSR array of updates, or None for the model's own
    threads: int
    max_gap: float = math.inf  # a soft call may give any wider gap as infinite
    is_local: bool = False  # whether every rival within that is taken to touch a fired detector


class Outcome(NamedTuple):
    """The kernel's answers, shaped. Those that were not asked for have no columns."""

    status: NDArray[np.uint8]  # [shots]
    predictions: NDArray[np.uint8]  # [shots, observables]
    gap: NDArray[np.float64]  # [shots, 1]
    flips: NDArray[np.float64]  # [shots, observables]
    members: NDArray[np.int64]  # [shots, classes, words]
    log_z: NDArray[np.float64]  # [shots, classes]

    def flat(self) -> Answers:
        status, predictions, gap, flips, members, log_z = self
        rows = predictions.ravel(), gap.ravel(), flips.ravel(), members.ravel(), log_z.ravel()
        return Answers(gap.shape[1] > 0, log_z.shape[1], status, *rows)


class Leads(NamedTuple):
    """For each shot, in the whole model's numbers."""

    detectors: Lists  # the balls
    columns: Lists  # the error within them


NO_LEADS = Leads(joined([]), joined([]))


class Rung(Protocol):
    """A way for a shot to leave the ladder. Threads can share it."""

    def answer(self, batch: Batch, queue: Words, out: Answers) -> Words:
        """Writes the status of the shots in these ascending rows, and what it is sure of. Returns those it defers."""
        ...
