"""Turns the input's priors into the weights of the merged columns."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._jit import kernel
from bpdecode._pointers import Pointer, borrow
from bpdecode.decoding._columns import Lists

NEVER = 1e9  # the cost of a column that cannot happen
COST_STEP = 1 / 1024  # sums of such steps are exact in float32, so a search cannot go round in circles


class Weights(NamedTuple):
    """One row for all shots, or one for each.

    A column likelier than not is `flipped`: it is taken to have happened, and its absence is the error. So the
    search never meets a negative weight.
    """

    rows: int
    odds: Pointer  # float64, at most 1
    costs: Pointer  # -log(odds) in float32, in whole steps and at least one
    flipped: Pointer  # a bit set


def weigh(twins: Lists, priors: NDArray[np.float64]) -> Weights:
    """The weights for priors `[rows, errors]`."""
    rows, size = len(priors), len(twins.start) - 1
    flipped = np.zeros(rows * ((size + 63) // 64), np.int64)
    weights = Weights(rows, np.empty(rows * size), np.empty(rows * size, np.float32), flipped)
    _weigh(twins, size, np.require(priors, requirements=["C", "W"]).ravel(), priors.shape[1], weights)
    return weights


@kernel()
def _weigh(twins: Lists, size: int, priors: Pointer, errors: int, weights: Weights) -> None:
    lists, given, out = borrow(twins), borrow(priors), borrow(weights)
    for row in range(out.rows):
        for column in range(size):
            even, odd = 1.0, 0.0
            for twin in range(lists.start[column], lists.start[column + 1]):
                prior = given[row * errors + lists.items[twin]]
                even, odd = even * (1 - prior) + odd * prior, odd * (1 - prior) + even * prior
            if odd > even:
                even, odd = odd, even
                out.flipped[row * ((size + 63) // 64) + (column >> 6)] |= 1 << (column & 63)
            out.odds[row * size + column] = odd / even
            steps = np.floor(0.5 - math.log(odd / even) / COST_STEP)
            out.costs[row * size + column] = min(max(steps, 1.0) * COST_STEP, NEVER)
