"""A shot's rivals: moves from its lightest error to other classes, with their odds.

Rivals that touch each other exclude each other, and form a *spot*. Separate spots are taken to be independent.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, shifted
from bpdecode.decoding._bits import list_bits
from bpdecode.decoding._columns import Columns

RIVALS, EARLIER, CURRENT, OVERFLOW, STAMP = range(5)


class Rivals(NamedTuple):
    """In the order of their tiles. A spot has the number of its first rival."""

    capacity: int
    room: int  # for columns
    counts: Pointer  # RIVALS, the first of the last tile and of this one, whether any did not fit, the last stamp
    spots: Pointer
    labels: Pointer
    log_odds: Pointer  # -inf once withdrawn
    log_unseen: Pointer  # the log-odds of the classes like it that the search missed
    start: Pointer
    columns: Pointer
    stamps: Pointer  # on the detectors of the move in hand


def rivals(columns: Columns, capacity: int, room: int) -> Rivals:
    return Rivals(
        capacity,
        room,
        np.zeros(5, np.int64),
        np.zeros(capacity, np.int64),
        np.zeros(capacity, np.int64),
        np.zeros(capacity),
        np.zeros(capacity),
        np.zeros(capacity + 1, np.int64),
        np.zeros(room + columns.size, np.int32),
        np.zeros(columns.num_detectors, np.int64),
    )


@routine
def _stamp(kept: Rivals, columns: Columns, move: Pointer, first: int, last: int) -> int:
    """Lists a move's columns after those kept, and stamps their detectors. Returns the end of the list."""
    begin = kept.start[kept.counts[RIVALS]]
    end = begin + list_bits(move, first, last, shifted(kept.columns, begin))
    kept.counts[STAMP] += 1
    for index in range(begin, end):
        for entry in range(
            columns.detectors.start[kept.columns[index]], columns.detectors.start[kept.columns[index] + 1]
        ):
            kept.stamps[columns.detectors.items[entry]] = kept.counts[STAMP]
    return end


@inlined
def _touches(kept: Rivals, columns: Columns, rival: int) -> bool:
    for index in range(kept.start[rival], kept.start[rival + 1]):
        for entry in range(
            columns.detectors.start[kept.columns[index]], columns.detectors.start[kept.columns[index] + 1]
        ):
            if kept.stamps[columns.detectors.items[entry]] == kept.counts[STAMP]:
                return True
    return False


@routine
def next_tile(kept: Rivals, columns: Columns, change: Pointer, first: int, last: int) -> None:
    """Starts a tile whose search made `change` to the error. That outdates any earlier rival in the same place."""
    kept.counts[EARLIER], kept.counts[CURRENT] = kept.counts[CURRENT], kept.counts[RIVALS]
    _stamp(kept, columns, change, first, last)
    for rival in range(kept.counts[EARLIER], kept.counts[CURRENT]):
        if _touches(kept, columns, rival):
            kept.log_odds[rival] = -math.inf


@routine
def keep(
    kept: Rivals,
    columns: Columns,
    move: Pointer,
    first: int,
    last: int,
    label: int,
    log_odds: float,
    log_unseen: float,
    joint: bool,
) -> None:
    """Adds a rival of the current tile. All those of a `joint` tile form one spot."""
    new, end = kept.counts[RIVALS], _stamp(kept, columns, move, first, last)
    if new == kept.capacity or end > kept.room:
        kept.counts[OVERFLOW] = 1
        return
    spot = kept.counts[CURRENT] if joint else new
    for rival in range(kept.counts[EARLIER], spot):
        if rival >= kept.counts[CURRENT]:
            if _touches(kept, columns, rival):
                spot = kept.spots[rival]
                break
        elif kept.labels[rival] == label and _touches(kept, columns, rival):  # seen from both of two tiles
            if kept.log_odds[rival] >= log_odds:
                return
            kept.log_odds[rival] = -math.inf
    kept.spots[new], kept.labels[new], kept.log_odds[new], kept.start[new + 1] = spot, label, log_odds, end
    kept.log_unseen[new] = log_unseen
    kept.counts[RIVALS] += 1
