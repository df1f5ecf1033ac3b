"""Chooses and sums each spin's region, with the spins outside it pinned.

Spins are numbered cheapest first, and a spin's region holds only earlier ones.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, aligned_zeros, shifted
from bpdecode._simd import (
    LANES,
    add_where,
    below,
    lane_min,
    lane_sum,
    load,
    lowest_bit,
    mask_at,
    maximum,
    minimum,
    rough_exp,
    rough_log,
    splat,
    store,
)
from bpdecode.decoding._bits import INDEX_MASK, list_bits, move_least_to_front, sort_key
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._moves import HOLDER_WORDS, MOVE_WORDS, Pool, list_slots, sum_held


class Regions(NamedTuple):
    """The spins so far, and the region in hand."""

    moves: Pointer  # each spin's move
    holders: Pointer  # each slot's spins
    chances: Pointer  # that each spin is flipped
    boosts: Pointer  # the factor by which each changes the odds of the spin in hand
    couplings: Pointer
    pair: Pointer
    sharing: Pointer
    keys: Pointer
    members: Pointer  # the moves of the region
    slot_patterns: Pointer  # which of those hold each slot
    slots: Pointer
    energies: Pointer
    half_signs: Pointer  # for each pattern of the lanes' spins, -1/2 in the lanes where it is odd, and else 1/2


def regions(moves: Pool, size: int) -> Regions:
    slots, spins = len(moves.slot_costs), moves.capacity
    half_signs = aligned_zeros(LANES * LANES, np.float32)
    half_signs[:] = [0.5 - (pattern & lane).bit_count() % 2 for pattern in range(LANES) for lane in range(LANES)]
    return Regions(
        np.zeros(spins, np.int64),
        np.zeros_like(moves.holders),
        aligned_zeros(spins, np.float32),
        aligned_zeros(spins, np.float32),
        aligned_zeros(spins, np.float32),
        np.zeros(slots // 64 + 1, np.int64),
        np.zeros(spins // 64, np.int64),
        np.zeros(spins, np.int64),
        np.zeros(size + 1, np.int64),
        np.zeros(slots, np.int32),
        np.zeros(slots, np.int32),
        aligned_zeros(max(2 * LANES, 1 << size), np.float32),
        half_signs,
    )


@inlined
def _boost(overlaps: Pointer, at: int) -> Pointer:
    return rough_exp(maximum(minimum(2.0 * load(overlaps, at), 30.0), -30.0))


@inlined
def _mark_sharers(room: Regions, moves: Pool, length: int, words: int) -> None:
    """Marks the spins that take out of the error any column that the listed slots do."""
    for word in range(words):
        sharing = 0
        for entry in range(length):
            slot = moves.listed[entry]
            sharing |= room.holders[slot * moves.counts[HOLDER_WORDS] + word] & -int(moves.slot_costs[slot] < 0)
        room.sharing[word] = sharing


@routine
def _couple_triples(room: Regions, moves: Pool, spin: int, bridge: int) -> None:
    """Adds to `couplings` the weight of each triple of this spin, the bridge and one more.

    Two spins that take out the same column repel, but a third takes it out again. Such triples are as light as their
    spins alone, and no pair shows them. They are most of what regions chosen by pairs would miss.
    """
    words, move_words = (spin + 63) >> 6, moves.counts[MOVE_WORDS]
    one, two = shifted(moves.bits, room.moves[spin] * move_words), shifted(moves.bits, room.moves[bridge] * move_words)
    for word in range(move_words):
        room.pair[word] = one[word] & two[word]
    _mark_sharers(room, moves, list_bits(room.pair, 0, move_words, moves.listed), words)
    room.sharing[bridge >> 6] ^= 1 << (bridge & 63)
    for word in range(move_words):
        room.pair[word] = one[word] ^ two[word]
    sum_held(moves, list_bits(room.pair, 0, move_words, moves.listed), room.holders, words, moves.overlaps)
    scale, total = splat(room.chances[bridge]) * room.boosts[bridge], splat(0.0)
    for at in range(0, spin, LANES):
        weight = scale * load(room.chances, at) * _boost(moves.overlaps, at)
        weight = add_where(splat(0.0), room.sharing, at // LANES, weight)
        store(room.couplings, at, load(room.couplings, at) + weight)
        total = total + weight
    room.couplings[bridge] += lane_sum(total)


@routine
def choose_region(room: Regions, moves: Pool, effort: Effort, spin: int) -> tuple[int, float]:
    """Lists the earlier spins that matter most to this one, and then itself.

    Returns the region's size, and the coupling to the spins left out.
    """
    words, length = (spin + 63) >> 6, list_slots(moves, room.moves[spin])
    least = effort.coupling * math.exp(moves.costs[room.moves[spin]])
    sum_held(moves, length, room.holders, words, moves.overlaps)
    _mark_sharers(room, moves, length, words)
    count = 0
    for at in range(0, spin, LANES):
        boost, chance = _boost(moves.overlaps, at), load(room.chances, at)
        store(room.boosts, at, boost)
        store(room.couplings, at, chance * maximum(boost - 1.0, 1.0 - boost))
        bridges = mask_at(room.sharing, at // LANES) & below(least, chance)
        while bridges:
            other = at + lowest_bit(bridges)
            bridges &= bridges - 1
            room.keys[count] = sort_key(moves.costs[room.moves[other]] - 2 * moves.overlaps[other], other)
            count += 1
    for index in range(move_least_to_front(room.keys, count, effort.bridges) if count > 1 else 0):
        _couple_triples(room, moves, spin, room.keys[index] & INDEX_MASK)
    count, coupled = 0, splat(0.0)
    for at in range(0, spin, LANES):
        strong, coupled = below(least, load(room.couplings, at)), coupled + load(room.couplings, at)
        store(room.boosts, at, rough_log(load(room.couplings, at)))
        while strong:
            other = at + lowest_bit(strong)
            strong &= strong - 1
            room.keys[count] = sort_key(-room.boosts[other], other)
            count += 1
    size = move_least_to_front(room.keys, count, effort.region - 1)
    left_out = lane_sum(coupled)
    for index in range(size):
        room.members[index] = room.moves[room.keys[index] & INDEX_MASK]
        left_out -= room.couplings[room.keys[index] & INDEX_MASK]
    room.members[size] = room.moves[spin]
    return size + 1, left_out


@routine
def find_patterns(room: Regions, moves: Pool, size: int) -> int:
    """Lists the slots of the region's moves, with their patterns, which the caller clears. Returns how many."""
    count = 0
    for member in range(size):
        for entry in range(list_slots(moves, room.members[member])):
            slot = moves.listed[entry]
            room.slots[count] = slot
            count += room.slot_patterns[slot] == 0
            room.slot_patterns[slot] |= 1 << member
    return count


@routine
def last_spin_odds(room: Regions, moves: Pool, size: int) -> tuple[float, int]:
    """The odds that the region's last spin is flipped, and a setting lighter than all zeros, or 0 if there is none.

    This is the engine's `region_sum` for pinned messages, in float32 vectors, which is many times faster.
    """
    last, energies = size - 1, room.energies
    half = max(LANES, 1 << last)  # the last spin's settings lie this far apart
    for at in range(0, 2 * half, LANES):
        store(energies, at, splat(0.0))
    total = splat(0.0)
    for index in range(find_patterns(room, moves, size)):
        slot = room.slots[index]
        pattern, room.slot_patterns[slot] = room.slot_patterns[slot], 0
        others = pattern & ((1 << last) - 1)
        at = (pattern >> last) * half + (others & -LANES)
        store(
            energies, at, load(energies, at) + moves.slot_costs[slot] * load(room.half_signs, LANES * (others % LANES))
        )
        total = total + 0.5 * moves.slot_costs[slot]
    stride = LANES
    while stride <= half:  # the rest of a Walsh-Hadamard transform
        for step in range(0, half, LANES):
            at = step + (step & -stride)
            one, two = load(energies, at), load(energies, at + stride)
            store(energies, at, one + two)
            store(energies, at + stride, one - two)
        stride *= 2
    held = flipped = splat(0.0)
    lighter, least = 0, -1e-3
    for at in range(0, half, LANES):
        off, on = total - load(energies, at), total - load(energies, at + half)
        held = held + rough_exp(minimum(maximum(0.0 - off, -60.0), 60.0))
        flipped = flipped + rough_exp(minimum(maximum(0.0 - on, -60.0), 60.0))
        if below(minimum(on, off), least):
            least = lane_min(minimum(on, off))
            lane = lowest_bit(~below(least, minimum(on, off)))
            lighter = (at + lane) % (1 << last) | (~below(least, on) >> lane & 1) << last
    return lane_sum(flipped) / lane_sum(held), lighter


@inlined
def add_spin(room: Regions, moves: Pool, spin: int, odds: float) -> None:
    """Lets later regions take this spin."""
    room.chances[spin] = odds / (1.0 + odds)
    for entry in range(list_slots(moves, room.moves[spin])):
        room.holders[moves.listed[entry] * moves.counts[HOLDER_WORDS] + (spin >> 6)] |= 1 << (spin & 63)
