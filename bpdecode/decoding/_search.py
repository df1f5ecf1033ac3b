"""Searches one tile for light members of the competing classes, with the rest of the error held fixed.

Each run ranks the columns with its own noise, eliminates in that order, and descends over the cheapest moves.
"""

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, shifted
from bpdecode._simd import LANES, load, maximum, minimum, splat, store, where
from bpdecode.decoding._beliefs import RANKS, RANKS_A_NAT, Beliefs, draw_at, order_by_rank, propagate
from bpdecode.decoding._bits import copy, toggle, wide
from bpdecode.decoding._classes import FIRST_WORD, LAST_WORD, SWITCHES, Classes, offer
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._elimination import FREE, Basis, extend, reduce_column, restart, toggle_pivots
from bpdecode.decoding._gathering import gather
from bpdecode.decoding._moves import MOVES, Pool, list_slots, shorten
from bpdecode.decoding._tiles import Tiles
from bpdecode.decoding._weights import NEVER
from bpdecode.decoding._window import FIRED, HEIGHT, WIDTH, Window


@routine
def _run(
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
    toggle_pivots(state, state.target, room.solution)
    gather(moves, state, columns, costs, room.solution, effort.moves, effort.moves, 0)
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
def _rank_leg(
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
def _offer_every_direction(
    found: Classes, state: Basis, moves: Pool, columns: Columns, costs: Pointer, error: Pointer
) -> None:
    """Offers the last run's cheapest moves whose labels are independent, so that near rivals hide no far one."""
    labels, free = state.free_labels, state.counts[FREE]
    while True:
        best = -1
        for index in range(free):
            if labels[index] and (best < 0 or moves.free_costs[index] < moves.free_costs[best]):
                best = index
        if best < 0:
            return
        label = labels[best]
        for index in range(free):
            labels[index] ^= label if labels[index] & label & -label else 0
        copy(error, found.trial, found.counts[FIRST_WORD], found.counts[LAST_WORD])
        toggle(found.trial, state.free[best])
        reduce_column(state, columns, wide(state.free[best]), state.reduced)
        toggle_pivots(state, state.reduced, found.trial)
        offer(found, columns, costs, error)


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
    """Lightens `error` and fills `found`, until enough runs agree. With `far`, it then seeks rivals at any cost."""
    taken = int(effort.columns_a_row * room.counts[HEIGHT])
    settled = effort.echoes > 0 and not alarmed
    if settled:
        _echo(room, bp, effort, first_ranks)
    for lane in range(effort.echoes if settled else 0):
        switches = found.counts[SWITCHES]
        _, lag = _run(room, found, state, moves, columns, effort, costs, shifted(room.ranks, lane), taken, error)
        if lag > effort.echo_cost or switches != found.counts[SWITCHES]:
            settled = False
            break
    votes = 0
    for attempt in range(0 if settled else LANES * effort.legs):
        if attempt % LANES == 0:
            _rank_leg(room, bp, columns, tiles, tile, effort, costs, attempt // LANES)
        switches = found.counts[SWITCHES]
        label, lag = _run(
            room, found, state, moves, columns, effort, costs, shifted(room.ranks, attempt % LANES), taken, error
        )
        votes = (label == 0 and lag <= effort.vote_cost) + (votes if switches == found.counts[SWITCHES] else 0)
        if votes == effort.votes:
            break
    if far:  # runs that agree on the best class say little about its rivals
        _rank_leg(room, bp, columns, tiles, tile, effort, costs, wide(0))
        for lane in range(effort.far_runs + 1):
            ranks, width = (shifted(room.ranks, LANES - lane), taken) if lane else (room.promise, room.counts[WIDTH])
            _run(room, found, state, moves, columns, effort, costs, ranks, width, error)
            _offer_every_direction(found, state, moves, columns, costs, error)
