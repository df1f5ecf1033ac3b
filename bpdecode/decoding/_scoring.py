"""Turns one tile's classes into rivals with odds: by the cumulant expansion, or by summing every error."""

import math

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, shifted
from bpdecode.decoding._beliefs import RANKS, order_by_rank
from bpdecode.decoding._bits import INDEX_MASK, copy, sort, sort_key, toggle
from bpdecode.decoding._classes import CLASSES, FIRST_WORD, LAST_WORD, add_products
from bpdecode.decoding._elimination import FREE, extend, restart
from bpdecode.decoding._moves import MOVES, combine, gather, list_slots
from bpdecode.decoding._rivals import keep
from bpdecode.decoding._search import FIRED, HEIGHT, WIDTH
from bpdecode.decoding._sums import class_sum, sum_region, weigh_slots
from bpdecode.decoding._workspace import Workspace


@routine
def score_found(space: Workspace, number: int, costs: Pointer, odds: Pointer, soft: bool) -> float:
    """Keeps the rivals that could win, or all if `soft`. Returns the core's log Z over the lightest error's weight."""
    room, tile, found, kept, state, moves = (
        space.regions,
        space.window,
        space.found,
        space.rivals,
        space.basis,
        space.moves,
    )
    columns, effort, error = space.columns, space.effort, space.lanes.error
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
    joint, core = (
        space.tiles.joint[number] != 0,
        (space.tiles.core_start[number] + 0, space.tiles.core_start[number + 1] + 0),
    )
    if joint:
        add_products(found, columns, costs, error)
    count = 0
    for entry in range(found.counts[CLASSES]):
        found.order[count] = sort_key(found.costs[entry], entry)
        count += soft or found.costs[entry] < effort.score_within
    if not count and not soft:
        return 0.0
    sort(found.order, count)
    order_by_rank(tile.columns, tile.counts[WIDTH], tile.promise, RANKS, tile.buckets, tile.order)
    own = excess = 0.0
    for index in range(-1, count):
        entry = found.order[max(index, 0)] & INDEX_MASK
        member = error if index < 0 else shifted(found.members, entry * columns.words)
        log_odds = 0.0 if index < 0 else -found.costs[entry]
        if index < 1 or (index < effort.scored and (-log_odds < 2.5 * effort.score_within)):
            copy(member, found.trial, first, last)
            log_z, share = class_sum(room, tile, state, moves, columns, effort, costs, odds, found.trial, core)
            if index < 0:
                own, excess = log_z, share
                continue
            log_odds = log_z - own
        for word in range(first, last):
            found.trial[word] = member[word] ^ error[word]
        keep(kept, columns, found.trial, first, last, found.labels[entry], log_odds, joint)
    return excess


@routine
def score_all(space: Workspace, costs: Pointer, odds: Pointer, horizon: float) -> float:
    """Sums a whole tile as one region, and keeps every class within `horizon` nats of the error's.

    Returns the log Z of the error's class over its weight, after moving it to that class's lightest member.
    """
    room, tile, found, kept, state, moves = (
        space.regions,
        space.window,
        space.found,
        space.rivals,
        space.basis,
        space.moves,
    )
    columns, effort, error = space.columns, space.effort, space.lanes.error
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
    restart(state, tile.counts[HEIGHT], tile.counts[FIRED])
    extend(state, columns, tile.columns, 0, tile.counts[WIDTH], tile.syndrome)
    gather(moves, state, columns, costs, error, state.counts[FREE], state.counts[FREE] + 1)
    size, inner = moves.counts[MOVES], 0
    for move in range(size):  # eliminates on the labels, so that the first spins keep the class and the rest name it
        label = moves.labels[move]
        room.spins[size - 1 - (move - inner) if label else inner] = move
        inner += label == 0
        for other in range(move + 1, size):
            if moves.labels[other] & label & -label:
                combine(moves, other, move)
    weigh_slots(room, moves, odds)
    sum_region(room, moves, size)
    own, origin = 0.0, 0
    for block in range(0, 1 << size, 1 << inner):
        least, total = block, 0.0
        for setting in range(block, block + (1 << inner)):
            least = setting if room.energies[setting] < room.energies[least] else least
        for setting in range(block, block + (1 << inner) if effort.region else block):
            total += math.exp(room.energies[least] - room.energies[setting])
        log_z = math.log(max(total, 1.0)) - room.energies[least]
        if block and log_z < own - horizon:
            continue
        move_bits, label = found.trial if block else error, 0
        for word in range(first, last if block else first):
            move_bits[word] = 0
        for spin in range(size):
            if (least ^ origin) >> spin & 1:
                label ^= moves.labels[room.spins[spin]]
                for entry in range(list_slots(moves, room.spins[spin])):
                    toggle(move_bits, moves.slot_columns[moves.listed[entry]])
        if block:
            keep(kept, columns, move_bits, first, last, label, log_z - own, True)
        else:
            own, origin = log_z, least
    return own + room.energies[origin]
