"""Loads shots into BP's 16 lanes."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import (
    LANES,
    Bytes,
    Floats,
    Indices,
    Lists,
    Reals,
    Record,
    Words,
    aligned_zeros,
    counter,
    inlined,
    lowest_bit,
    plain_int,
    routine,
    shifted,
    splat,
    store,
)
from bpdecode.decoding._beliefs import Beliefs
from bpdecode.decoding._gf2 import list_bits
from bpdecode.decoding._model import Priors, Weights, weigh_row


class Lane(NamedTuple):
    """One of the shots in hand, once BP has run."""

    shot: int  # its row
    costs: Floats
    odds: Reals
    flipped: Words
    ranks: Bytes


class Lanes(Record):
    """The shots in hand. `position` numbers the input's detectors as the model does, with -1 for those it lacks."""

    def __init__(self, bp: Beliefs, twins: Lists, position: Indices) -> None:
        self.bp, self.twins, self.filled = bp, twins, counter()
        self.inputs, self.position = len(position), np.where(position < 0, bp.num_checks, position).astype(np.int32)
        self.places = np.zeros(LANES, np.int32)  # in the queue of shots, and in the rows of their priors
        self.weights = Weights.blank(LANES, bp.columns.size)  # in row 0 alone if all shots share their priors
        self.holds_own = counter()  # whether that row is for the model's own
        self.fired = np.zeros(bp.num_checks + 1, np.int32)  # a mask of lanes
        self.ranks = aligned_zeros(LANES * bp.columns.size, np.uint8)
        self.num_flipped, self.flipped = counter(), np.zeros(bp.columns.size, np.int32)  # in the last row weighed


@routine
def _weigh_lane(lanes: Lanes, priors: Priors, place: int, lane: int) -> None:
    words = lanes.bp.columns.words
    weigh_row(lanes.twins, shifted(priors.values, place * priors.errors), lanes.weights, lane)
    lanes.num_flipped = list_bits(shifted(lanes.weights.flipped, lane * words), plain_int(0), words, lanes.flipped)


@inlined
def share_priors(lanes: Lanes, priors: Priors) -> None:
    """Begins a queue."""
    if not (priors.are_own and lanes.holds_own):
        _weigh_lane(lanes, priors, plain_int(0), plain_int(0))
    lanes.holds_own = priors.are_own


@routine
def clear_lanes(lanes: Lanes) -> None:
    lanes.filled = 0
    for detector in range(lanes.bp.columns.num_detectors):
        lanes.fired[detector] = 0
    for column in range(lanes.weights.size):
        store(lanes.bp.weights, LANES * column, splat(lanes.weights.costs[column]))


@routine
def add_shot(lanes: Lanes, priors: Priors, place: int, events: Bytes, even_empty: bool) -> None:
    """Loads a shot into the next lane, if it needs decoding."""
    lane, size, (start, detectors) = lanes.filled, lanes.weights.size, lanes.bp.columns.detectors
    if priors.rows > 1:
        _weigh_lane(lanes, priors, place, lane)
    found = lanes.num_flipped
    for index in range(found):
        for entry in range(start[lanes.flipped[index]], start[lanes.flipped[index] + 1]):
            lanes.fired[detectors[entry]] ^= 1 << lane
    for byte in range((lanes.inputs + 7) >> 3):
        bits = events[byte] & ((1 << min(8, lanes.inputs - 8 * byte)) - 1)
        found |= bits
        while bits:
            lanes.fired[lanes.position[8 * byte + lowest_bit(bits)]] ^= 1 << lane
            bits &= bits - 1
    # With no event and no prior over one half, no class is likelier than that of no error.
    if found or even_empty:
        for column in range(size if priors.rows > 1 else 0):
            lanes.bp.weights[LANES * column + lane] = lanes.weights.costs[lane * size + column]
        lanes.places[lane], lanes.filled = place, lane + 1
