"""Loads shots into BP's 16 lanes."""

import numpy as np

from bpdecode._integers import plain_int
from bpdecode._jit import routine
from bpdecode._pointers import Bytes, aligned_zeros, shifted
from bpdecode._records import Record, counter
from bpdecode._simd import LANES, lowest_bit, splat, store
from bpdecode.decoding._beliefs import Beliefs
from bpdecode.decoding._gf2 import list_bits
from bpdecode.decoding._model import Weights


class Lanes(Record):
    """The shots in hand."""

    def __init__(self, bp: Beliefs) -> None:
        self.bp, self.filled = bp, counter()
        self.shots = np.zeros(LANES, np.int64)
        self.fired = np.zeros(bp.num_checks, np.int32)  # a mask of lanes
        self.ranks = aligned_zeros(LANES * bp.columns.size, np.uint8)
        self.flipped = np.zeros(bp.columns.size, np.int32)


@routine
def fill_lanes(lanes: Lanes, weights: Weights, shots: Bytes, shot: int, count: int, even_empty: bool) -> int:
    """Loads the next shots that need decoding, from `shot` on. Returns the first one left."""
    columns, lane, flipped = lanes.bp.columns, 0, 0
    width, (start, detectors) = (columns.num_detectors + 7) >> 3, columns.detectors
    for detector in range(columns.num_detectors):
        lanes.fired[detector] = 0
    for column in range(columns.size):
        store(lanes.bp.weights, LANES * column, splat(weights.costs[column]))
    while lane < LANES and shot < count:
        if weights.rows > 1 or not lane:
            own = shifted(weights.flipped, shot % weights.rows * columns.words)
            flipped = list_bits(own, plain_int(0), columns.words, lanes.flipped)
        for index in range(flipped):
            for entry in range(start[lanes.flipped[index]], start[lanes.flipped[index] + 1]):
                lanes.fired[detectors[entry]] ^= 1 << lane
        events = flipped
        for byte in range(width):
            bits = shots[shot * width + byte] & ((1 << min(8, columns.num_detectors - 8 * byte)) - 1)
            events |= bits
            while bits:
                lanes.fired[columns.position[8 * byte + lowest_bit(bits)]] ^= 1 << lane
                bits &= bits - 1
        # With no event and no prior over one half, no class is likelier than that of no error.
        if events or even_empty:
            for column in range(columns.size if weights.rows > 1 else 0):
                lanes.bp.weights[LANES * column + lane] = weights.costs[shot * columns.size + column]
            lanes.shots[lane] = shot
            lane += 1
        shot += 1
    lanes.filled = lane
    return shot
