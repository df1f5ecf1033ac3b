"""Finds an error for every shot cheaply, and the detectors around which its class is in doubt.

A patch is a connected set of columns that BP finds plausible. Each is solved alone by OSD, and grows until it can be.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._native import LANES, Bytes, Floats, Indices, Lists, Record, counter, inlined, routine
from bpdecode.decoding._beliefs import EVEN_RANK, RANKS, RANKS_A_NAT, Ordering, order_by_rank, rank_of
from bpdecode.decoding._gf2 import Basis, Pool, extend, gather, has, list_slots, restart, shorten, toggle, toggle_pivots
from bpdecode.decoding._model import NEVER, Columns

SOLVED, IMPOSSIBLE, OUT_OF_ROOM = range(3)
DOUBTED, DISTRUSTED = 1, 2  # flags on a detector; the second says that BP's ranks mislead there
_GROWTH = 12  # ranks
_LEAST_MOVES = 16


class FirstPassEffort(NamedTuple):
    plausible: float  # columns that BP thinks less likely than this are left out, unless they are needed
    rival: float  # a move to another class that costs less puts its detectors in doubt
    surprise: float  # and so does a column on which BP and the error disagree by this much
    distrust: float  # by this much, and the search does not start from BP's ranks


class FirstPass(Record):
    """Its results are `error` and `doubted`. A patch of over `rows` detectors is refused, as `OUT_OF_ROOM`."""

    def __init__(self, columns: Columns, rows: int) -> None:
        self.columns = columns
        self.error = np.zeros(columns.words, np.int64)
        # If wanted: a move that keeps the class, and lightens the error in the patches that hold no logical operator.
        self.wants_descent, self.descent = counter(), np.zeros(columns.words, np.int64)
        self.num_doubted, self.doubted = counter(), np.zeros(columns.num_detectors + 1, np.int32)
        self.doubts = np.zeros(columns.num_detectors, np.uint8)
        self.closest = np.zeros(1, np.float64)  # the cost of the cheapest move to another class that it met
        self.residual = np.zeros(columns.num_detectors, np.uint8)  # the detectors still to explain
        # Each detector's plausible columns, which are so few that they are worth listing.
        self.rows = Lists(np.zeros(columns.num_detectors + 2, np.int32), np.zeros(len(columns.rows.items), np.int32))
        self.height, self.width = counter(), counter()  # of the patch in hand
        # Its lists hold nothing twice, and one more item is written before it is known to be wanted.
        self.patch_detectors = np.zeros(columns.num_detectors + 1, np.int32)
        self.patch_columns = np.zeros(columns.size + 1, np.int32)
        self.detector_taken = np.zeros(columns.num_detectors, np.uint8)
        self.column_taken = np.zeros(columns.size, np.uint8)
        self.ordering = Ordering(columns.size)
        self.moves = Pool(Basis(columns, rows))


@routine
def solve_patches(
    stage: FirstPass, effort: FirstPassEffort, fired: Indices, lane: int, costs: Floats, ranks: Bytes
) -> int:
    """Explains one lane of `fired`, whose ranks lead `ranks`. Returns a status."""
    columns, basis = stage.columns, stage.moves.basis
    for detector in range(columns.num_detectors):
        stage.residual[detector] = fired[detector] >> lane & 1
    for word in range(columns.words):
        stage.error[word] = stage.descent[word] = 0
    for index in range(stage.num_doubted):
        stage.doubts[stage.doubted[index]] = 0
    stage.num_doubted = 0
    stage.closest[0] = np.inf
    _list_plausible(stage, ranks, rank_of(effort.plausible))
    for seed in range(columns.num_detectors):
        limit, rows = rank_of(effort.plausible), stage.rows
        while stage.residual[seed]:
            _flood(stage, rows, costs, ranks, limit, seed)
            if stage.height > basis.capacity:
                return OUT_OF_ROOM
            events = _reopen(stage)
            order_by_rank(stage.ordering, stage.patch_columns, stage.width, ranks, limit)
            restart(basis, stage.patch_detectors, stage.height, stage.residual)
            if extend(basis, stage.ordering.columns, 0, stage.width):
                toggle_pivots(basis, basis.target, stage.error)
                for index in range(stage.height):
                    stage.residual[stage.patch_detectors[index]] = 0
                _doubt_rivals(stage, effort, costs, _LEAST_MOVES + events // 2)
                _doubt_surprises(stage, effort, ranks)
            elif limit == RANKS:
                return IMPOSSIBLE
            else:
                limit, rows = min(limit + _GROWTH, RANKS), columns.rows
    return SOLVED


@inlined
def _list_plausible(stage: FirstPass, ranks: Bytes, limit: int) -> None:
    (start, items), (ends, detectors), listed, count = stage.rows, stage.columns.detectors, stage.patch_columns, 0
    for column in range(stage.columns.size):
        listed[count] = column
        count += ranks[LANES * column] < limit
    for detector in range(stage.columns.num_detectors + 2):
        start[detector] = 0
    for index in range(count):
        for entry in range(ends[listed[index]], ends[listed[index] + 1]):
            start[detectors[entry] + 2] += 1
    total = 0
    for detector in range(2, stage.columns.num_detectors + 2):
        total = start[detector] = total + start[detector]
    for index in range(count):
        for entry in range(ends[listed[index]], ends[listed[index] + 1]):
            items[start[detectors[entry] + 1]] = listed[index]
            start[detectors[entry] + 1] += 1


@inlined
def _flood(stage: FirstPass, rows: Lists, costs: Floats, ranks: Bytes, limit: int, seed: int) -> None:
    """Lists the detectors and columns that columns ranked under `limit` link to the seed."""
    detectors = stage.columns.detectors
    patch_detectors, patch_columns = stage.patch_detectors, stage.patch_columns
    detector_taken, column_taken = stage.detector_taken, stage.column_taken
    patch_detectors[0], detector_taken[seed] = seed, 1
    head, height, width = 0, 1, 0
    while head < height:
        found = end = width
        for entry in range(rows.start[patch_detectors[head]], rows.start[patch_detectors[head] + 1]):
            column = patch_columns[end] = rows.items[entry]
            end += (ranks[LANES * column] < limit) & (column_taken[column] == 0)
        for index in range(found, end):
            column = patch_columns[index]
            if costs[column] < NEVER:
                patch_columns[width], column_taken[column] = column, 1
                width += 1
                for entry in range(detectors.start[column], detectors.start[column + 1]):
                    detector = patch_detectors[height] = detectors.items[entry]
                    height += 1 - detector_taken[detector]
                    detector_taken[detector] = 1
        head += 1
    for index in range(height):
        detector_taken[patch_detectors[index]] = 0
    for index in range(width):
        column_taken[patch_columns[index]] = 0
    stage.height, stage.width = height, width


@inlined
def _reopen(stage: FirstPass) -> int:
    """Takes back the solution of any earlier patch that this one has grown over. Returns how many events it holds."""
    (start, detectors), events = stage.columns.detectors, 0
    for index in range(stage.width):
        column = stage.patch_columns[index]
        if has(stage.error, column):
            toggle(stage.error, column)
            for entry in range(start[column], start[column + 1]):
                stage.residual[detectors[entry]] ^= 1
    for index in range(stage.height):
        events += stage.residual[stage.patch_detectors[index]]
    return events


@inlined
def _doubt_rivals(stage: FirstPass, effort: FirstPassEffort, costs: Floats, wanted: int) -> None:
    """Where the patch holds a logical operator, descends over its moves, and marks the cheap ones of another class."""
    moves, labels = stage.moves, 0
    for index in range(moves.basis.num_free):
        labels |= moves.basis.free_labels[index]
    if not (labels or (stage.wants_descent and moves.basis.num_free)):
        return
    gather(moves, costs, stage.error, wanted, wanted)
    shorten(moves, stage.error if labels else stage.descent)
    for move in range(moves.size):
        if moves.labels[move] and moves.costs[move] < effort.rival:
            stage.closest[0] = min(stage.closest[0], moves.costs[move])
            for entry in range(list_slots(moves, move)):
                _doubt(stage, moves.slot_columns[moves.listed[entry]], DOUBTED)


@inlined
def _doubt_surprises(stage: FirstPass, effort: FirstPassEffort, ranks: Bytes) -> None:
    for index in range(stage.width):
        column = stage.patch_columns[index]
        against = (ranks[LANES * column] - EVEN_RANK) / RANKS_A_NAT
        surprise = against if has(stage.error, column) else -against
        if surprise > effort.surprise:
            _doubt(stage, column, DISTRUSTED if surprise > effort.distrust else DOUBTED)


@routine
def _doubt(stage: FirstPass, column: int, flag: int) -> None:
    start, detectors = stage.columns.detectors
    for entry in range(start[column], start[column + 1]):
        stage.doubted[stage.num_doubted] = detectors[entry]
        stage.num_doubted += stage.doubts[detectors[entry]] == 0
        stage.doubts[detectors[entry]] |= flag
