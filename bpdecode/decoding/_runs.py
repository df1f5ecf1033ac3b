"""One run of the search: rank a tile's columns with noise, eliminate in that order, and descend over cheap moves."""

from bpdecode._jit import routine
from bpdecode._pointers import Pointer
from bpdecode._simd import LANES, load, splat, store, where
from bpdecode.decoding._beliefs import RANKS, Beliefs, draw_at, order_by_rank, propagate
from bpdecode.decoding._bits import copy, toggle
from bpdecode.decoding._classes import FIRST_WORD, LAST_WORD, RUN, Classes, offer
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._elimination import Basis, extend, restart, toggle_pivots
from bpdecode.decoding._gathering import gather
from bpdecode.decoding._moves import MOVES, Pool, list_slots, shorten
from bpdecode.decoding._tiles import Tiles
from bpdecode.decoding._weights import NEVER
from bpdecode.decoding._window import HEIGHT, WIDTH, Window


@routine
def perturb(
    room: Window, bp: Beliefs, columns: Columns, tiles: Tiles, tile: int, effort: Effort, costs: Pointer, leg: int
) -> None:
    """Sets the weights of a leg: 16 variations of BP. The very first has no noise."""
    for index in range(tiles.variables.start[tile], tiles.variables.start[tile + 1]):
        if tiles.variables.items[index] < columns.size:
            store(bp.weights, LANES * tiles.variables.items[index], splat(NEVER))
    levels = effort.noise_low + (effort.noise_high - effort.noise_low) * load(bp.uniform, draw_at(-1, leg))
    noise = where(leg == 0, 0.0, levels)
    for index in range(room.counts[WIDTH]):
        column = room.columns[index]
        store(bp.weights, LANES * column, costs[column] + noise * load(bp.normal, draw_at(column, -1 - leg)))


@routine
def rank_leg(
    room: Window, bp: Beliefs, columns: Columns, tiles: Tiles, tile: int, effort: Effort, sweeps: int, leg: int
) -> None:
    """Runs BP on a leg's weights, which ranks the columns for 16 runs."""
    propagate(bp, tiles, tile, columns, room.fired, sweeps, leg, (effort.memory_low, effort.memory_high), room.ranks)
    for index in range(room.counts[WIDTH]):
        at = LANES * room.columns[index]
        total = 0
        for lane in range(LANES):
            total += room.ranks[at + lane]
        room.promise[at] = min(room.promise[at], total // LANES) if leg else total // LANES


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
) -> tuple[float, int]:
    """Solves the tile from at least `taken` of its best-ranked columns. Returns what `offer` says of that solution."""
    width, first, last = room.counts[WIDTH], found.counts[FIRST_WORD], found.counts[LAST_WORD]
    order_by_rank(room.columns, width, ranks, RANKS, room.buckets, room.order)
    restart(state, columns, room.detectors, room.counts[HEIGHT], room.syndrome)
    begin, end = 0, min(taken, width)
    while not extend(state, columns, room.order, begin, end) and end < width:
        begin, end = end, min(end + end // 4 + 8, width)
    copy(room.outside, room.solution, first, last)
    toggle_pivots(state, state.target, room.solution)
    gather(moves, state, columns, costs, room.solution, effort.moves, effort.moves, 0)
    shorten(moves, room.solution)
    found.counts[RUN] += 1
    own, move = (0.0, 0), -1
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
