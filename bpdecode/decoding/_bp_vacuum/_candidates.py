"""The classes that are worth scoring: the leading ones that the search finds."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Reals
from bpdecode.decoding._model import input_errors, weigh
from bpdecode.decoding._pipeline import Batch

_ALWAYS, _NATS = 4, 12.0  # beyond the first four classes, only those that are close


class Candidates(NamedTuple):
    """Members `[shots, classes, errors]`, best first, and the search's log P of each, or -inf for no class."""

    members: NDArray[np.uint8]
    log_z: Reals

    @property
    def found(self) -> NDArray[np.bool_]:
        return self.log_z > -np.inf


def find_candidates(runner: Any, shots: NDArray[np.uint8], priors: Reals, classes: int, *, own: bool) -> Candidates:
    """Runs the top rung on bit-packed shots, with priors `[1 or shots, errors]` that may be the model's `own`."""
    outcome = runner.run(Batch(shots, None if own else priors, 1), soft=True, classes=classes)
    found = outcome.log_z > -np.inf
    found[:, _ALWAYS:] &= outcome.log_z[:, _ALWAYS:] > outcome.log_z[:, :1] - _NATS
    members = np.zeros((*found.shape, priors.shape[1]), np.uint8)
    if found.any():
        given = priors if len(priors) == 1 else priors[np.nonzero(found)[0]]
        members[found] = input_errors(outcome.members[found], runner.twins, given)
    log_scales = np.log1p(weigh(runner.twins, priors).odds.reshape(len(priors), -1)).sum(axis=1, keepdims=True)
    return Candidates(members, np.where(found, outcome.log_z - log_scales, -np.inf))
