"""The tile in hand, for the shot in hand: the columns that may change, and the syndrome that they must give."""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, aligned_zeros
from bpdecode._simd import LANES
from bpdecode.decoding._beliefs import RANKS
from bpdecode.decoding._bits import copy, has, toggle
from bpdecode.decoding._classes import CLASSES, CLOSE_CLASSES, FIRST_WORD, LAST_WORD, LIMIT, Classes
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._tiles import Tiles
from bpdecode.decoding._weights import NEVER

WIDTH, HEIGHT, FIRED = range(3)


class Window(NamedTuple):
    """Bit sets are valid within the tile's words."""

    counts: Pointer  # its possible columns, its detectors, and how many of those have fired
    columns: Pointer
    detectors: Pointer
    syndrome: Pointer  # of the error's columns within it
    fired: Pointer  # the same as BP's masks
    outside: Pointer  # the error's other columns
    solution: Pointer
    ranks: Pointer
    promise: Pointer  # in lane 0: each column's mean rank in the leg that liked it best
    order: Pointer
    buckets: Pointer


def window(columns: Columns, checks: int) -> Window:
    return Window(
        np.zeros(3, np.int64),
        np.zeros(columns.size, np.int32),
        np.zeros(columns.num_detectors, np.int32),
        np.zeros(columns.num_detectors, np.uint8),
        np.zeros(checks, np.int32),
        np.zeros(columns.words, np.int64),
        np.zeros(columns.words, np.int64),
        aligned_zeros(LANES * columns.size, np.uint8),
        aligned_zeros(LANES * columns.size, np.uint8),
        np.zeros(columns.size, np.int32),
        np.zeros(RANKS, np.int32),
    )


@routine
def open_tile(
    room: Window, found: Classes, columns: Columns, tiles: Tiles, tile: int, costs: Pointer, error: Pointer
) -> None:
    """Makes a tile the one in hand."""
    begin, end = tiles.columns.start[tile], tiles.columns.start[tile + 1]
    first = last = 0
    if begin < end:
        first, last = tiles.columns.items[begin] >> 6, (tiles.columns.items[end - 1] >> 6) + 1
    found.counts[CLASSES], found.counts[FIRST_WORD], found.counts[LAST_WORD] = 0, first, last
    found.seen.size[0], found.counts[LIMIT] = 0, CLOSE_CLASSES
    copy(error, room.outside, first, last)
    for row in range(tiles.rows[tile]):
        detector = room.detectors[row] = tiles.detectors.items[tiles.detectors.start[tile] + row]
        room.syndrome[detector] = room.fired[detector] = 0
    width = fired = 0
    for index in range(begin, end):
        column = tiles.columns.items[index]
        room.columns[width] = column
        width += costs[column] < NEVER
        if has(error, column):
            toggle(room.outside, column)
            for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
                detector = columns.detectors.items[entry]
                fired += -1 if room.syndrome[detector] else 1
                room.syndrome[detector] ^= 1
                room.fired[detector] ^= (1 << LANES) - 1
    room.counts[WIDTH], room.counts[HEIGHT], room.counts[FIRED] = width, tiles.rows[tile], fired
