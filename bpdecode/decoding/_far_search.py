"""Seeks a tile's rivals however far behind they are, which only the odds of a soft call need.

Runs that agree on the best class say little about the others. So these runs each shun part of the lightest error.
"""

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, shifted
from bpdecode._simd import LANES, below, load, store, where
from bpdecode.decoding._beliefs import Beliefs, draw_at
from bpdecode.decoding._bits import copy, list_bits, toggle, wide
from bpdecode.decoding._classes import CLASSES, FAR_CLASSES, FIRST_WORD, LAST_WORD, LIMIT, MOST_CLASSES, Classes, offer
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._elimination import FREE, Basis, reduce_column, toggle_pivots
from bpdecode.decoding._moves import Pool
from bpdecode.decoding._runs import perturb, rank_leg, run
from bpdecode.decoding._unseen import unseen_classes
from bpdecode.decoding._window import HEIGHT, WIDTH, Window
from bpdecode.decoding._workspace import Workspace

_FIRST_LEG = 1024  # so that the noise is not that of the first search
_SHUNNED_SHARE, _SHUNNED_COST = 0.2, 4.0
_NEGLIGIBLE_ODDS = 0.005


@routine
def _shun(room: Window, found: Classes, bp: Beliefs, error: Pointer, leg: int) -> None:
    """Makes a random share of the error's columns dearer in each lane."""
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
    for word in range(first, last):
        found.trial[word] = error[word] ^ room.outside[word]
    for index in range(list_bits(found.trial, first, last, found.changed)):
        column = found.changed[index]
        shunned = below(load(bp.uniform, draw_at(column, -leg)), _SHUNNED_SHARE)
        store(bp.weights, LANES * column, load(bp.weights, LANES * column) + where(shunned, _SHUNNED_COST, 0.0))


@routine
def _offer_every_direction(
    room: Window, found: Classes, state: Basis, moves: Pool, columns: Columns, costs: Pointer, error: Pointer
) -> None:
    """Offers the last run's cheapest moves whose labels are independent, so that near rivals hide no far one."""
    labels, free = state.free_labels, state.counts[FREE]
    found.counts[LIMIT] = MOST_CLASSES  # or an observable that no near rival flips would seem certain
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
        copy(room.solution, found.trial, found.counts[FIRST_WORD], found.counts[LAST_WORD])
        toggle(found.trial, state.free[best])
        reduce_column(state, columns, wide(state.free[best]), state.reduced)
        toggle_pivots(state, state.reduced, found.trial)
        offer(found, columns, costs, error)


@routine
def search_far(space: Workspace, tile: int, costs: Pointer) -> None:
    """Goes on from `search`, a leg at a time, for as long as unseen classes may matter."""
    room, found, bp, effort, error = space.window, space.found, space.beliefs, space.effort, space.lanes.error
    state, moves, columns = space.basis, space.moves, space.columns
    found.counts[LIMIT], taken = FAR_CLASSES, int(effort.columns_a_row * room.counts[HEIGHT])
    for attempt in range(effort.far_runs):
        leg, lane = attempt // LANES, attempt % LANES
        if lane == 0:
            unseen = 0.0
            for entry in range(found.counts[CLASSES]):
                unseen += unseen_classes(found.costs[entry], found.hits[entry])
            if leg and unseen < _NEGLIGIBLE_ODDS:
                break
            perturb(room, bp, columns, space.tiles, tile, effort, costs, _FIRST_LEG + leg)
            _shun(room, found, bp, error, _FIRST_LEG + leg)
            rank_leg(room, bp, columns, space.tiles, tile, effort, effort.leg_sweeps * (4 if leg else 2), leg)
        run(room, found, state, moves, columns, effort, costs, shifted(room.ranks, lane), taken, error)
    # With every column in the elimination, no class is out of reach.
    run(room, found, state, moves, columns, effort, costs, room.promise, room.counts[WIDTH], error)
    _offer_every_direction(room, found, state, moves, columns, costs, error)
