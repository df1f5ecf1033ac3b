"""What the sums give: a shot's rivals, which are moves from its lightest error to other classes."""

import numpy as np

from bpdecode._native import Record, Words, counter, inlined, routine, shifted
from bpdecode.decoding._gf2 import list_bits
from bpdecode.decoding._model import Columns
from bpdecode.decoding._search import ActiveWindow

_COLUMNS_A_RIVAL = 32


class Rivals(Record):
    """In the order of their windows. `add_rival` checks for room, and sets `overflowed` if there is none."""

    def __init__(self, columns: Columns, capacity: int) -> None:
        self.capacity, self.column_capacity = capacity, _COLUMNS_A_RIVAL * capacity
        self.size, self.overflowed = counter(), counter()
        self.labels = np.zeros(capacity, np.int64)
        self.log_odds = np.zeros(capacity, np.float64)
        self.log_unseen = np.zeros(capacity, np.float64)  # the log-odds of the classes like it that the search missed
        self.floors = np.zeros(capacity, np.float64)  # the least chance of either value, for each observable it flips
        self.start = np.zeros(capacity + 1, np.int64)
        self.columns = np.zeros(self.column_capacity + columns.size, np.int32)  # a move is listed before it is checked


@inlined
def clear_rivals(rivals: Rivals) -> None:
    rivals.size = rivals.overflowed = 0


@routine
def add_rival(
    rivals: Rivals, window: ActiveWindow, move: Words, label: int, log_odds: float, unseen: float, floor: float
) -> None:
    new, begin = rivals.size, rivals.start[rivals.size]
    end = begin + list_bits(move, window.first_word, window.last_word, shifted(rivals.columns, begin))
    if new == rivals.capacity or end > rivals.column_capacity:
        rivals.overflowed = 1
        return
    rivals.labels[new], rivals.log_odds[new], rivals.log_unseen[new] = label, log_odds, unseen
    rivals.floors[new] = floor
    rivals.start[new + 1], rivals.size = end, new + 1
