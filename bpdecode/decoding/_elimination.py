"""Gauss-Jordan elimination over GF(2), a column at a time.

Each detector has a row, and a pivot column takes the number of its row. A row holds its own unit vector, written as a
sum of pivot columns and of rows that are still open. A column is reduced by adding up its detectors' rows.

Most columns depend on earlier ones. A hash of each row's open part shows that with no vector to add up.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, aligned_zeros, shifted
from bpdecode._simd import WORDS, load, lowest_bit, no_bits, nonzero_words, prefetch, store
from bpdecode.decoding._bits import has, toggle
from bpdecode.decoding._columns import QUAD, Columns, random_words

ROWS, FREE, STRIDE = range(3)
_AHEAD = 6  # columns to prefetch


class Basis(NamedTuple):
    """An elimination in progress. After the last detector comes one that pads the columns, whose row is zero."""

    capacity: int  # in rows
    counts: Pointer  # ROWS, FREE columns, words a row
    offset_of: Pointer  # where each detector's row starts
    hashes: Pointer  # by detector: the sum of `open_hashes` over its row's open part
    labels: Pointer  # by detector: the label of its row's pivot columns
    detector_of: Pointer
    pivot_of: Pointer  # each row's column, or -1 while it is open
    rows: Pointer
    holders: Pointer  # for each open row, the rows that hold it
    crowds: Pointer  # about how many those are
    open_hashes: Pointer
    open_rows: Pointer
    listed: Pointer
    target: Pointer  # the syndrome, reduced
    reduced: Pointer  # the last column reduced
    free: Pointer  # the columns that depend on earlier ones
    free_labels: Pointer  # the label of each with the pivots that cancel it


def basis(columns: Columns, capacity: int) -> Basis:
    stride, detectors = WORDS * (capacity // (64 * WORDS) + 1), columns.num_detectors + 1
    return Basis(
        capacity=capacity,
        counts=np.zeros(3, np.int64),
        offset_of=np.zeros(detectors, np.int64),
        hashes=np.zeros(detectors, np.int64),
        labels=np.zeros(detectors, np.int64),
        detector_of=np.zeros(capacity, np.int32),
        pivot_of=np.zeros(capacity, np.int32),
        rows=aligned_zeros((capacity + 1) * stride, np.int64),
        holders=aligned_zeros(capacity * stride, np.int64),
        crowds=np.zeros(capacity, np.int64),
        open_hashes=random_words(capacity, 2),
        open_rows=aligned_zeros(stride, np.int64),
        listed=np.zeros(capacity, np.int32),
        target=aligned_zeros(stride, np.int64),
        reduced=aligned_zeros(stride, np.int64),
        free=np.zeros(columns.size, np.int32),
        free_labels=np.zeros(columns.size, np.int64),
    )


@routine
def restart(state: Basis, columns: Columns, detectors: Pointer, count: int, syndrome: Pointer) -> None:
    """Starts afresh, for columns that lie within these detectors."""
    stride = WORDS * (count // (64 * WORDS) + 1)
    state.counts[ROWS], state.counts[FREE], state.counts[STRIDE] = count, 0, stride
    state.offset_of[columns.num_detectors] = count * stride
    for block in range(0, stride, WORDS):
        store(state.open_rows, block, no_bits())
        store(state.target, block, no_bits())
        store(state.rows, count * stride + block, no_bits())
    for at in range(0, count * stride, WORDS):
        store(state.rows, at, no_bits())
        store(state.holders, at, no_bits())
    for row in range(count):
        detector, word, bit = detectors[row], row >> 6, 1 << (row & 63)
        state.offset_of[detector], state.hashes[detector], state.labels[detector] = (
            row * stride,
            state.open_hashes[row],
            0,
        )
        state.detector_of[row], state.pivot_of[row], state.crowds[row] = detector, -1, 1
        state.rows[row * stride + word] = state.holders[row * stride + word] = bit
        state.open_rows[word] |= bit
        state.target[word] |= bit if syndrome[detector] else 0


@inlined
def _add_quad(state: Basis, quad: Pointer, block: int) -> Pointer:
    rows, offsets = shifted(state.rows, block), state.offset_of
    first = load(rows, offsets[quad[0]]) ^ load(rows, offsets[quad[1]])
    return first ^ load(rows, offsets[quad[2]]) ^ load(rows, offsets[quad[3]])


@inlined
def reduce_column(state: Basis, columns: Columns, column: int, out: Pointer) -> None:
    """Writes the rows that add up to a column."""
    start, detectors = columns.padded
    block, begin, end = 0, start[column], start[column + 1]
    while block < state.counts[STRIDE]:
        total, entry = _add_quad(state, shifted(detectors, begin), block), begin + QUAD
        while entry < end:
            total = total ^ _add_quad(state, shifted(detectors, entry), block)
            entry += QUAD
        store(out, block, total)
        block += WORDS


@inlined
def _add(source: Pointer, target: Pointer, stride: int) -> None:
    store(target, 0, load(target, 0) ^ load(source, 0))
    for block in range(WORDS, stride, WORDS):
        store(target, block, load(target, block) ^ load(source, block))


@inlined
def _choose_row(state: Basis) -> tuple[int, int]:
    """Lists the open rows of the reduced column. Returns the one that the fewest rows hold, and how many are listed."""
    count, best = 0, (1 << 63) - 1
    for block in range(0, state.counts[STRIDE], WORDS):
        words = nonzero_words(load(state.reduced, block) & load(state.open_rows, block))
        while words:
            index, words = block + lowest_bit(words), words & (words - 1)
            word = state.reduced[index] & state.open_rows[index]
            while word:
                row, word = 64 * index + lowest_bit(word), word & (word - 1)
                state.listed[count], best = row, min(best, state.crowds[row] << 32 | row)
                count += 1
    return best & 0xFFFFFFFF, count


@inlined
def _pivot(state: Basis, columns: Columns, column: int, open_hash: int, label: int) -> None:
    """Gives a row to a column that does not depend on the earlier ones."""
    reduce_column(state, columns, column, state.reduced)
    (pivot, count), stride = _choose_row(state), state.counts[STRIDE]
    state.pivot_of[pivot], crowd, holders = column, state.crowds[pivot], shifted(state.holders, pivot * stride)
    toggle(state.open_rows, pivot)
    toggle(state.reduced, pivot)
    for block in range(0, stride, WORDS):
        held = load(holders, block)
        words = nonzero_words(held)
        while words:
            index, words = block + lowest_bit(words), words & (words - 1)
            word = holders[index]
            while word:
                row, word = 64 * index + lowest_bit(word), word & (word - 1)
                _add(state.reduced, shifted(state.rows, row * stride), stride)
                state.hashes[state.detector_of[row]] ^= open_hash
                state.labels[state.detector_of[row]] ^= label
        for index in range(count):  # this clears the pivot's own holders too
            at = state.listed[index] * stride + block
            store(state.holders, at, load(state.holders, at) ^ held)
    for index in range(count):
        state.crowds[state.listed[index]] = min(state.crowds[state.listed[index]] + crowd, 1 << 30)
    if has(state.target, pivot):
        _add(state.reduced, state.target, stride)


@routine
def extend(state: Basis, columns: Columns, order: Pointer, first: int, last: int) -> bool:
    """Takes in `order[first:last]`. Returns whether the columns taken so far explain the syndrome."""
    (start, detectors), hashes, labels, free = columns.padded, state.hashes, state.labels, state.counts[FREE]
    for index in range(first, last):
        column, soon = order[index], order[min(index + _AHEAD, last - 1)]
        prefetch(start, order[min(index + 2 * _AHEAD, last - 1)])
        prefetch(detectors, start[soon])
        prefetch(columns.labels, soon)
        open_hash, label, entry = 0, columns.labels[column], start[column]
        while entry < start[column + 1]:
            quad = shifted(detectors, entry)
            open_hash ^= hashes[quad[0]] ^ hashes[quad[1]] ^ hashes[quad[2]] ^ hashes[quad[3]]
            label ^= labels[quad[0]] ^ labels[quad[1]] ^ labels[quad[2]] ^ labels[quad[3]]
            entry += QUAD
        if open_hash:
            _pivot(state, columns, column, open_hash, label)
        else:
            state.free[free], state.free_labels[free] = column, label
            free += 1
    state.counts[FREE], unexplained = free, 0
    for word in range((state.counts[ROWS] + 63) >> 6):
        unexplained |= state.target[word] & state.open_rows[word]
    return unexplained == 0


@routine
def toggle_pivots(state: Basis, rows: Pointer, error: Pointer) -> None:
    """Toggles in `error` the pivot columns of these rows. Those of `target` explain the syndrome."""
    for index in range((state.counts[ROWS] + 63) >> 6):
        word = rows[index]
        while word:
            toggle(error, state.pivot_of[64 * index + lowest_bit(word)])
            word &= word - 1
