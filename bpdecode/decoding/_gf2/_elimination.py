"""Gauss-Jordan elimination over GF(2), a column at a time.

Each detector has a row, and a pivot column takes the number of its row. A row holds its own unit vector, written as a
sum of pivot columns and of rows that are still open. A column is reduced by adding up its detectors' rows.

Most columns depend on earlier ones. A hash of each row's open part shows that with no vector to add up.
"""

import numpy as np

from bpdecode._dem import random_words
from bpdecode._native import (
    WORDS,
    Bytes,
    Indices,
    Record,
    Vector,
    Words,
    aligned_zeros,
    counter,
    inlined,
    load,
    lowest_bit,
    no_bits,
    nonzero_words,
    prefetch,
    routine,
    shifted,
    store,
)
from bpdecode.decoding._gf2._bits import has, toggle
from bpdecode.decoding._model import QUAD, Columns

_AHEAD = 6  # columns to prefetch
_MOST_CROWD = 1 << 30  # so that a row's key, its crowd above its number, stays under _NO_KEY
_NO_KEY = (1 << 63) - 1


class Basis(Record):
    """An elimination of at most `capacity` rows, which callers check, that takes each column at most once.

    After the last detector comes one that pads the columns, whose row is zero.
    """

    def __init__(self, columns: Columns, capacity: int) -> None:
        self.columns, self.capacity = columns, capacity
        self.height, self.num_free, self.stride = counter(), counter(), counter()  # the last is the words in a row
        stride, detectors = WORDS * (capacity // (64 * WORDS) + 1), columns.num_detectors + 1
        self.offset_of = np.zeros(detectors, np.int64)  # where each detector's row starts
        self.hashes = np.zeros(detectors, np.int64)  # the sum of `open_hashes` over the open part of its row
        self.labels = np.zeros(detectors, np.int64)  # the label of its row's pivot columns
        self.detector_of = np.zeros(capacity, np.int32)
        self.pivot_of = np.zeros(capacity, np.int32)  # each row's column, or -1 while it is open
        self.rows = aligned_zeros((capacity + 1) * stride, np.int64)
        self.holders = aligned_zeros(capacity * stride, np.int64)  # for each open row, the rows that hold it
        self.crowds = np.zeros(capacity, np.int64)  # about how many those are
        self.open_hashes = random_words(capacity, 2)
        self.open_rows = aligned_zeros(stride, np.int64)
        self.listed = np.zeros(capacity, np.int32)
        self.target = aligned_zeros(stride, np.int64)  # the syndrome, reduced
        self.reduced = aligned_zeros(stride, np.int64)  # the last column reduced
        self.free = np.zeros(columns.size, np.int32)  # the columns that depend on earlier ones
        self.free_labels = np.zeros(columns.size, np.int64)  # the label of each with the pivots that cancel it


@routine
def restart(basis: Basis, detectors: Indices, count: int, syndrome: Bytes) -> None:
    """Starts afresh, for columns that lie within these detectors."""
    stride = WORDS * (count // (64 * WORDS) + 1)
    basis.height, basis.num_free, basis.stride = count, 0, stride
    basis.offset_of[basis.columns.num_detectors] = count * stride
    for block in range(0, stride, WORDS):
        store(basis.open_rows, block, no_bits())
        store(basis.target, block, no_bits())
        store(basis.rows, count * stride + block, no_bits())
    for at in range(0, count * stride, WORDS):
        store(basis.rows, at, no_bits())
        store(basis.holders, at, no_bits())
    for row in range(count):
        detector, word, bit = detectors[row], row >> 6, 1 << (row & 63)
        basis.offset_of[detector] = row * stride
        basis.hashes[detector], basis.labels[detector] = basis.open_hashes[row], 0
        basis.detector_of[row], basis.pivot_of[row], basis.crowds[row] = detector, -1, 1
        basis.rows[row * stride + word] = basis.holders[row * stride + word] = bit
        basis.open_rows[word] |= bit
        basis.target[word] |= bit if syndrome[detector] else 0


@inlined
def _add_quad(basis: Basis, quad: Indices, block: int) -> Vector:
    rows, offsets = shifted(basis.rows, block), basis.offset_of
    first = load(rows, offsets[quad[0]]) ^ load(rows, offsets[quad[1]])
    return first ^ load(rows, offsets[quad[2]]) ^ load(rows, offsets[quad[3]])


@inlined
def reduce_column(basis: Basis, column: int, out: Words) -> None:
    """Writes the rows that add up to a column."""
    start, detectors = basis.columns.padded
    block, begin, end = 0, start[column], start[column + 1]
    while block < basis.stride:
        total, entry = _add_quad(basis, shifted(detectors, begin), block), begin + QUAD
        while entry < end:
            total = total ^ _add_quad(basis, shifted(detectors, entry), block)
            entry += QUAD
        store(out, block, total)
        block += WORDS


@inlined
def _add(source: Words, target: Words, stride: int) -> None:
    store(target, 0, load(target, 0) ^ load(source, 0))
    for block in range(WORDS, stride, WORDS):
        store(target, block, load(target, block) ^ load(source, block))


@inlined
def _choose_row(basis: Basis) -> tuple[int, int]:
    """Lists the open rows of the reduced column. Returns the one that the fewest rows hold, and how many are listed."""
    count, best = 0, _NO_KEY
    for block in range(0, basis.stride, WORDS):
        words = nonzero_words(load(basis.reduced, block) & load(basis.open_rows, block))
        while words:
            index, words = block + lowest_bit(words), words & (words - 1)
            word = basis.reduced[index] & basis.open_rows[index]
            while word:
                row, word = 64 * index + lowest_bit(word), word & (word - 1)
                basis.listed[count], best = row, min(best, basis.crowds[row] << 32 | row)
                count += 1
    return best & 0xFFFFFFFF, count


@inlined
def _pivot(basis: Basis, column: int, open_hash: int, label: int) -> None:
    """Gives a row to a column that does not depend on the earlier ones."""
    reduce_column(basis, column, basis.reduced)
    (pivot, count), stride = _choose_row(basis), basis.stride
    basis.pivot_of[pivot], crowd, holders = column, basis.crowds[pivot], shifted(basis.holders, pivot * stride)
    toggle(basis.open_rows, pivot)
    toggle(basis.reduced, pivot)
    for block in range(0, stride, WORDS):
        held = load(holders, block)
        words = nonzero_words(held)
        while words:
            index, words = block + lowest_bit(words), words & (words - 1)
            word = holders[index]
            while word:
                row, word = 64 * index + lowest_bit(word), word & (word - 1)
                _add(basis.reduced, shifted(basis.rows, row * stride), stride)
                basis.hashes[basis.detector_of[row]] ^= open_hash
                basis.labels[basis.detector_of[row]] ^= label
        for index in range(count):  # this clears the pivot's own holders too
            at = basis.listed[index] * stride + block
            store(basis.holders, at, load(basis.holders, at) ^ held)
    for index in range(count):
        basis.crowds[basis.listed[index]] = min(basis.crowds[basis.listed[index]] + crowd, _MOST_CROWD)
    if has(basis.target, pivot):
        _add(basis.reduced, basis.target, stride)


@routine
def extend(basis: Basis, order: Indices, first: int, last: int) -> bool:
    """Takes in `order[first:last]`. Returns whether the columns taken so far explain the syndrome."""
    columns = basis.columns
    (start, detectors), hashes, labels, free = columns.padded, basis.hashes, basis.labels, basis.num_free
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
            _pivot(basis, column, open_hash, label)
        else:
            basis.free[free], basis.free_labels[free] = column, label
            free += 1
    basis.num_free, unexplained = free, 0
    for word in range((basis.height + 63) >> 6):
        unexplained |= basis.target[word] & basis.open_rows[word]
    return unexplained == 0


@routine
def toggle_pivots(basis: Basis, rows: Words, error: Words) -> None:
    """Toggles in `error` the pivot columns of these rows. Those of `target` explain the syndrome."""
    for index in range((basis.height + 63) >> 6):
        word = rows[index]
        while word:
            toggle(error, basis.pivot_of[64 * index + lowest_bit(word)])
            word &= word - 1
