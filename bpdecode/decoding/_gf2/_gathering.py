"""Fills the pool of moves from an elimination."""

from bpdecode._native import (
    LANES,
    WORDS,
    Floats,
    Indices,
    Words,
    add_where,
    inlined,
    lane_sum,
    load,
    lowest_bit,
    nonzero_words,
    routine,
    shifted,
    splat,
    store,
)
from bpdecode.decoding._gf2._bits import has, list_bits, toggle
from bpdecode.decoding._gf2._elimination import reduce_column
from bpdecode.decoding._gf2._hashing import MIXER, clear_table, place_of
from bpdecode.decoding._gf2._moves import BATCH, SLOTS_A_SPARE, Pool
from bpdecode.decoding._gf2._sorting import INDEX_MASK, move_least_to_front, sort_key
from bpdecode.decoding._model import NEVER

_FEW_WORDS = 6


@inlined
def signed_cost(costs: Floats, error: Words, column: int) -> float:
    """What toggling a column adds to the error's cost."""
    return -costs[column] if has(error, column) else costs[column]


@inlined
def _new_slot(moves: Pool, slot: int, column: int, cost: float) -> None:
    moves.slot_of[column], moves.slot_columns[slot], moves.slot_costs[slot] = slot, column, cost


@inlined
def _pivot_cost(moves: Pool, bits: Words, words: int) -> float:
    low, high = splat(0.0), splat(0.0)
    for block in range(0, words, WORDS):
        # A move is short, so in a long tile most of its words are empty. In a short one, skipping them costs more.
        live = nonzero_words(load(bits, block)) if words > _FEW_WORDS else (1 << words) - 1
        while live:
            chunk, live = 4 * (block + lowest_bit(live)), live & (live - 1)
            costs = shifted(moves.slot_costs, LANES * chunk)
            low = add_where(low, bits, chunk, load(costs, 0))
            high = add_where(high, bits, chunk + 1, load(costs, LANES))
            low = add_where(low, bits, chunk + 2, load(costs, 2 * LANES))
            high = add_where(high, bits, chunk + 3, load(costs, 3 * LANES))
    return lane_sum(low + high)


@inlined
def _cost_free_columns(moves: Pool, costs: Floats, error: Words, keyed: bool) -> None:
    """Finds the cost of each free column's move, and if asked, a key for its columns outside the error."""
    basis = moves.basis
    free, words, stride = basis.num_free, (basis.height + 63) >> 6, basis.stride
    for first in range(0, free, BATCH):  # reading a vector's bits just after it is written would stall
        last = min(first + BATCH, free)
        for index in range(first, last):
            reduce_column(basis, basis.free[index], shifted(moves.batch, (index - first) * stride))
        for index in range(first, last):
            cost = _pivot_cost(moves, shifted(moves.batch, (index - first) * stride), words)
            moves.free_costs[index] = cost + signed_cost(costs, error, basis.free[index])
            moves.partners[index] = moves.free_slots[index] = -1
        for index in range(first, last if keyed else first):
            key, bits = basis.free_labels[index] + 1, shifted(moves.batch, (index - first) * stride)
            for word in range(words):
                key = (key ^ (key >> 29)) * MIXER + (bits[word] & ~moves.held[word])
            moves.free_keys[index] = key


@routine
def _pair_up(moves: Pool, costs: Floats, error: Words) -> None:
    """Gives free columns the partners that make their moves cheapest, among those that keep the class.

    Two that differ only on the error's own columns make a short move together, however long each is alone. One that
    changes the class needs a partner, if only the cheapest with its label. Partners are cheaper, so there is no cycle.
    """
    basis = moves.basis
    free, words = basis.num_free, (basis.height + 63) >> 6
    mask = clear_table(moves.table, 2 * free)
    for index in range(free):
        label = basis.free_labels[index]
        for kind in range(2 if label else 1):
            place = place_of(moves.table, mask, label if kind else moves.free_keys[index])
            best = moves.table.values[place]
            if best < 0 or moves.free_costs[index] < moves.free_costs[best]:
                moves.table.values[place] = index
    for index in range(free):
        label = basis.free_labels[index]
        partner = moves.table.values[place_of(moves.table, mask, moves.free_keys[index])]
        if label:
            moves.free_costs[index] = NEVER
            if partner == index:
                partner = moves.table.values[place_of(moves.table, mask, label)]
        if partner != index:
            reduce_column(basis, basis.free[index], basis.reduced)
            reduce_column(basis, basis.free[partner], moves.other)
            for block in range(0, words, WORDS):
                store(moves.other, block, load(moves.other, block) ^ load(basis.reduced, block))
            cost = _pivot_cost(moves, moves.other, words)
            cost += signed_cost(costs, error, basis.free[index]) + signed_cost(costs, error, basis.free[partner])
            if cost < moves.free_costs[index]:
                moves.free_costs[index], moves.partners[index] = cost, partner


@routine
def gather(moves: Pool, costs: Floats, error: Words, plain: int, labelled: int) -> None:
    """Fills the pool with the `plain` cheapest moves that keep the class, and the `labelled` cheapest that change it.

    Each free column gives one move, with the pivots that cancel it.
    """
    basis, spare = moves.basis, moves.spare
    rows, free = basis.height, basis.num_free
    words = (rows + 63) >> 6
    for word in range(words):
        moves.held[word] = 0
    for row in range(64 * words):
        column = basis.pivot_of[row] if row < rows else -1
        if column < 0:
            moves.slot_columns[row], moves.slot_costs[row] = -1, 0.0
        else:
            _new_slot(moves, row, column, signed_cost(costs, error, column))
        moves.held[row >> 6] |= int(moves.slot_costs[row] < 0) << (row & 63)
    _cost_free_columns(moves, costs, error, not labelled)
    if not labelled:
        _pair_up(moves, costs, error)
    count = 0
    for changes in range(2 if labelled else 1):
        keys, found = shifted(moves.keys, count), 0
        for index in range(free):
            keys[found] = sort_key(moves.free_costs[index], index)
            found += (basis.free_labels[index] != 0) == changes if labelled else moves.free_costs[index] < NEVER
        count += move_least_to_front(keys, found, min(labelled if changes else plain, moves.capacity - spare - count))
    _write_moves(moves, costs, error, count)


@inlined
def _write_moves(moves: Pool, costs: Floats, error: Words, count: int) -> None:
    """Makes the pool of the free columns that the first `count` keys name."""
    basis, slots, words = moves.basis, moves.basis.height, (moves.basis.height + 63) >> 6
    move_words = (slots + 2 * count + SLOTS_A_SPARE * moves.spare + 63) >> 6
    holder_words = (count + moves.spare + 63) >> 6
    for word in range(64 * move_words * holder_words):
        moves.holders[word] = 0
    for move in range(count):
        index, bits = moves.keys[move] & INDEX_MASK, shifted(moves.bits, move * move_words)
        moves.costs[move], moves.labels[move] = moves.free_costs[index], 0
        for word in range(move_words):
            bits[word] = 0
        for side in range(1 if moves.partners[index] < 0 else 2):
            index = moves.partners[index] if side else index
            column = basis.free[index]
            if moves.free_slots[index] < 0:
                moves.free_slots[index] = slots
                _new_slot(moves, slots, column, signed_cost(costs, error, column))
                slots += 1
            reduce_column(basis, column, basis.reduced)
            for word in range(words):
                bits[word] ^= basis.reduced[word]
            toggle(bits, moves.free_slots[index])
            moves.labels[move] ^= basis.free_labels[index]
        for entry in range(list_bits(bits, 0, move_words, moves.listed)):
            moves.holders[moves.listed[entry] * holder_words + (move >> 6)] ^= 1 << (move & 63)
    for move in range(count, 64 * holder_words):
        moves.costs[move] = NEVER
    for word in range(holder_words):
        moves.unsettled[word] = -1 if count >= 64 * word + 64 else (1 << max(count - 64 * word, 0)) - 1
    moves.size, moves.num_slots = count, slots
    moves.move_words, moves.holder_words = move_words, holder_words


@routine
def add_move(moves: Pool, costs: Floats, error: Words, listed: Indices, length: int) -> None:
    """Adds the move that these columns make, if there is room. It must keep the class."""
    move, slots = moves.size, moves.num_slots
    words, holder_words = moves.move_words, moves.holder_words
    if move == 64 * holder_words or not 0 < length <= 64 * words - slots:
        return
    bits = shifted(moves.bits, move * words)
    for word in range(words):
        bits[word] = 0
    moves.costs[move], moves.labels[move] = 0.0, 0
    for index in range(length):
        column = listed[index]
        slot = moves.slot_of[column]
        if slot >= slots or moves.slot_columns[slot] != column:
            slot = slots
            _new_slot(moves, slot, column, signed_cost(costs, error, column))
            slots += 1
        toggle(bits, slot)
        moves.holders[slot * holder_words + (move >> 6)] ^= 1 << (move & 63)
        moves.costs[move] += moves.slot_costs[slot]
    toggle(moves.unsettled, move)
    moves.size, moves.num_slots = move + 1, slots
