"""A hash and a hash table for kernels."""

import numpy as np

from bpdecode._native import Record, inlined

MIXER = 0x2545F4914F6CDD1D  # any odd number without a pattern


@inlined
def scramble(word: int) -> int:
    """A hash whose high bits are the best."""
    word *= MIXER
    return (word ^ (word >> 29)) * MIXER


class Table(Record):
    """A hash table from words to indices. It is never over half full, so a probe ends."""

    def __init__(self, entries: int) -> None:
        self.keys = np.zeros(4 * entries + 4, np.int64)  # `clear_table` doubles, and rounds up to a power of two
        self.values = np.zeros(4 * entries + 4, np.int32)


@inlined
def clear_table(entries: Table, count: int) -> int:
    """Makes room for `count` keys, at most the table's entries. Returns the mask that `place_of` takes."""
    size = 2
    while size < 2 * count:
        size *= 2
    for place in range(size):
        entries.values[place] = -1
    return size - 1


@inlined
def place_of(entries: Table, mask: int, key: int) -> int:
    """Where the key's value is: -1 until the caller sets it."""
    place = (scramble(key ^ (key >> 32)) >> 36) & mask
    while entries.values[place] >= 0 and entries.keys[place] != key:
        place = (place + 1) & mask
    entries.keys[place] = key
    return place
