"""A pool of cheap moves: sets of columns that change an error and leave its syndrome alone.

The pool numbers the columns that it uses as slots: the pivots by their rows, then the free columns. A slot's cost is
negative where the error holds its column, so a move's cost is the sum of its slots'.
"""

import numpy as np

from bpdecode._native import (
    LANES,
    Floats,
    Record,
    Words,
    add_where,
    aligned_zeros,
    below,
    counter,
    inlined,
    lane_min,
    load,
    lowest_bit,
    minimum,
    routine,
    shifted,
    splat,
    store,
    where,
)
from bpdecode.decoding._gf2._bits import list_bits, toggle
from bpdecode.decoding._gf2._elimination import Basis
from bpdecode.decoding._gf2._hashing import Table
from bpdecode.decoding._model import COST_STEP, NEVER

_MOST_MOVES = 2048
_STEPS_A_MOVE = 64  # far more than is needed, unless costs are too large for float32 to add exactly
SLOTS_A_SPARE = 8
BATCH = 32


class Pool(Record):
    """The moves of one elimination, with room for `spare` more from elsewhere.

    `gather` and `add_move` stop at `capacity` moves. A gathered move brings at most two free columns, and `add_move`
    checks for room, which bounds the slots.
    """

    def __init__(self, basis: Basis, spare: int = 0) -> None:
        columns, stride = basis.columns.size, len(basis.target)
        capacity = -(-(min(_MOST_MOVES, columns + 1) + spare) // 64) * 64
        slots = basis.capacity + 2 * capacity + SLOTS_A_SPARE * spare + 64
        self.basis, self.capacity, self.spare = basis, capacity, spare
        self.size, self.num_slots = counter(), counter()
        self.move_words, self.holder_words = counter(), counter()  # in a row of `bits`, and of `holders`
        self.bits = np.zeros(capacity * (slots // 64 + 1), np.int64)  # each move's slots
        self.holders = np.zeros(slots * (capacity // 64), np.int64)  # each slot's moves
        self.unsettled = np.zeros(capacity // 64, np.int64)  # the moves that may yet be shortened
        self.costs = aligned_zeros(capacity, np.float32)
        self.labels = np.zeros(capacity, np.int64)
        self.slot_costs = aligned_zeros(slots, np.float32)
        self.slot_columns = np.zeros(slots, np.int32)
        self.slot_of = np.zeros(columns, np.int32)  # each column's slot, wherever `slot_columns` agrees
        self.overlaps = aligned_zeros(capacity, np.float32)  # the cost that each move shares with the last measured
        self.listed = np.zeros(slots, np.int32)  # that move's slots

        # For `gather`, by row and by free column.
        self.held = aligned_zeros(stride, np.int64)  # the rows whose pivots the error holds
        self.other = aligned_zeros(stride, np.int64)
        self.batch = aligned_zeros(BATCH * stride, np.int64)  # of reduced columns
        self.free_costs = np.zeros(columns, np.float32)
        self.free_keys = np.zeros(columns, np.int64)
        self.partners = np.zeros(columns, np.int32)
        self.free_slots = np.zeros(columns, np.int32)
        self.keys = np.zeros(capacity + columns + 1, np.int64)  # the moves chosen so far, and then every free column
        self.table = Table(2 * columns)  # a key and a label for each


@inlined
def list_slots(moves: Pool, move: int) -> int:
    """Writes a move's slots to `listed`, and returns how many there are."""
    words = moves.move_words
    return list_bits(shifted(moves.bits, move * words), 0, words, moves.listed)


@inlined
def sum_held(moves: Pool, length: int, holders: Words, words: int, out: Floats) -> None:
    """For each move in the first `words` of `holders`, sums the costs of those `listed` slots that it holds."""
    for word in range(words):
        first = second = third = fourth = splat(0.0)
        for entry in range(length):
            slot = moves.listed[entry]
            cost, chunk = splat(moves.slot_costs[slot]), 4 * (slot * moves.holder_words + word)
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
    sum_held(moves, length, moves.holders, moves.holder_words, moves.overlaps)
    return length


@inlined
def combine(moves: Pool, move: int, other: int) -> None:
    """Replaces a move by its sum with another. The caller mends its cost."""
    words, holder_words = moves.move_words, moves.holder_words
    for index in range(words):
        word = moves.bits[other * words + index]
        moves.bits[move * words + index] ^= word
        while word:
            moves.holders[(64 * index + lowest_bit(word)) * holder_words + (move >> 6)] ^= 1 << (move & 63)
            word &= word - 1
    moves.labels[move] ^= moves.labels[other]


@routine
def make_move(moves: Pool, move: int, error: Words) -> None:
    """Changes the error, and with it the cost of every move that shares a slot."""
    holder_words = moves.holder_words
    for entry in range(measure_overlaps(moves, move)):
        slot = moves.listed[entry]
        moves.slot_costs[slot] = -moves.slot_costs[slot]
        toggle(error, moves.slot_columns[slot])
        for word in range(holder_words):
            moves.unsettled[word] |= moves.holders[slot * holder_words + word]
    for at in range(0, moves.size, LANES):
        store(moves.costs, at, load(moves.costs, at) - 2.0 * load(moves.overlaps, at))


@inlined
def _place_of_least(values: Floats, least: float) -> int:
    """The first value that is no more than `least`, which must be one of them."""
    at = 0
    while below(least, load(values, at)) == (1 << LANES) - 1:
        at += LANES
    return at + lowest_bit(~below(least, load(values, at)))


@routine
def shorten(moves: Pool, error: Words) -> None:
    """Makes every move that lowers the weight, and adds cheaper moves to others wherever that lowers their cost.

    Long moves that share a tail would be counted many times over in a class's sum.
    """
    count, words, move = moves.size, moves.holder_words, -1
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


@inlined
def toggle_move(moves: Pool, move: int, error: Words) -> None:
    """Changes an error, and leaves the pool's costs alone."""
    for entry in range(list_slots(moves, move)):
        toggle(error, moves.slot_columns[moves.listed[entry]])
