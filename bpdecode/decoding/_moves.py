"""A pool of cheap moves: sets of columns that change an error and leave its syndrome alone.

The pool numbers the columns that it uses as slots: the pivots by their rows, then the free columns. A slot's cost is
negative where the error holds its column, so a move's cost is the sum of its slots'.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, aligned_zeros, shifted
from bpdecode._simd import LANES, below, lane_min, lane_sum, load, lowest_bit, mask_at, minimum, splat, store, where
from bpdecode.decoding._bits import (
    INDEX_MASK,
    MIXER,
    Table,
    clear_table,
    has,
    list_bits,
    move_least_to_front,
    place_of,
    sort_key,
    table,
    toggle,
    wide,
)
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._elimination import FREE, ROWS, Basis, reduce_column
from bpdecode.decoding._weights import COST_STEP, NEVER

MOVES, SLOTS, MOVE_WORDS, HOLDER_WORDS = range(4)
_STEPS_A_MOVE = 64  # far more than is needed, unless costs are too large for float32 to add exactly
_SLOTS_A_SPARE = 8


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
    free_costs: Pointer
    free_keys: Pointer
    partners: Pointer
    free_slots: Pointer
    keys: Pointer
    table: Table


def pool(state: Basis, size: int, capacity: int, spare: int) -> Pool:
    capacity = -(-(capacity + spare) // 64) * 64
    slots, stride = state.capacity + 2 * capacity + _SLOTS_A_SPARE * spare + 64, len(state.target)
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
        np.zeros(size, np.float32),
        np.zeros(size, np.int64),
        np.zeros(size, np.int32),
        np.zeros(size, np.int32),
        np.zeros(2 * size + capacity, np.int64),
        table(2 * size),
    )


@inlined
def _signed(costs: Pointer, error: Pointer, column: int) -> float:
    return -costs[column] if has(error, column) else costs[column]


@inlined
def _new_slot(moves: Pool, slot: int, column: int, cost: float) -> None:
    moves.slot_of[column], moves.slot_columns[slot], moves.slot_costs[slot] = slot, column, cost


@inlined
def _pivot_cost(moves: Pool, bits: Pointer, words: int) -> float:
    low, high = splat(0.0), splat(0.0)
    for chunk in range(0, 4 * words, 2):
        low = where(mask_at(bits, chunk), low + load(moves.slot_costs, LANES * chunk), low)
        high = where(mask_at(bits, chunk + 1), high + load(moves.slot_costs, LANES * chunk + LANES), high)
    return lane_sum(low + high)


@routine
def _pair_up(moves: Pool, state: Basis, columns: Columns, costs: Pointer, error: Pointer) -> None:
    """Gives free columns the partners that make their moves cheapest, among those that keep the class.

    Two that differ only on the error's own columns make a short move together, however long each is alone. One that
    changes the class needs a partner, if only the cheapest with its label. Partners are cheaper, so there is no cycle.
    """
    free, words = state.counts[FREE], (state.counts[ROWS] + 63) >> 6
    mask = clear_table(moves.table, 2 * free)
    for index in range(free):
        label = state.free_labels[index]
        for kind in range(2 if label else 1):
            place = place_of(moves.table, mask, label if kind else moves.free_keys[index])
            best = moves.table.values[place]
            if best < 0 or moves.free_costs[index] < moves.free_costs[best]:
                moves.table.values[place] = index
    for index in range(free):
        label = state.free_labels[index]
        partner = moves.table.values[place_of(moves.table, mask, moves.free_keys[index])]
        if label:
            moves.free_costs[index] = NEVER
            if partner == index:
                partner = moves.table.values[place_of(moves.table, mask, label)]
        if partner != index:
            reduce_column(state, columns, state.free[index], state.reduced)
            reduce_column(state, columns, state.free[partner], moves.other)
            for word in range(words):
                moves.other[word] ^= state.reduced[word]
            cost = _pivot_cost(moves, moves.other, words)
            cost += _signed(costs, error, state.free[index]) + _signed(costs, error, state.free[partner])
            if cost < moves.free_costs[index]:
                moves.free_costs[index], moves.partners[index] = cost, partner


@routine
def gather(
    moves: Pool, state: Basis, columns: Columns, costs: Pointer, error: Pointer, plain: int, labelled: int, spare: int
) -> None:
    """Fills the pool with the `plain` cheapest moves that keep the class, and the `labelled` cheapest that change it.

    Each free column gives one move, with the pivots that cancel it. Room is left to add `spare` more.
    """
    rows, free = state.counts[ROWS], state.counts[FREE]
    words = (rows + 63) >> 6
    for word in range(words):
        moves.held[word] = 0
    for row in range(64 * words):
        column = state.pivot_of[row] if row < rows else -1
        if column < 0:
            moves.slot_columns[row], moves.slot_costs[row] = -1, 0.0
        else:
            _new_slot(moves, row, column, _signed(costs, error, column))
        moves.held[row >> 6] |= int(moves.slot_costs[row] < 0) << (row & 63)
    for index in range(free):
        column = state.free[index]
        reduce_column(state, columns, column, state.reduced)
        moves.free_costs[index] = _pivot_cost(moves, state.reduced, words) + _signed(costs, error, column)
        moves.partners[index] = moves.free_slots[index] = -1
        if not labelled:
            key = state.free_labels[index] + 1
            for word in range(words):
                key = (key ^ (key >> 29)) * MIXER + (state.reduced[word] & ~moves.held[word])
            moves.free_keys[index] = key
    if not labelled:
        _pair_up(moves, state, columns, costs, error)
    count = 0
    for changes in range(2 if labelled else 1):
        keys, found = shifted(moves.keys, count), 0
        for index in range(free):
            keys[found] = sort_key(moves.free_costs[index], index)
            found += (state.free_labels[index] != 0) == changes if labelled else moves.free_costs[index] < NEVER
        count += move_least_to_front(keys, found, min(labelled if changes else plain, moves.capacity - spare - count))

    slots, move_words, holder_words = (
        rows,
        (rows + 2 * count + _SLOTS_A_SPARE * spare + 63) >> 6,
        (count + spare + 63) >> 6,
    )
    for word in range(64 * move_words * holder_words):
        moves.holders[word] = 0
    for move in range(count):
        index, bits = moves.keys[move] & INDEX_MASK, shifted(moves.bits, move * move_words)
        moves.costs[move], moves.labels[move] = moves.free_costs[index], 0
        for word in range(move_words):
            bits[word] = 0
        for side in range(1 if moves.partners[index] < 0 else 2):
            index = moves.partners[index] if side else index
            column = state.free[index]
            if moves.free_slots[index] < 0:
                moves.free_slots[index] = slots
                _new_slot(moves, slots, column, _signed(costs, error, column))
                slots += 1
            reduce_column(state, columns, column, state.reduced)
            for word in range(words):
                bits[word] ^= state.reduced[word]
            toggle(bits, moves.free_slots[index])
            moves.labels[move] ^= state.free_labels[index]
        for entry in range(list_bits(bits, 0, move_words, moves.listed)):
            moves.holders[moves.listed[entry] * holder_words + (move >> 6)] ^= 1 << (move & 63)
    for move in range(count, 64 * holder_words):
        moves.costs[move] = NEVER
    for word in range(holder_words):
        moves.unsettled[word] = -1 if count >= 64 * word + 64 else (1 << max(count - 64 * word, 0)) - 1
    moves.counts[MOVES], moves.counts[SLOTS] = count, slots
    moves.counts[MOVE_WORDS], moves.counts[HOLDER_WORDS] = move_words, holder_words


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
            first = where(mask_at(holders, chunk), first + cost, first)
            second = where(mask_at(holders, chunk + 1), second + cost, second)
            third = where(mask_at(holders, chunk + 2), third + cost, third)
            fourth = where(mask_at(holders, chunk + 3), fourth + cost, fourth)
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


@routine
def add_move(moves: Pool, costs: Pointer, error: Pointer, listed: Pointer, length: int) -> None:
    """Adds the move that these columns make, if there is room. It must keep the class."""
    move, slots = moves.counts[MOVES], moves.counts[SLOTS]
    words, holder_words = moves.counts[MOVE_WORDS], moves.counts[HOLDER_WORDS]
    if not 0 < length <= 64 * words - slots:
        return
    bits = shifted(moves.bits, move * words)
    for word in range(words):
        bits[word] = 0
    moves.costs[move], moves.labels[move] = 0.0, 0
    for index in range(length):
        column = listed[index]
        slot = wide(moves.slot_of[column])
        if slot >= slots or moves.slot_columns[slot] != column:
            slot = slots
            _new_slot(moves, slot, column, _signed(costs, error, column))
            slots += 1
        toggle(bits, slot)
        moves.holders[slot * holder_words + (move >> 6)] ^= 1 << (move & 63)
        moves.costs[move] += moves.slot_costs[slot]
    toggle(moves.unsettled, move)
    moves.counts[MOVES], moves.counts[SLOTS] = move + 1, slots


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
