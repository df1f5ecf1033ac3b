"""Sums all classes of a narrow tile at once, with a transfer matrix that keeps only its likeliest states.

Near a large code's threshold, so many spins are tied together that small regions misjudge close calls. This settles
those. It is exact while the frontier has no more states than are kept, and otherwise too low.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import routine
from bpdecode._pointers import Pointer
from bpdecode._simd import LANES
from bpdecode.decoding._beliefs import EVEN_RANK, RANKS_A_NAT
from bpdecode.decoding._bits import Table, clear_table, place_of, table, wide
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._frontiers import CLASS_BITS, MOST_DETECTORS_A_COLUMN, Frontiers
from bpdecode.decoding._window import Window

_SLACK = 4  # room for so many times the states aimed at
_LEAST_SHARE = 1e-9


class Transfer(NamedTuple):
    """A state's bits are the parities that the columns ahead must still give."""

    frontiers: Frontiers
    states: Pointer
    weights: Pointer  # times the odds that the columns ahead give those parities, each detector taken alone
    pairs: Pointer  # of states that the column in hand turns into each other
    pair_weights: Pointer
    ahead: Pointer  # for each detector, the odds of an odd parity
    ahead_after: Pointer  # the same after each column
    opened: Pointer
    undo: Pointer  # by the pattern of the column's detectors: removes those odds from a weight
    redo: Pointer
    table: Table
    sums: Pointer  # each class's share


def transfer(frontiers: Frontiers, detectors: int) -> Transfer:
    room, patterns = _SLACK * int(frontiers.states.max()) + 1, 1 << MOST_DETECTORS_A_COLUMN
    return Transfer(
        frontiers,
        np.zeros(2 * room, np.int64),
        np.zeros(2 * room),
        np.zeros(room, np.int64),
        np.zeros(2 * room),
        np.zeros(detectors),
        np.zeros(int(np.diff(frontiers.order.start).max(initial=0)) * MOST_DETECTORS_A_COLUMN),
        np.zeros(detectors, np.uint8),
        np.zeros(patterns),
        np.zeros(patterns),
        table(2 * room),
        np.zeros(1 << CLASS_BITS),
    )


@routine
def _look_ahead(room: Transfer, columns: Columns, begin: int, end: int, odds: Pointer, tile: Window) -> None:
    order, (start, detectors) = room.frontiers.order.items, columns.detectors
    for step in range(begin, end):
        for entry in range(start[order[step]], start[order[step] + 1]):
            room.ahead[detectors[entry]] = room.opened[detectors[entry]] = 0
    for step in range(end - 1, begin - 1, -1):
        column = order[step]
        own = odds[column]
        if own > 0:  # BP sees the events ahead, but has also seen those behind, so it is half believed
            own = 0.5 * (own + np.exp(min(0.0, (EVEN_RANK - tile.promise[LANES * column]) / RANKS_A_NAT)))
        for entry in range(start[column], start[column + 1]):
            later = room.ahead[detectors[entry]]
            room.ahead_after[(step - begin) * MOST_DETECTORS_A_COLUMN + entry - start[column]] = later
            room.ahead[detectors[entry]] = (later + own) / (1 + later * own)


@routine
def sum_classes(room: Transfer, tile: Window, number: int, columns: Columns, odds: Pointer, complete: bool) -> float:
    """Fills `sums` with each class's Z, over a common factor whose log it returns."""
    plan, (start, detectors) = room.frontiers, columns.detectors
    begin, end = wide(plan.order.start[number]), wide(plan.order.start[number + 1])
    _look_ahead(room, columns, begin, end, odds, tile)
    room.states[0], room.weights[0] = 0, 1.0
    count, total, share, log_scale = 1, 1.0, 0.0 if complete else _LEAST_SHARE, 0.0
    states = plan.states[number]
    for step in range(begin, end):
        column, mask, fired = plan.order.items[step], plan.masks[step], 0
        degree, places = start[column + 1] - start[column], step * MOST_DETECTORS_A_COLUMN
        room.undo[0], room.redo[0] = 1 / total, 1.0
        log_scale += np.log(total)
        for index in range(degree):
            detector = detectors[start[column] + index]
            before, after = room.ahead[detector], room.ahead_after[places - begin * MOST_DETECTORS_A_COLUMN + index]
            if not room.opened[detector]:
                before, fired = 1.0, fired | wide(tile.syndrome[detector]) << plan.places[places + index]
            room.ahead[detector], room.opened[detector] = after, 1
            for pattern in range(1 << index):
                room.undo[pattern + (1 << index)] = room.undo[pattern] / max(before, 1e-30)
                room.redo[pattern + (1 << index)] = room.redo[pattern] * (max(after, 1e-30) if after else 0.0)
        kept = 0
        for index in range(count):
            room.states[kept], room.weights[kept] = room.states[index] ^ fired, room.weights[index]
            kept += room.weights[index] > share * total
        kept = min(kept, _SLACK * states)
        if not complete:
            share = max(share * min(max(kept / states, 0.8), 2.0) ** 2, _LEAST_SHARE)
        table_mask, pairs = clear_table(room.table, 2 * kept), 0
        for index in range(kept):
            side = int(room.states[index] & mask & -mask != 0)
            pair = room.states[index] ^ (mask & -side)
            place = place_of(room.table, table_mask, pair)
            room.pairs[pairs], room.pair_weights[2 * pairs], room.pair_weights[2 * pairs + 1] = pair, 0.0, 0.0
            known = wide(room.table.values[place])
            room.table.values[place] = entry = pairs if known < 0 else known
            pairs += known < 0
            room.pair_weights[2 * entry + side] = room.weights[index]
        total, count, every = 0.0, 2 * pairs, (1 << degree) - 1
        for index in range(pairs):
            pair, pattern = room.pairs[index], 0
            for bit in range(degree):
                pattern |= (pair >> plan.places[places + bit] & 1) << bit
            one = room.pair_weights[2 * index] * room.undo[pattern]
            two = room.pair_weights[2 * index + 1] * room.undo[pattern ^ every]
            one, two = (
                (one + odds[column] * two) * room.redo[pattern],
                (two + odds[column] * one) * room.redo[pattern ^ every],
            )
            room.states[2 * index], room.states[2 * index + 1] = pair, pair ^ mask
            room.weights[2 * index], room.weights[2 * index + 1] = one, two
            total += one + two
    for code in range(1 << CLASS_BITS):
        room.sums[code] = 0.0
    for index in range(count):
        room.sums[room.states[index] & ((1 << CLASS_BITS) - 1)] += room.weights[index]
    return log_scale
