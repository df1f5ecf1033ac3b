"""Reweights the deciding family's columns by what BP believes of the other detectors.

A Y error has a part in each family. Where the others have seen its part, it is that much likelier, as in correlated
matching. So each of a column's errors has its prior multiplied by P(other part | their syndrome) / P(other part).
"""

import numpy as np

from bpdecode._native import (
    LANES,
    Floats,
    Indices,
    Lists,
    Record,
    aligned_zeros,
    load,
    maximum,
    minimum,
    rough_exp,
    rough_log,
    routine,
    splat,
    store,
)
from bpdecode.decoding._beliefs._propagation import Beliefs
from bpdecode.decoding._model import COST_STEP, Priors, Weights

_LEAST_FACTOR = 0.02  # BP can be sure and wrong
_LEAST_CHANCE, _MOST_CHANCE = 1e-30, 0.45
_ROUNDER = COST_STEP * 2.0**23  # adding it leaves a float32 only whole steps


class Reweighting(Record):
    """`bp` has run on the other detectors. `twins` lists each deciding column's errors. The result is `weights`."""

    def __init__(self, bp: Beliefs, twins: Lists, other_column: Indices) -> None:
        self.bp, self.twins, self.other_column = bp, twins, other_column
        self.weights = Weights.blank(LANES, len(twins.start) - 1)
        self.factors = aligned_zeros(LANES * (bp.columns.size + 1), np.float32)
        self.factors[-LANES:] = 1  # for errors with no other part
        self.lanes = aligned_zeros(2 * LANES, np.float32)


@routine
def reweight(stage: Reweighting, priors: Priors, rows: Indices, count: int, by_column: Floats) -> None:
    """Weighs `count` lanes, whose priors are in these rows. It also writes the costs `by_column`, as BP takes them."""
    bp, (start, errors), lanes, out = stage.bp, stage.twins, stage.lanes, stage.weights
    for at in range(0, LANES * bp.columns.size, LANES):
        odds, rarity = load(bp.odds, at), 1.0 + rough_exp(minimum(load(bp.weights, at), 60.0))
        store(stage.factors, at, _LEAST_FACTOR + rarity * (odds / (1.0 + odds)))
    for column in range(out.size):
        chance = splat(0.0)
        for twin in range(start[column], start[column + 1]):
            error = errors[twin]
            prior = splat(priors.values[error])
            if priors.rows > 1:
                for lane in range(count):
                    lanes[lane] = priors.values[rows[lane] * priors.errors + error]
                prior = load(lanes, 0)
            chance = chance + prior * load(stage.factors, LANES * stage.other_column[error])
        chance = minimum(maximum(chance, _LEAST_CHANCE), _MOST_CHANCE)
        cost = (rough_log((1.0 - chance) / chance) + _ROUNDER) - _ROUNDER
        store(by_column, LANES * column, cost)
        store(lanes, 0, cost)
        store(lanes, LANES, rough_exp(0.0 - cost))
        for lane in range(count):
            out.costs[lane * out.size + column], out.odds[lane * out.size + column] = lanes[lane], lanes[LANES + lane]
