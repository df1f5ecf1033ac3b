"""Searches one tile for light members of the competing classes, with the rest of the error held fixed.

Each run is BP with its own noise and memory, elimination in BP's order, and a descent over the cheapest moves.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, aligned_zeros, shifted
from bpdecode._simd import LANES, load, maximum, minimum, splat, store, where
from bpdecode.decoding._beliefs import RANKS, RANKS_A_NAT, Beliefs, draw_at, order_by_rank, propagate
from bpdecode.decoding._bits import copy, has, toggle
from bpdecode.decoding._classes import CLASSES, FIRST_WORD, LAST_WORD, SWITCHES, Classes, offer
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._elimination import Basis, add_solution, extend, restart
from bpdecode.decoding._moves import MOVES, Pool, gather, list_slots, shorten
from bpdecode.decoding._tiles import Tiles
from bpdecode.decoding._weights import NEVER

WIDTH, HEIGHT, FIRED = range(3)


class Window(NamedTuple):
    """The tile in hand, for the shot in hand."""

    counts: Pointer  # its possible columns, its detectors, and how many of those have fired
    columns: Pointer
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
    found.seen.size[0] = 0
    copy(error, room.outside, first, last)
    for index in range(tiles.checks.start[tile], tiles.checks.start[tile + 1]):
        if tiles.checks.items[index] < columns.num_detectors:
            room.syndrome[tiles.checks.items[index]] = room.fired[tiles.checks.items[index]] = 0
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


@routine
def run(
    room: Window,
    found: Classes,
    state: Basis,
    moves: Pool,
    columns: Columns,
    effort: Effort,
    costs: Pointer,
    ranks: Pointer,
    taken: int,
    error: Pointer,
) -> tuple[int, float]:
    """Solves the tile from at least `taken` of its best-ranked columns. Returns that solution's label and cost."""
    width, first, last = room.counts[WIDTH], found.counts[FIRST_WORD], found.counts[LAST_WORD]
    order_by_rank(room.columns, width, ranks, RANKS, room.buckets, room.order)
    restart(state, room.counts[HEIGHT], room.counts[FIRED])
    begin, end = 0, min(taken, width)
    while not extend(state, columns, room.order, begin, end, room.syndrome) and end < width:
        begin, end = end, min(end + end // 4 + 8, width)
    copy(room.outside, room.solution, first, last)
    add_solution(state, room.solution)
    size = effort.moves
    gather(moves, state, columns, costs, room.solution, size, size, 0)
    shorten(moves, room.solution)
    own, move = (0, 0.0), -1
    for _ in range(effort.rivals + 1):
        copy(room.solution, found.trial, first, last)
        if move >= 0:
            for entry in range(list_slots(moves, move)):
                toggle(found.trial, moves.slot_columns[moves.listed[entry]])
        offered = offer(found, columns, costs, error)
        if move < 0:
            own = offered
        else:
            moves.labels[move] = 0  # so that it is not tried again
        move = -1
        for other in range(moves.counts[MOVES]):
            if moves.labels[other] and (move < 0 or moves.costs[other] < moves.costs[move]):
                move = other
        if move < 0:
            break
    return own


@routine
def rank_leg(
    room: Window, bp: Beliefs, columns: Columns, tiles: Tiles, tile: int, effort: Effort, costs: Pointer, leg: int
) -> None:
    """Runs 16 variations of BP. The very first has no noise."""
    for index in range(tiles.variables.start[tile], tiles.variables.start[tile + 1]):
        if tiles.variables.items[index] < columns.size:
            store(bp.weights, LANES * tiles.variables.items[index], splat(NEVER))
    noise = where(leg == 0, 0.0, effort.noise)
    for index in range(room.counts[WIDTH]):
        column = room.columns[index]
        store(bp.weights, LANES * column, costs[column] + noise * load(bp.normal, draw_at(column, -1 - leg)))
    memory = effort.memory_low, effort.memory_high
    propagate(bp, tiles, tile, columns, room.fired, effort.leg_sweeps * (2 if leg else 1), leg, memory, room.ranks)
    for index in range(room.counts[WIDTH]):
        at = LANES * room.columns[index]
        total = 0
        for lane in range(LANES):
            total += room.ranks[at + lane]
        room.promise[at] = min(room.promise[at], total // LANES) if leg else total // LANES


@routine
def _echo(room: Window, bp: Beliefs, effort: Effort, first_ranks: Pointer) -> None:
    """Ranks the columns 16 ways without BP, by adding noise to the first pass's ranks."""
    noise = where(1, 0.0, effort.echo_noise * RANKS_A_NAT)
    for index in range(room.counts[WIDTH]):
        at = LANES * room.columns[index]
        room.promise[at] = first_ranks[at]
        store(
            room.ranks, at, minimum(maximum(first_ranks[at] + noise * load(bp.normal, draw_at(at, 0)), 0.0), RANKS - 1)
        )


@routine
def search(
    room: Window,
    found: Classes,
    bp: Beliefs,
    state: Basis,
    moves: Pool,
    columns: Columns,
    tiles: Tiles,
    tile: int,
    effort: Effort,
    costs: Pointer,
    first_ranks: Pointer,
    error: Pointer,
    alarmed: bool,
    far: bool,
) -> None:
    """Lightens `error` and fills `found`, until enough runs agree. With `far`, a last run takes every column."""
    taken = int(effort.columns_a_row * room.counts[HEIGHT])
    settled = effort.echoes > 0 and not alarmed
    if settled:
        _echo(room, bp, effort, first_ranks)
    for lane in range(effort.echoes if settled else 0):
        switches = found.counts[SWITCHES]
        _, lag = run(room, found, state, moves, columns, effort, costs, shifted(room.ranks, lane), taken, error)
        if lag > effort.echo_cost or switches != found.counts[SWITCHES]:
            settled = False
            break
    votes = 0
    for attempt in range(0 if settled else LANES * effort.legs):
        if attempt % LANES == 0:
            rank_leg(room, bp, columns, tiles, tile, effort, costs, attempt // LANES)
        switches = found.counts[SWITCHES]
        label, lag = run(
            room, found, state, moves, columns, effort, costs, shifted(room.ranks, attempt % LANES), taken, error
        )
        votes = (label == 0 and lag <= effort.vote_cost) + (votes if switches == found.counts[SWITCHES] else 0)
        if votes == effort.votes:
            break
    if far:
        run(room, found, state, moves, columns, effort, costs, room.promise, room.counts[WIDTH], error)
