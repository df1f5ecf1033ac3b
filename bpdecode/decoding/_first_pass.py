"""Finds an error for every shot cheaply, and the tiles where its class is in doubt.

A patch is a connected set of columns that BP finds plausible. Each is solved alone, and grows until it can be.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import routine
from bpdecode._pointers import Pointer
from bpdecode._simd import LANES
from bpdecode.decoding._beliefs import EVEN_RANK, RANKS, RANKS_A_NAT, order_by_rank
from bpdecode.decoding._bits import has, toggle
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._elimination import FREE, Basis, extend, restart, toggle_pivots
from bpdecode.decoding._gathering import gather
from bpdecode.decoding._moves import MOVES, Pool, list_slots, shorten
from bpdecode.decoding._weights import NEVER

DECODED, IMPOSSIBLE, OUT_OF_ROOM = range(3)
DOUBT, ALARM, SEARCHED = 1, 2, 4  # flags on a tile; an alarm means that the first pass's ranks are not to be trusted
_GROWTH = 12  # ranks


class Patch(NamedTuple):
    """The patch in hand."""

    residual: Pointer  # the detectors still to explain
    detectors: Pointer
    columns: Pointer
    order: Pointer
    detector_taken: Pointer
    column_taken: Pointer
    counts: Pointer


def patch(columns: Columns) -> Patch:
    height, width = columns.num_detectors + 1, columns.size + 1
    return Patch(
        residual=np.zeros(height, np.uint8),
        detectors=np.zeros(height, np.int32),
        columns=np.zeros(width, np.int32),
        order=np.zeros(width, np.int32),
        detector_taken=np.zeros(height, np.uint8),
        column_taken=np.zeros(width, np.uint8),
        counts=np.zeros(RANKS, np.int32),
    )


@routine
def _flood(room: Patch, columns: Columns, costs: Pointer, ranks: Pointer, limit: int, seed: int) -> tuple[int, int]:
    """Lists the detectors and columns that columns ranked under `limit` link to the seed."""
    room.detectors[0], room.detector_taken[seed] = seed, 1
    head, height, width = 0, 1, 0
    while head < height:
        found = end = width
        for entry in range(columns.rows.start[room.detectors[head]], columns.rows.start[room.detectors[head] + 1]):
            column = columns.rows.items[entry]
            room.columns[end] = column
            end += (ranks[LANES * column] < limit) & (room.column_taken[column] == 0)
        for index in range(found, end):
            column = room.columns[index]
            if costs[column] < NEVER:
                room.columns[width], room.column_taken[column] = column, 1
                width += 1
                for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
                    detector = columns.detectors.items[entry]
                    room.detectors[height] = detector
                    height += 1 - room.detector_taken[detector]
                    room.detector_taken[detector] = 1
        head += 1
    for index in range(height):
        room.detector_taken[room.detectors[index]] = 0
    for index in range(width):
        room.column_taken[room.columns[index]] = 0
    return height, width


@routine
def explain(
    room: Patch,
    state: Basis,
    moves: Pool,
    columns: Columns,
    owner: Pointer,
    effort: Effort,
    costs: Pointer,
    ranks: Pointer,
    error: Pointer,
    doubted: Pointer,
) -> int:
    """Adds to `error` until `room.residual` is empty, and marks the doubted tiles. Returns a status."""
    for seed in range(columns.num_detectors):
        if not room.residual[seed]:
            continue
        limit = int(EVEN_RANK + RANKS_A_NAT * effort.patch_odds)
        while True:
            height, width = _flood(room, columns, costs, ranks, limit, seed)
            if height > state.capacity:
                return OUT_OF_ROOM
            for index in range(width):  # a patch that has grown over an earlier one solves it again
                column = room.columns[index]
                if has(error, column):
                    toggle(error, column)
                    for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
                        room.residual[columns.detectors.items[entry]] ^= 1
            fired = 0
            for index in range(height):
                fired += room.residual[room.detectors[index]]
            order_by_rank(room.columns, width, ranks, limit, room.counts, room.order)
            restart(state, columns, room.detectors, height, room.residual)
            if extend(state, columns, room.order, 0, width):
                break
            if limit == RANKS:
                return IMPOSSIBLE
            limit = min(limit + _GROWTH, RANKS)
        toggle_pivots(state, state.target, error)
        for index in range(height):
            room.residual[room.detectors[index]] = 0
        labels = 0
        for index in range(state.counts[FREE]):
            labels |= state.free_labels[index]
        if labels:
            size = effort.patch_moves + fired // 2
            gather(moves, state, columns, costs, error, size, size, 0)
            shorten(moves, error)
            for move in range(moves.counts[MOVES]):
                if moves.labels[move] and moves.costs[move] < effort.doubt:
                    low, high = columns.size, 0
                    for entry in range(list_slots(moves, move)):
                        column = moves.slot_columns[moves.listed[entry]]
                        low, high = min(low, column), max(high, column)
                    first, last = columns.detectors.start[low], columns.detectors.start[high + 1] - 1
                    doubted[owner[(columns.detectors.items[first] + columns.detectors.items[last]) // 2]] |= DOUBT
        for index in range(width):
            column = room.columns[index]
            against = (ranks[LANES * column] - EVEN_RANK) / RANKS_A_NAT
            surprise = against if has(error, column) else -against
            if surprise > effort.surprise:
                tile = owner[columns.detectors.items[columns.detectors.start[column]]]
                doubted[tile] |= ALARM if surprise > effort.alarm else DOUBT
    return DECODED
