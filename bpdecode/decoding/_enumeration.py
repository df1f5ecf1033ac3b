"""Sums every error of a small tile, which makes its classes exact."""

import math

from bpdecode._jit import routine
from bpdecode._pointers import Pointer
from bpdecode.decoding._bits import toggle
from bpdecode.decoding._classes import FIRST_WORD, LAST_WORD
from bpdecode.decoding._elimination import FREE, extend, restart
from bpdecode.decoding._gathering import gather
from bpdecode.decoding._moves import MOVES, combine, list_slots
from bpdecode.decoding._regions import find_patterns
from bpdecode.decoding._rivals import keep
from bpdecode.decoding._window import HEIGHT, WIDTH
from bpdecode.decoding._workspace import Workspace
from bpdecode.network._regions import region_sum


@routine
def _list_energies(space: Workspace, costs: Pointer, odds: Pointer) -> int:
    """Makes the whole tile one region. Returns how many of its spins, the first ones, keep the class."""
    tile, state, moves, region, room = space.window, space.basis, space.moves, space.regions, space.sums
    restart(state, space.columns, tile.detectors, tile.counts[HEIGHT], tile.syndrome)
    extend(state, space.columns, tile.columns, 0, tile.counts[WIDTH])
    gather(moves, state, space.columns, costs, space.lanes.error, state.counts[FREE], state.counts[FREE] + 1, 0)
    size, inner = moves.counts[MOVES], 0
    for move in range(size):  # elimination on the labels
        label = moves.labels[move]
        region.members[size - 1 - (move - inner) if label else inner] = move
        inner += label == 0
        for other in range(move + 1, size):
            if moves.labels[other] & label & -label:
                combine(moves, other, move)
    count = find_patterns(region, moves, size)
    for index in range(count):
        slot = region.slots[index]
        room.patterns[index], region.slot_patterns[slot] = region.slot_patterns[slot], 0
        room.weights[index] = math.copysign(math.log(odds[moves.slot_columns[slot]]), moves.slot_costs[slot])
    region_sum(room.patterns, room.weights, room.biases, count, size, room.energies)
    return inner


@routine
def score_all(space: Workspace, costs: Pointer, odds: Pointer, horizon: float) -> float:
    """Sums every error of a small tile, and keeps each class within `horizon` nats of the error's.

    Returns the log Z of the error's class over its weight, after moving it to that class's lightest member.
    """
    found, moves, members, energies = space.found, space.moves, space.regions.members, space.sums.energies
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
    inner = _list_energies(space, costs, odds)
    size, own, origin = moves.counts[MOVES], 0.0, 0
    for block in range(0, 1 << size, 1 << inner):
        least, total = block, 0.0
        for setting in range(block, block + (1 << inner)):
            least = setting if energies[setting] < energies[least] else least
        for setting in range(block, block + (1 << inner) if space.effort.region else block):
            total += math.exp(energies[least] - energies[setting]) if energies[setting] < energies[least] + 36 else 0.0
        log_z = math.log(max(total, 1.0)) - energies[least]
        if block and log_z < own - horizon:
            continue
        changed, label = found.trial if block else space.lanes.error, 0
        for word in range(first, last if block else first):
            changed[word] = 0
        for spin in range(size):
            if (least ^ origin) >> spin & 1:
                label ^= moves.labels[members[spin]]
                for entry in range(list_slots(moves, members[spin])):
                    toggle(changed, moves.slot_columns[moves.listed[entry]])
        if block:
            keep(space.rivals, space.columns, changed, first, last, label, log_z - own, -math.inf, True)
        else:
            own, origin = log_z, least
    return own + energies[origin]
