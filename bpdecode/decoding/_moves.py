"""A pool of cheap moves: sets of columns that change an error and leave its syndrome alone.

The pool numbers the columns that it uses as slots: the pivots by their rows, then the free columns. A slot's cost is
negative where the error holds its column, so a move's cost is the sum of its slots'.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, aligned_zeros, shifted
from bpdecode._simd import LANES, add_where, below, lane_min, load, lowest_bit, minimum, splat, store, where
from bpdecode.decoding._bits import (
    Table,
    list_bits,
    table,
    toggle,
)
from bpdecode.decoding._elimination import Basis
from bpdecode.decoding._weights import COST_STEP, NEVER

MOVES, SLOTS, MOVE_WORDS, HOLDER_WORDS = range(4)
_STEPS_A_MOVE = 64  # far more than is needed, unless costs are too large for float32 to add exactly
SLOTS_A_SPARE = 8
BATCH = 32


class Pool(NamedTuple):
    """The moves, and room to choose them."""

    capacity: int
    counts: Pointer
    bits: Pointer  # each move's slots
    holders: Pointer  # each slot's moves
    unsettled: Pointer  # the moves that may yet be shortened
    costs: Pointer
    labels: Pointer
    slot_costs: Pointer
    slot_columns: Pointer
    slot_of: Pointer  # each column's slot, wherever `slot_columns` agrees
    overlaps: Pointer  # the cost that each move shares with the last one measured
    listed: Pointer  # that move's slots
    held: Pointer  # the rows whose pivots the error holds
    other: Pointer
    batch: Pointer  # of reduced columns
    free_costs: Pointer
    free_keys: Pointer
    partners: Pointer
    free_slots: Pointer
    keys: Pointer
    table: Table


def pool(state: Basis, size: int, capacity: int, spare: int) -> Pool:
    capacity = -(-(capacity + spare) // 64) * 64
    slots, stride = state.capacity + 2 * capacity + SLOTS_A_SPARE * spare + 64, len(state.target)
    return Pool(
        capacity,
        np.zeros(4, np.int64),
        np.zeros(capacity * (slots // 64 + 1), np.int64),
        np.zeros(slots * (capacity // 64), np.int64),
        np.zeros(capacity // 64, np.int64),
        aligned_zeros(capacity, np.float32),
        np.zeros(capacity, np.int64),
        aligned_zeros(slots, np.float32),
        np.zeros(slots, np.int32),
        np.zeros(size, np.int32),
        aligned_zeros(capacity, np.float32),
        np.zeros(slots, np.int32),
        aligned_zeros(stride, np.int64),
        aligned_zeros(stride, np.int64),
        aligned_zeros(BATCH * stride, np.int64),
        np.zeros(size, np.float32),
        np.zeros(size, np.int64),
        np.zeros(size, np.int32),
        np.zeros(size, np.int32),
        np.zeros(2 * size + capacity, np.int64),
        table(2 * size),
    )


@inlined
def list_slots(moves: Pool, move: int) -> int:
    """Writes a move's slots to `listed`, and returns how many there are."""
    words = moves.counts[MOVE_WORDS]
    return list_bits(shifted(moves.bits, move * words), 0, words, moves.listed)


@inlined
def sum_held(moves: Pool, length: int, holders: Pointer, words: int, out: Pointer) -> None:
    """For each move in the first `words` of `holders`, sums the costs of those `listed` slots that it holds."""
    for word in range(words):
        first = second = third = fourth = splat(0.0)
        for entry in range(length):
            slot = moves.listed[entry]
            cost, chunk = splat(moves.slot_costs[slot]), 4 * (slot * moves.counts[HOLDER_WORDS] + word)
            first = add_where(first, holders, chunk, cost)
            second = add_where(second, holders, chunk + 1, cost)
            third = add_where(third, holders, chunk + 2, cost)
            fourth = add_where(fourth, holders, chunk + 3, cost)
        store(out, 64 * word, first)
        store(out, 64 * word + LANES, second)
        store(out, 64 * word + 2 * LANES, third)
        store(out, 64 * word + 3 * LANES, fourth)


@inlined
def measure_overlaps(moves: Pool, move: int) -> int:
    """Fills `overlaps` and `listed` for a move. Two moves together cost the sum of theirs less twice their overlap."""
    length = list_slots(moves, move)
    sum_held(moves, length, moves.holders, moves.counts[HOLDER_WORDS], moves.overlaps)
    return length


@inlined
def combine(moves: Pool, move: int, other: int) -> None:
    """Replaces a move by its sum with another. The caller mends its cost."""
    words, holder_words = moves.counts[MOVE_WORDS], moves.counts[HOLDER_WORDS]
    for index in range(words):
        word = moves.bits[other * words + index]
        moves.bits[move * words + index] ^= word
        while word:
            moves.holders[(64 * index + lowest_bit(word)) * holder_words + (move >> 6)] ^= 1 << (move & 63)
            word &= word - 1
    moves.labels[move] ^= moves.labels[other]


@routine
def make_move(moves: Pool, move: int, error: Pointer) -> None:
    """Changes the error, and with it the cost of every move that shares a slot."""
    holder_words = moves.counts[HOLDER_WORDS]
    for entry in range(measure_overlaps(moves, move)):
        slot = moves.listed[entry]
        moves.slot_costs[slot] = -moves.slot_costs[slot]
        toggle(error, moves.slot_columns[slot])
        for word in range(holder_words):
            moves.unsettled[word] |= moves.holders[slot * holder_words + word]
    for at in range(0, moves.counts[MOVES], LANES):
        store(moves.costs, at, load(moves.costs, at) - 2.0 * load(moves.overlaps, at))


@inlined
def _place_of_least(values: Pointer, least: float) -> int:
    at = 0
    while below(least, load(values, at)) == (1 << LANES) - 1:
        at += LANES
    return at + lowest_bit(~below(least, load(values, at)))


@routine
def shorten(moves: Pool, error: Pointer) -> None:
    """Makes every move that lowers the weight, and adds cheaper moves to others wherever that lowers their cost.

    Long moves that share a tail would be counted many times over in a class's sum.
    """
    count, words, move = moves.counts[MOVES], moves.counts[HOLDER_WORDS], -1
    descending, word = True, 0
    for _ in range(_STEPS_A_MOVE * count):
        if descending:
            costs = splat(0.0)
            for at in range(0, count, LANES):
                costs = minimum(costs, load(moves.costs, at))
            descending = below(costs, 0.0) != 0
            if descending:
                make_move(moves, _place_of_least(moves.costs, lane_min(costs)), error)
                continue
        if move < 0:
            for _ in range(words):
                word = word if moves.unsettled[word] else (word + 1) % words
            if not moves.unsettled[word]:
                break
            move = 64 * word + lowest_bit(moves.unsettled[word])
        measure_overlaps(moves, move)
        moves.overlaps[move] = -NEVER
        own, gains = splat(moves.costs[move]), splat(0.0)
        for at in range(0, count, LANES):
            other, shared = load(moves.costs, at), 2.0 * load(moves.overlaps, at)
            dearer = below(own, other)
            gain = where(dearer, 0.0, other - shared)
            store(moves.overlaps, at, gain)
            gains = minimum(gains, gain)
            moves.unsettled[at >> 6] |= (dearer & below(own, shared)) << (at & 63)
        if below(gains, -COST_STEP / 2):
            best = lane_min(gains)
            combine(moves, move, _place_of_least(moves.overlaps, best))
            moves.costs[move] += best
            descending = moves.costs[move] < 0
        else:
            moves.unsettled[move >> 6] &= ~(1 << (move & 63))
            move = -1
