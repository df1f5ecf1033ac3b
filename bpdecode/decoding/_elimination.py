"""Gauss-Jordan elimination over GF(2), a column at a time.

Detectors become rows only when a column first touches them, so the work follows the columns taken, not the model.
A pivot column takes the number of its row. Each row holds its own unit vector, written as a sum of pivot columns and
of rows that are still open. A column is reduced by adding up its detectors' rows.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, aligned_zeros
from bpdecode._simd import WORDS, any_bit, load, lowest_bit, no_bits, store
from bpdecode.decoding._bits import has, toggle
from bpdecode.decoding._columns import Columns

ROWS, FREE, STRIDE, UNMET = range(4)


class Basis(NamedTuple):
    """An elimination in progress."""

    capacity: int  # in rows
    counts: Pointer  # ROWS, FREE columns, words a row, fired detectors that no column has touched
    row_of: Pointer  # each detector's row, or -1
    detector_of: Pointer
    pivot_of: Pointer  # each row's column, or -1 while it is open
    rows: Pointer
    row_labels: Pointer  # the label of each row's pivot columns
    open_rows: Pointer
    target: Pointer  # the syndrome, reduced
    reduced: Pointer  # the last column reduced
    free: Pointer  # the columns that depend on earlier ones
    free_labels: Pointer  # the label of each with the pivots that cancel it


def basis(columns: Columns, capacity: int) -> Basis:
    stride = WORDS * (capacity // (64 * WORDS) + 1)
    return Basis(
        capacity,
        np.zeros(4, np.int64),
        np.full(columns.num_detectors, -1, np.int32),
        np.zeros(capacity, np.int32),
        np.zeros(capacity, np.int32),
        aligned_zeros(capacity * stride, np.int64),
        np.zeros(capacity, np.int64),
        aligned_zeros(stride, np.int64),
        aligned_zeros(stride, np.int64),
        aligned_zeros(stride, np.int64),
        np.zeros(columns.size, np.int32),
        np.zeros(columns.size, np.int64),
    )


@routine
def restart(state: Basis, most_rows: int, fired: int) -> None:
    """Starts afresh, for at most `most_rows` detectors of which `fired` have fired."""
    for row in range(state.counts[ROWS]):
        state.row_of[state.detector_of[row]] = -1
    stride = WORDS * (most_rows // (64 * WORDS) + 1)
    state.counts[ROWS], state.counts[FREE], state.counts[STRIDE], state.counts[UNMET] = 0, 0, stride, fired
    for block in range(0, stride, WORDS):
        store(state.open_rows, block, no_bits())
        store(state.target, block, no_bits())


@inlined
def reduce_column(state: Basis, columns: Columns, column: int, out: Pointer) -> None:
    """Writes the rows that add up to a column whose detectors all have one."""
    stride = state.counts[STRIDE]
    for block in range(0, stride, WORDS):
        total = no_bits()
        for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
            total = total ^ load(state.rows, state.row_of[columns.detectors.items[entry]] * stride + block)
        store(out, block, total)


@inlined
def _add(source: Pointer, target: Pointer, offset: int, stride: int) -> None:
    for block in range(0, stride, WORDS):
        store(target, offset + block, load(target, offset + block) ^ load(source, block))


@routine
def extend(state: Basis, columns: Columns, order: Pointer, first: int, last: int, syndrome: Pointer) -> bool:
    """Takes in `order[first:last]`. Returns whether the columns taken so far explain the syndrome."""
    rows, free, stride = state.counts[ROWS], state.counts[FREE], state.counts[STRIDE]
    for index in range(first, last):
        column = order[index]
        label, pivot = columns.labels[column], -1
        for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
            detector = columns.detectors.items[entry]
            if state.row_of[detector] >= 0:
                label ^= state.row_labels[state.row_of[detector]]
                continue
            pivot = rows
            rows += 1
            state.row_of[detector], state.detector_of[pivot] = pivot, detector
            state.pivot_of[pivot], state.row_labels[pivot] = -1, 0
            for block in range(0, stride, WORDS):
                store(state.rows, pivot * stride + block, no_bits())
            state.rows[pivot * stride + (pivot >> 6)] = 1 << (pivot & 63)
            toggle(state.open_rows, pivot)
            if syndrome[detector]:
                toggle(state.target, pivot)
                state.counts[UNMET] -= 1
        reduce_column(state, columns, column, state.reduced)
        holders = pivot  # no other row holds a new one
        if pivot < 0:
            holders = 0
            for block in range(0, stride, WORDS):
                if any_bit(load(state.reduced, block) & load(state.open_rows, block)):
                    for word in range(block, block + WORDS):
                        if state.reduced[word] & state.open_rows[word]:
                            pivot = 64 * word + lowest_bit(state.reduced[word] & state.open_rows[word])
        if pivot < 0:
            state.free[free], state.free_labels[free] = column, label
            free += 1
            continue
        state.pivot_of[pivot] = column
        toggle(state.open_rows, pivot)
        toggle(state.reduced, pivot)
        word, bit = pivot >> 6, 1 << (pivot & 63)
        for row in range(holders, rows):
            if state.rows[row * stride + word] & bit:
                _add(state.reduced, state.rows, row * stride, stride)
                state.row_labels[row] ^= label
        if has(state.target, pivot):
            _add(state.reduced, state.target, 0, stride)
    state.counts[ROWS], state.counts[FREE] = rows, free
    unexplained = state.counts[UNMET]
    for word in range((rows + 63) >> 6):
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
