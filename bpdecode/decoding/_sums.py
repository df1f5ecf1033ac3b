"""A class's partition function, by the cumulant expansion around one of its members.

Each move that keeps the class is a spin. log Z = -weight + sum over spins j of log Z(N + j) / Z(N), where the region
N holds the cheaper spins most strongly coupled to j. The spins outside it are pinned to the member.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, aligned_zeros
from bpdecode._simd import (
    LANES,
    below,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    minimum,
    rough_exp,
    splat,
    store,
)
from bpdecode.decoding._bits import INDEX_MASK, has, move_least_to_front, sort, sort_key
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._elimination import Basis, extend, restart
from bpdecode.decoding._moves import MOVES, SLOTS, Pool, gather, list_slots, make_move, measure_overlaps, shorten
from bpdecode.decoding._search import FIRED, HEIGHT, WIDTH, Window
from bpdecode.decoding._weights import COST_STEP
from bpdecode.network._regions import region_sum

_MOST_RESTARTS = 8
_NEGLIGIBLE_COST = 14.0


class Regions(NamedTuple):
    """Room for the sums."""

    order: Pointer
    chances: Pointer  # that each spin so far is flipped
    couplings: Pointer
    neighbours: Pointer
    spins: Pointer  # of the region in hand
    slot_weights: Pointer  # the slots' costs, in full precision
    slot_patterns: Pointer
    slots: Pointer
    patterns: Pointer
    weights: Pointer
    biases: Pointer
    energies: Pointer


def regions(moves: Pool, size: int, effort: Effort) -> Regions:
    slots, spins = len(moves.slot_costs), max(effort.region, effort.exact_spins)
    return Regions(
        np.zeros(size, np.int32),
        aligned_zeros(moves.capacity, np.float32),
        aligned_zeros(moves.capacity, np.float32),
        np.zeros(moves.capacity, np.int64),
        np.zeros(spins + 1, np.int64),
        np.zeros(slots),
        np.zeros(slots, np.int32),
        np.zeros(slots, np.int32),
        np.zeros(slots, np.int32),
        np.zeros(slots),
        np.ones(slots),
        np.zeros(1 << spins),
    )


@routine
def weigh_slots(room: Regions, moves: Pool, odds: Pointer) -> None:
    for slot in range(moves.counts[SLOTS]):
        if moves.slot_columns[slot] >= 0:
            room.slot_weights[slot] = math.copysign(math.log(odds[moves.slot_columns[slot]]), moves.slot_costs[slot])


@routine
def sum_region(room: Regions, moves: Pool, size: int) -> tuple[float, float, int]:
    """`region_sum` over the first `size` of `room.spins`."""
    count = 0
    for spin in range(size):
        for entry in range(list_slots(moves, room.spins[spin])):
            slot = moves.listed[entry]
            room.slots[count] = slot
            count += room.slot_patterns[slot] == 0
            room.slot_patterns[slot] |= 1 << spin
    for index in range(count):
        slot = room.slots[index]
        room.patterns[index], room.weights[index] = room.slot_patterns[slot], room.slot_weights[slot]
        room.slot_patterns[slot] = 0
    return region_sum(room.patterns, room.weights, room.biases, count, size, room.energies)


@routine
def _choose_region(room: Regions, moves: Pool, effort: Effort, spin: int) -> tuple[int, float]:
    """Lists a spin's region, with itself last. Returns its size, and the log of what the spins left out do to its odds."""
    count, found = moves.counts[MOVES], 0
    least = effort.coupling * math.exp(moves.costs[spin])
    for at in range(0, count, LANES):
        boost = rough_exp(maximum(minimum(2.0 * load(moves.overlaps, at), 40.0), -40.0))
        coupling = load(room.chances, at) * (boost - 1.0)
        store(room.couplings, at, coupling)
        strong = below(least, maximum(coupling, 0.0 - coupling))
        while strong:
            other = at + lowest_bit(strong)
            strong &= strong - 1
            room.neighbours[found] = sort_key(-1e3 * min(abs(room.couplings[other]), 400.0), other)
            found += 1
    size = move_least_to_front(room.neighbours, found, effort.region - 1)
    for index in range(size):
        room.spins[index] = room.neighbours[index] & INDEX_MASK
        room.couplings[room.spins[index]] = 0.0
    room.spins[size] = spin
    rest = splat(0.0)
    for at in range(0, count, LANES):
        coupling = load(room.couplings, at)
        rest = rest + effort.b * minimum(coupling, 0.0) + effort.c * minimum(maximum(coupling, 0.0), effort.d)
    return size + 1, lane_sum(rest)


@routine
def _expand(
    room: Regions, moves: Pool, effort: Effort, odds: Pointer, member: Pointer, core: tuple[int, int]
) -> tuple[float, float]:
    """The sum of the spins' terms, and the part of it that the core's spins give. It may lighten the member."""
    count, total, owned = moves.counts[MOVES], 0.0, 0.0
    for restarts in range(_MOST_RESTARTS + 1):
        shorten(moves, member)
        if not effort.region:
            break
        weigh_slots(room, moves, odds)
        for spin in range(count):
            moves.keys[spin] = sort_key(moves.costs[spin], spin)
        sort(moves.keys, count)
        for at in range(0, count, LANES):
            store(room.chances, at, splat(0.0))
        total = owned = 0.0
        lighter = size = 0
        for index in range(count):
            spin = moves.keys[index] & INDEX_MASK
            if moves.costs[spin] > _NEGLIGIBLE_COST:
                break
            measure_overlaps(moves, spin)
            place = moves.slot_columns[moves.listed[0]]
            size, rest = _choose_region(room, moves, effort, spin)
            whole, held, least = sum_region(room, moves, size)
            if room.energies[least] < -64 * COST_STEP and restarts < _MOST_RESTARTS:
                lighter = least  # many regions would each count it, so expand around it instead
                break
            gain = math.expm1(min(whole - held, 700.0)) * math.exp(rest)
            room.chances[spin] = gain / (1.0 + gain)
            total += math.log1p(gain)
            owned += math.log1p(gain) if core[0] <= place < core[1] else 0.0
        if not lighter:
            break
        for index in range(size):
            if lighter >> index & 1:
                make_move(moves, room.spins[index], member)
    return total, owned


@routine
def class_sum(
    room: Regions,
    tile: Window,
    state: Basis,
    moves: Pool,
    columns: Columns,
    effort: Effort,
    costs: Pointer,
    odds: Pointer,
    member: Pointer,
    core: tuple[int, int],
) -> tuple[float, float]:
    """log Z of the member's class within the tile, and the core's share of its excess over the member alone.

    `tile.order` holds the tile's columns, the most promising first.
    """
    width, held = tile.counts[WIDTH], 0
    start = 0.0
    for index in range(width):
        if has(member, tile.order[index]):
            room.order[held] = tile.order[index]
            start += math.log(odds[tile.order[index]])
            held += 1
    count = held
    for index in range(min(width, int(effort.score_columns_a_row * tile.counts[HEIGHT]))):
        if not has(member, tile.order[index]):
            room.order[count] = tile.order[index]
            count += 1
    restart(state, tile.counts[HEIGHT], tile.counts[FIRED])
    extend(state, columns, room.order, 0, count, tile.syndrome)
    gather(moves, state, columns, costs, member, effort.spins + int(effort.spins_a_column * held), 0)
    total, owned = _expand(room, moves, effort, odds, member, core)
    end = 0.0
    for index in range(count):
        if has(member, room.order[index]):
            end += math.log(odds[room.order[index]])
    return end + total, end - start + owned
