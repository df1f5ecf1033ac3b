"""The window in hand, for the shot in hand: the columns that may change, and the syndrome that they must give."""

import numpy as np

from bpdecode._native import LANES, Floats, Indices, Record, Words, aligned_zeros, counter, inlined
from bpdecode.decoding._gf2 import copy, has, toggle
from bpdecode.decoding._model import NEVER, Columns, Windows


class ActiveWindow(Record):
    """Bit sets of columns are valid only from `first_word` to `last_word`, here and in all that is found in it."""

    def __init__(self, columns: Columns, windows: Windows) -> None:
        self.model, self.windows = columns, windows
        self.number, self.first_word, self.last_word = counter(), counter(), counter()
        self.width, self.columns = counter(), np.zeros(columns.size, np.int32)  # those that can happen
        self.height, self.detectors = counter(), np.zeros(columns.num_detectors, np.int32)
        self.events, self.syndrome = counter(), np.zeros(columns.num_detectors, np.uint8)  # of the error within it
        self.fired = np.zeros(columns.num_detectors + 1, np.int32)  # the same as BP's masks
        self.outside = np.zeros(columns.words, np.int64)  # the error's other columns
        self.best_ranks = aligned_zeros(LANES * columns.size, np.uint8)  # in lane 0: the best mean of any ensemble


@inlined
def activate(
    window: ActiveWindow,
    number: int,
    columns: Indices,
    count: int,
    own: Indices,
    height: int,
    costs: Floats,
    error: Words,
) -> None:
    """Takes these ascending columns of a window, and the detectors that they flip."""
    (start, detectors), first, last = window.model.detectors, 0, 0
    if count:
        first, last = columns[0] >> 6, (columns[count - 1] >> 6) + 1
    copy(error, window.outside, first, last)
    for row in range(height):
        detector = window.detectors[row] = own[row]
        window.syndrome[detector] = window.fired[detector] = 0
    width = events = 0
    for index in range(count):
        column = window.columns[width] = columns[index]
        width += costs[column] < NEVER
        if has(error, column):
            toggle(window.outside, column)
            for entry in range(start[column], start[column + 1]):
                events += -1 if window.syndrome[detectors[entry]] else 1
                window.syndrome[detectors[entry]] ^= 1
                window.fired[detectors[entry]] ^= (1 << LANES) - 1
    window.number, window.first_word, window.last_word = number, first, last
    window.width, window.height, window.events = width, height, events
