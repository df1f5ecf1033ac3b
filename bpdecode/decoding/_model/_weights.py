"""Turns the input's priors into the weights of the merged columns."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Floats, Lists, Reals, Words, borrow, joined, kernel, routine, shifted

_NO_LISTS = joined([])
_LOG_TWO = math.log(2)
NEVER = 1e9  # the cost of a column that cannot happen
COST_STEP = 1 / 1024  # sums of such steps are exact in float32, so a search cannot go round in circles


class Priors(NamedTuple):
    """The input's priors as a kernel takes them: one row for all shots, one for each in the queue, or a few updates."""

    rows: int
    errors: int
    are_own: bool  # the model's, which need weighing only once
    values: Reals
    are_updated: bool
    updated: Lists  # for each row of the batch, the errors whose priors are replaced
    updates: Reals

    @classmethod
    def of(cls, priors: NDArray[np.float64], are_own: bool = False, updates: Any = None) -> "Priors":
        values = np.require(priors, requirements=["C", "W"]).ravel()
        if updates is None:
            return cls(len(priors), priors.shape[1], are_own, values, False, _NO_LISTS, values[:0])
        data = np.require(updates.data, np.float64, ["C", "W"])
        updated = Lists(*(np.require(own, np.int32, ["C", "W"]) for own in (updates.indptr, updates.indices)))
        return cls(len(priors), priors.shape[1], are_own, values, True, updated, data)


class Weights(NamedTuple):
    """Rows of the columns' weights.

    A column likelier than not is `flipped`: it is taken to have happened, and its absence is the error. So the
    search never meets a negative weight.
    """

    rows: int
    size: int  # of a row
    odds: Reals  # at most 1
    odds_bits: Words  # the same memory
    costs: Floats  # -log(odds), in whole steps and at least one
    flipped: Words  # a bit set

    @classmethod
    def blank(cls, rows: int, size: int) -> "Weights":
        odds, flipped = np.zeros(rows * size), np.zeros(rows * ((size + 63) // 64), np.int64)
        return cls(rows, size, odds, odds.view(np.int64), np.zeros(rows * size, np.float32), flipped)


def weigh(twins: Lists, priors: NDArray[np.float64]) -> Weights:
    """The weights for priors `[rows, errors]`."""
    weights = Weights.blank(len(priors), len(twins.start) - 1)
    _weigh(twins, Priors.of(priors), weights)
    return weights


@kernel()
def _weigh(twins: Lists, priors: Priors, weights: Weights) -> None:
    for row in range(priors.rows):
        weigh_row(borrow(twins), shifted(borrow(priors.values), row * priors.errors), borrow(weights), row)


@routine
def weigh_row(twins: Lists, priors: Reals, out: Weights, row: int) -> None:
    """Writes one row of weights."""
    (start, errors), words = twins, (out.size + 63) >> 6
    odds, bits = shifted(out.odds, row * out.size), shifted(out.odds_bits, row * out.size)
    costs, flipped = shifted(out.costs, row * out.size), shifted(out.flipped, row * words)
    for word in range(words):
        flipped[word] = 0
    for column in range(out.size):
        odd = priors[errors[start[column]]]
        even = 1 - odd
        for twin in range(start[column] + 1, start[column + 1]):
            prior = priors[errors[twin]]
            even, odd = even * (1 - prior) + odd * prior, odd * (1 - prior) + even * prior
        if odd > even:
            even, odd = odd, even
            flipped[column >> 6] |= 1 << (column & 63)
        odds[column] = odd / even + 0.0  # which turns -0 into 0
    for index in range(out.size):  # a logarithm good to 1e-5 that vectorises, as the library's does not
        fraction = np.float32(np.int32(bits[index] >> 29 & 0x7FFFFF)) * np.float32(2.0**-23)
        ratio = fraction / (fraction + np.float32(2))
        square = ratio * ratio
        log = (np.int32(bits[index] >> 52) - 1023) * _LOG_TWO + 2 * ratio * (
            1 + square * (1 / 3 + square * (0.2 + square / 7))
        )
        costs[index] = max(np.floor(0.5 - log / COST_STEP), 1.0) * COST_STEP if bits[index] else NEVER
