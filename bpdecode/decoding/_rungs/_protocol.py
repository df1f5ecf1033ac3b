"""What every rung takes and gives."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Words
from bpdecode.decoding._decision import Answers


class Batch(NamedTuple):
    """Checked input."""

    shots: NDArray[np.uint8]  # bit-packed
    priors: NDArray[np.float64] | None  # [1 or shots, errors], or None for the model's own
    threads: int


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


class Rung(Protocol):
    """A way for a shot to leave the ladder. Threads can share it."""

    def answer(self, batch: Batch, queue: Words, out: Answers) -> Words:
        """Writes the answers of the shots in these ascending rows that it is sure of. Returns the other rows."""
        ...
