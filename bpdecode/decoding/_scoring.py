"""Turns the classes that the search found in one tile into rivals with odds."""

import math

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, shifted
from bpdecode.decoding._beliefs import RANKS, order_by_rank
from bpdecode.decoding._bits import INDEX_MASK, copy, list_bits, sort, sort_key, wide
from bpdecode.decoding._classes import AS_LIGHT, CLASSES, FIRST_WORD, LAST_WORD, add_products
from bpdecode.decoding._frontiers import CLASS_BITS
from bpdecode.decoding._rivals import keep
from bpdecode.decoding._sums import class_sum
from bpdecode.decoding._transfer import Transfer, sum_classes
from bpdecode.decoding._unseen import unseen_classes, unseen_members
from bpdecode.decoding._window import FIRED, WIDTH
from bpdecode.decoding._workspace import Workspace

# Further classes are taken to have as many light members as the best. All seven of a joint tile are summed.
_SOFT_SCORED, _SOFT_WITHIN = 8, 10.0
_MOST_OVERCOUNT = 4.0  # nats; if the transfer matrix is further below the regions, it has dropped the class's states


@routine
def score_found(space: Workspace, number: int, costs: Pointer, odds: Pointer, soft: bool) -> float:
    """Keeps the rivals that could win, or all if `soft`. Returns the core's log Z over the lightest error's weight."""
    tile, found, columns, effort, error = space.window, space.found, space.columns, space.effort, space.lanes.error
    first, last, joint = found.counts[FIRST_WORD], found.counts[LAST_WORD], space.tiles.joint[number] != 0
    complete, core = soft and space.transfer.frontiers.roomy[number] != 0, (0, columns.size)
    if number < space.tiles.size:
        core = wide(space.tiles.core_start[number]), wide(space.tiles.core_start[number + 1])
    for _ in range(1 + soft if joint else 0):  # twice gives the products of three
        add_products(found, columns, costs, error)
    # Two classes' sums over their lightest members differ less where there is little to rearrange.
    count, within = 0, effort.score_within * min(1.0, 0.5 + tile.counts[FIRED] / 40)
    for entry in range(found.counts[CLASSES]):
        found.order[count] = sort_key(found.costs[entry], entry)
        count += soft or found.costs[entry] < within
    if not soft and not (count and effort.region):
        return 0.0
    sort(found.order, count)
    order_by_rank(tile.columns, tile.counts[WIDTH], tile.promise, RANKS, tile.buckets, tile.order)
    copy(error, found.trial, first, last)
    base = class_sum(space, costs, odds, found.trial, 0, core)
    count, own, best, unsure = count if soft else min(count, effort.scored), base.log_z, base.log_z, complete
    for index in range(count):
        entry = found.order[index] = found.order[index] & INDEX_MASK
        log_z, spread = own - found.costs[entry], base.spread
        if index == 0 or joint or (index < _SOFT_SCORED and found.costs[entry] < _SOFT_WITHIN):
            copy(shifted(found.members, entry * columns.words), found.trial, first, last)
            rival = class_sum(space, costs, odds, found.trial, found.labels[entry], core)
            log_z, spread, doubt = rival.log_z, rival.spread, rival.doubt + base.doubt
            if rival.descent > AS_LIGHT:
                found.hits[entry] = 1
            unsure |= doubt > effort.tolerance and abs(log_z - best) < effort.close_call * doubt * (4 if soft else 1)
            best = max(best, log_z)
        found.log_z[entry] = log_z + (unseen_members(best - log_z, found.hits[entry], spread) if soft else 0.0)
    if unsure and space.transfer.frontiers.states[number]:
        own = _settle(space, number, odds, count, own, best, complete)
    for index in range(count):
        entry = found.order[index]
        for word in range(first, last):
            found.trial[word] = found.members[entry * columns.words + word] ^ error[word]
        unseen = unseen_classes(best - found.log_z[entry], found.hits[entry]) if soft and not joint else 0.0
        log_odds, log_unseen = found.log_z[entry] - own, math.log(unseen) + best - own
        keep(space.rivals, columns, found.trial, first, last, found.labels[entry], log_odds, log_unseen, joint)
    return base.descent + base.core_spread + own - base.log_z


@inlined
def _settle(space: Workspace, number: int, odds: Pointer, count: int, own: float, best: float, complete: bool) -> float:
    """Sums the first `count` rivals again by the transfer matrix. Returns the log Z of the error's own class."""
    found, room = space.found, space.transfer
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
    scale, label = sum_classes(room, space.window, number, space.columns, odds, complete), 0
    for word in range(first, last):
        found.trial[word] = space.lanes.error[word] ^ space.window.outside[word]
    for index in range(list_bits(found.trial, first, last, found.changed)):
        label ^= space.columns.labels[found.changed[index]]
    for index in range(count):
        entry = found.order[index]
        # The states of a class that is far behind are the first to be dropped.
        overcount = _MOST_OVERCOUNT if found.log_z[entry] > best - _MOST_OVERCOUNT else 0.0
        found.log_z[entry] = _settled(
            room, number, label ^ found.labels[entry], scale, found.log_z[entry], overcount, complete
        )
    return _settled(room, number, label, scale, own, _MOST_OVERCOUNT, complete)


@inlined
def _settled(
    room: Transfer, tile: int, label: int, scale: float, by_regions: float, overcount: float, complete: bool
) -> float:
    """A class's log Z by the transfer matrix, given by how much the regions may have overcounted it."""
    for code in range(1 << CLASS_BITS):
        if room.frontiers.labels[(tile << CLASS_BITS) + code] == label and room.sums[code] > 0:
            log_z = math.log(room.sums[code]) + scale
            return log_z if complete else max(log_z, by_regions - overcount)
    return by_regions if complete else by_regions - overcount
