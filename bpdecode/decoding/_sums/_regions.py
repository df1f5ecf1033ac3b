"""Chooses and sums each spin's region, with the spins outside it pinned.

Spins are numbered cheapest first, and a spin's region holds only earlier ones.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import (
    LANES,
    Floats,
    Record,
    Vector,
    add_where,
    aligned_zeros,
    below,
    inlined,
    lane_min,
    lane_sum,
    load,
    lowest_bit,
    mask_at,
    maximum,
    minimum,
    rough_exp,
    rough_log,
    routine,
    shifted,
    splat,
    store,
)
from bpdecode.decoding._gf2 import INDEX_MASK, Pool, list_bits, list_slots, move_least_to_front, sort_key, sum_held


class SumEffort(NamedTuple):
    within: float  # a hard call sums only the candidates that cost less
    rivals: int  # and at most so many
    breadth: float  # the spins for each column of a class's member
    region: int  # the most spins in one; 0 for the lightest error alone
    coupling: float  # a neighbour that adds less to log Z stays out
    bridges: int  # neighbours whose triples are weighed
    visits: int = 0  # the most members of a rival that a soft call's census rewrites
    far: float = 13.0  # and it is taken only if every candidate costs more


class Regions(Record):
    """The spins so far, each a move of the pool, and the region in hand, of at most `effort.region` of them."""

    def __init__(self, moves: Pool, effort: SumEffort) -> None:
        slots, spins = len(moves.slot_costs), moves.capacity
        self.effort = effort
        self.moves = np.zeros(spins, np.int64)  # each spin's move
        self.holders = np.zeros(len(moves.holders), np.int64)  # each slot's spins
        self.chances = aligned_zeros(spins, np.float32)  # that each spin is flipped
        self.boosts = aligned_zeros(spins, np.float32)  # the factor by which each changes the odds of the spin in hand
        self.couplings = aligned_zeros(spins, np.float32)
        self.pair = np.zeros(slots // 64 + 1, np.int64)
        self.sharing = np.zeros(spins // 64, np.int64)
        self.keys = np.zeros(spins, np.int64)
        self.members = np.zeros(effort.region + 1, np.int64)  # the moves of the region
        self.slot_patterns = np.zeros(slots, np.int32)  # which of those hold each slot
        self.slots = np.zeros(slots + 1, np.int32)  # one more is written before it is known to be new
        self.energies = aligned_zeros(max(2 * LANES, 1 << effort.region), np.float32)
        # For each pattern of the lanes' spins, -1/2 in the lanes where it is odd, and else 1/2.
        self.half_signs = aligned_zeros(LANES * LANES, np.float32)
        self.half_signs[:] = [0.5 - (mask & lane).bit_count() % 2 for mask in range(LANES) for lane in range(LANES)]


@inlined
def _boost(overlaps: Floats, at: int) -> Vector:
    return rough_exp(maximum(minimum(2.0 * load(overlaps, at), 30.0), -30.0))


@inlined
def _mark_sharers(regions: Regions, moves: Pool, length: int, words: int) -> None:
    """Marks the spins that take out of the error any column that the listed slots do."""
    for word in range(words):
        sharing = 0
        for entry in range(length):
            slot = moves.listed[entry]
            sharing |= regions.holders[slot * moves.holder_words + word] & -int(moves.slot_costs[slot] < 0)
        regions.sharing[word] = sharing


@routine
def _couple_triples(regions: Regions, moves: Pool, spin: int, bridge: int) -> None:
    """Adds to `couplings` the weight of each triple of this spin, the bridge and one more.

    Two spins that take out the same column repel, but a third takes it out again. Such triples are as light as their
    spins alone, and no pair shows them. They are most of what regions chosen by pairs would miss.
    """
    words, move_words = (spin + 63) >> 6, moves.move_words
    one, two = (
        shifted(moves.bits, regions.moves[spin] * move_words),
        shifted(moves.bits, regions.moves[bridge] * move_words),
    )
    for word in range(move_words):
        regions.pair[word] = one[word] & two[word]
    _mark_sharers(regions, moves, list_bits(regions.pair, 0, move_words, moves.listed), words)
    regions.sharing[bridge >> 6] ^= 1 << (bridge & 63)
    for word in range(move_words):
        regions.pair[word] = one[word] ^ two[word]
    sum_held(moves, list_bits(regions.pair, 0, move_words, moves.listed), regions.holders, words, moves.overlaps)
    scale, total = splat(regions.chances[bridge]) * regions.boosts[bridge], splat(0.0)
    for at in range(0, spin, LANES):
        weight = scale * load(regions.chances, at) * _boost(moves.overlaps, at)
        weight = add_where(splat(0.0), regions.sharing, at // LANES, weight)
        store(regions.couplings, at, load(regions.couplings, at) + weight)
        total = total + weight
    regions.couplings[bridge] += lane_sum(total)


@routine
def choose_region(regions: Regions, moves: Pool, spin: int) -> tuple[int, float]:
    """Lists the earlier spins that matter most to this one, and then itself.

    Returns the region's size, and the coupling to the spins left out.
    """
    words, length = (spin + 63) >> 6, list_slots(moves, regions.moves[spin])
    least = regions.effort.coupling * math.exp(moves.costs[regions.moves[spin]])
    sum_held(moves, length, regions.holders, words, moves.overlaps)
    _mark_sharers(regions, moves, length, words)
    count = 0
    for at in range(0, spin, LANES):
        boost, chance = _boost(moves.overlaps, at), load(regions.chances, at)
        store(regions.boosts, at, boost)
        store(regions.couplings, at, chance * maximum(boost - 1.0, 1.0 - boost))
        bridges = mask_at(regions.sharing, at // LANES) & below(least, chance)
        while bridges:
            other = at + lowest_bit(bridges)
            bridges &= bridges - 1
            regions.keys[count] = sort_key(moves.costs[regions.moves[other]] - 2 * moves.overlaps[other], other)
            count += 1
    for index in range(move_least_to_front(regions.keys, count, regions.effort.bridges) if count > 1 else 0):
        _couple_triples(regions, moves, spin, regions.keys[index] & INDEX_MASK)
    count, coupled = 0, splat(0.0)
    for at in range(0, spin, LANES):
        strong, coupled = below(least, load(regions.couplings, at)), coupled + load(regions.couplings, at)
        store(regions.boosts, at, rough_log(load(regions.couplings, at)))
        while strong:
            other = at + lowest_bit(strong)
            strong &= strong - 1
            regions.keys[count] = sort_key(-regions.boosts[other], other)
            count += 1
    size = move_least_to_front(regions.keys, count, regions.effort.region - 1)
    left_out = lane_sum(coupled)
    for index in range(size):
        regions.members[index] = regions.moves[regions.keys[index] & INDEX_MASK]
        left_out -= regions.couplings[regions.keys[index] & INDEX_MASK]
    regions.members[size] = regions.moves[spin]
    return size + 1, left_out


@inlined
def _find_patterns(regions: Regions, moves: Pool, size: int) -> int:
    """Lists the slots of the region's moves, with their patterns, which the caller clears. Returns how many."""
    count = 0
    for member in range(size):
        for entry in range(list_slots(moves, regions.members[member])):
            slot = moves.listed[entry]
            regions.slots[count] = slot
            count += regions.slot_patterns[slot] == 0
            regions.slot_patterns[slot] |= 1 << member
    return count


@routine
def last_spin_odds(regions: Regions, moves: Pool, size: int) -> tuple[float, int]:
    """The odds that the region's last spin is flipped, and a setting lighter than all zeros, or 0 if there is none.

    This is the engine's `region_sum` for pinned messages, in float32 vectors; docs/architecture.md says why.
    """
    last, energies = size - 1, regions.energies
    half = max(LANES, 1 << last)  # the last spin's settings lie this far apart
    for at in range(0, 2 * half, LANES):
        store(energies, at, splat(0.0))
    total = splat(0.0)
    for index in range(_find_patterns(regions, moves, size)):
        slot = regions.slots[index]
        pattern, regions.slot_patterns[slot] = regions.slot_patterns[slot], 0
        others = pattern & ((1 << last) - 1)
        at = (pattern >> last) * half + (others & -LANES)
        store(
            energies,
            at,
            load(energies, at) + moves.slot_costs[slot] * load(regions.half_signs, LANES * (others % LANES)),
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
def add_spin(regions: Regions, moves: Pool, spin: int, odds: float) -> None:
    """Lets later regions take this spin."""
    regions.chances[spin] = odds / (1.0 + odds)
    for entry in range(list_slots(moves, regions.moves[spin])):
        regions.holders[moves.listed[entry] * moves.holder_words + (spin >> 6)] |= 1 << (spin & 63)
