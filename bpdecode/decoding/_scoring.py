"""Turns the classes that the search found in one tile into rivals with odds."""

import math

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, shifted
from bpdecode.decoding._beliefs import RANKS, order_by_rank
from bpdecode.decoding._bits import INDEX_MASK, copy, list_bits, sort, sort_key, wide
from bpdecode.decoding._classes import CLASSES, FIRST_WORD, LAST_WORD, add_products
from bpdecode.decoding._frontiers import CLASS_BITS
from bpdecode.decoding._rivals import keep
from bpdecode.decoding._sums import class_sum
from bpdecode.decoding._transfer import Transfer, sum_classes
from bpdecode.decoding._window import FIRED, WIDTH
from bpdecode.decoding._workspace import Workspace

_SOFT_SCORED, _SOFT_WITHIN = 8, 10.0  # further classes are taken to have as many light members as the best
_MOST_OVERCOUNT = 4.0  # nats; if the transfer matrix is further below the regions, it has dropped the class's states


@routine
def score_found(space: Workspace, number: int, costs: Pointer, odds: Pointer, soft: bool) -> float:
    """Keeps the rivals that could win, or all if `soft`. Returns the core's log Z over the lightest error's weight."""
    tile, found, columns, effort, error = space.window, space.found, space.columns, space.effort, space.lanes.error
    first, last, joint = found.counts[FIRST_WORD], found.counts[LAST_WORD], space.tiles.joint[number] != 0
    complete, core = space.tiles.complete[number] != 0, (0, columns.size)
    if number < space.tiles.size:
        core = wide(space.tiles.core_start[number]), wide(space.tiles.core_start[number + 1])
    for _ in range(1 + complete if joint else 0):  # twice gives the products of three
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
    own, excess, own_doubt = class_sum(space, costs, odds, found.trial, 0, core)
    count, best, unsure = count if soft else min(count, effort.scored), own, complete
    for index in range(count):
        entry = found.order[index] = found.order[index] & INDEX_MASK
        found.log_z[entry] = own - found.costs[entry]
        if index == 0 or (index < max(effort.scored, _SOFT_SCORED) and found.costs[entry] < _SOFT_WITHIN):
            copy(shifted(found.members, entry * columns.words), found.trial, first, last)
            found.log_z[entry], _, doubt = class_sum(space, costs, odds, found.trial, found.labels[entry], core)
            lead, doubt = abs(found.log_z[entry] - best), doubt + own_doubt
            unsure |= doubt > effort.tolerance and lead < effort.close_call * doubt * (4 if soft else 1)
            best = max(best, found.log_z[entry])
    if unsure and space.transfer.frontiers.states[number]:
        scale = sum_classes(space.transfer, tile, number, columns, odds, complete)
        for word in range(first, last):
            found.trial[word] = error[word] ^ tile.outside[word]
        label = 0
        for index in range(list_bits(found.trial, first, last, found.changed)):
            label ^= columns.labels[found.changed[index]]
        settled = _settled(space.transfer, number, label, scale, own, complete)
        own, excess = settled, excess + settled - own
        for index in range(count):
            entry = found.order[index]
            found.log_z[entry] = _settled(
                space.transfer, number, label ^ found.labels[entry], scale, found.log_z[entry], complete
            )
    for index in range(count):
        entry = found.order[index]
        for word in range(first, last):
            found.trial[word] = found.members[entry * columns.words + word] ^ error[word]
        keep(space.rivals, columns, found.trial, first, last, found.labels[entry], found.log_z[entry] - own, joint)
    return excess


@inlined
def _settled(room: Transfer, tile: int, label: int, scale: float, by_regions: float, complete: bool) -> float:
    """A class's log Z by the transfer matrix."""
    for code in range(1 << CLASS_BITS):
        if room.frontiers.labels[(tile << CLASS_BITS) + code] == label and room.sums[code] > 0:
            log_z = math.log(room.sums[code]) + scale
            return log_z if complete else max(log_z, by_regions - _MOST_OVERCOUNT)
    return by_regions if complete else by_regions - _MOST_OVERCOUNT
