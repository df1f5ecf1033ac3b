"""Turns the input's priors into the weights of the merged columns."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._jit import kernel
from bpdecode._pointers import Floats, Reals, Words, borrow, shifted
from bpdecode.decoding._model._columns import Lists

_LOG_TWO = math.log(2)
NEVER = 1e9  # the cost of a column that cannot happen
COST_STEP = 1 / 1024  # sums of such steps are exact in float32, so a search cannot go round in circles


class Weights(NamedTuple):
    """One row for all shots, or one for each.

    A column likelier than not is `flipped`: it is taken to have happened, and its absence is the error. So the
    search never meets a negative weight.
    """

    rows: int
    odds: Reals  # float64, at most 1
    costs: Floats  # -log(odds) in float32, in whole steps and at least one
    flipped: Words  # a bit set

    def row(self, shot: int) -> "Weights":
        """One shot's weights."""
        arrays = self.odds, self.costs, self.flipped
        return Weights(1, *(array.reshape(self.rows, -1)[shot % self.rows] for array in arrays))


def weigh(twins: Lists, priors: NDArray[np.float64]) -> Weights:
    """The weights for priors `[rows, errors]`."""
    rows, size = len(priors), len(twins.start) - 1
    flipped = np.zeros(rows * ((size + 63) // 64), np.int64)
    weights = Weights(rows, np.empty(rows * size), np.empty(rows * size, np.float32), flipped)
    given = np.require(priors, requirements=["C", "W"]).ravel()
    _weigh(twins, size, given, priors.shape[1], weights, weights.odds.view(np.int64))
    return weights


@kernel()
def _weigh(twins: Lists, size: int, priors: Reals, errors: int, weights: Weights, odds_bits: Words) -> None:
    lists, out, bits = borrow(twins), borrow(weights), borrow(odds_bits)
    for row in range(out.rows):
        given = shifted(borrow(priors), row * errors)
        for column in range(size):
            odd = given[lists.items[lists.start[column]]]
            even = 1 - odd
            for twin in range(lists.start[column] + 1, lists.start[column + 1]):
                prior = given[lists.items[twin]]
                even, odd = even * (1 - prior) + odd * prior, odd * (1 - prior) + even * prior
            if odd > even:
                even, odd = odd, even
                out.flipped[row * ((size + 63) // 64) + (column >> 6)] |= 1 << (column & 63)
            out.odds[row * size + column] = odd / even + 0.0  # which turns -0 into 0
    for index in range(out.rows * size):  # a logarithm good to 1e-5 that vectorises, as the library's does not
        fraction = np.float32(np.int32(bits[index] >> 29 & 0x7FFFFF)) * np.float32(2.0**-23)
        ratio = fraction / (fraction + np.float32(2))
        square = ratio * ratio
        log = (np.int32(bits[index] >> 52) - 1023) * _LOG_TWO + 2 * ratio * (
            1 + square * (1 / 3 + square * (0.2 + square / 7))
        )
        out.costs[index] = max(np.floor(0.5 - log / COST_STEP), 1.0) * COST_STEP if bits[index] else NEVER
