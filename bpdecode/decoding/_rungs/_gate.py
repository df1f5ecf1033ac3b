"""Keeps from the lower rungs the shots that one family of detectors cannot answer for."""

import numpy as np

from bpdecode._native import Bytes, Reals, Record, Words, counter, inlined, lowest_bit, routine, shifted
from bpdecode.decoding._model import Priors

LEAST_UNSEEN_SHARE = 0.15  # of a family's faults; where the other detectors see nearly all, as heralds do, they decide
NO_GATE = np.zeros(0, np.int64), np.zeros(0)


class Gate(Record):
    """It admits all shots if it has no hashes.

    `hashes` are the whole model's `parity_hashes`, by input detector. Priors times `balance` add up to at least zero
    if the share of the family's faults that no other detector sees is large enough.
    """

    def __init__(self, hashes: Words, balance: Reals) -> None:
        self.inputs, self.hashes, self.balance = len(hashes), hashes, balance
        self.holds_own, self.is_open = counter(), counter()  # for the last priors


@inlined
def _are_ordinary(gate: Gate, priors: Reals, errors: int) -> bool:
    """With a prior of 0 the hashes would not hold, and reweighting takes errors to be rare."""
    outside, totals = 0, (0.0, 0.0, 0.0, 0.0)
    for error in range(errors):
        outside += (priors[error] <= 0) | (priors[error] > 0.5)
    for error in range(0, errors - 3, 4):  # four sums, so that no addition waits for the last
        given, balance = shifted(priors, error), shifted(gate.balance, error)
        first, second, third, fourth = totals
        totals = (
            first + given[0] * balance[0],
            second + given[1] * balance[1],
            third + given[2] * balance[2],
            fourth + given[3] * balance[3],
        )
    total = totals[0] + totals[1] + totals[2] + totals[3]
    for error in range(errors & -4, errors):
        total += priors[error] * gate.balance[error]
    return not outside and total >= 0


@routine
def admits(gate: Gate, priors: Priors, place: int, events: Bytes) -> bool:
    """Whether the shot at this place in a queue has ordinary priors, and is possible in the whole model."""
    if not gate.inputs:
        return True
    if priors.rows > 1 or not (place or (priors.are_own and gate.holds_own)):
        gate.is_open = _are_ordinary(gate, shifted(priors.values, place * priors.errors), priors.errors)
        gate.holds_own = priors.are_own
    total = 0
    for byte in range((gate.inputs + 7) >> 3):
        bits = events[byte] & ((1 << min(8, gate.inputs - 8 * byte)) - 1)
        while bits:
            total ^= gate.hashes[8 * byte + lowest_bit(bits)]
            bits &= bits - 1
    return gate.is_open != 0 and total == 0
