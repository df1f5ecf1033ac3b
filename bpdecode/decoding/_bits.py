"""Bit sets, sorting and hashing for kernels, on bare pointers."""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer
from bpdecode._simd import lowest_bit

MIXER = 0x2545F4914F6CDD1D  # any odd number without a pattern
_INDEX_BITS = 26
INDEX_MASK = (1 << _INDEX_BITS) - 1


@inlined
def wide(index: int) -> int:
    """An index as int64. numba would compile a routine again for each width that it is passed."""
    return index + 0


@inlined
def scramble(word: int) -> int:
    """A hash whose high bits are the best."""
    word *= MIXER
    return (word ^ (word >> 29)) * MIXER


@inlined
def has(bits: Pointer, index: int) -> bool:
    return (bits[index >> 6] >> (index & 63)) & 1 != 0


@inlined
def toggle(bits: Pointer, index: int) -> None:
    bits[index >> 6] ^= 1 << (index & 63)


@inlined
def copy(source: Pointer, target: Pointer, first: int, last: int) -> None:
    for index in range(first, last):
        target[index] = source[index]


@inlined
def list_bits(bits: Pointer, first_word: int, last_word: int, out: Pointer) -> int:
    """Writes the places of the set bits, and returns how many there are."""
    count = 0
    for index in range(first_word, last_word):
        word = bits[index]
        while word:
            out[count] = 64 * index + lowest_bit(word)
            word &= word - 1
            count += 1
    return count


@inlined
def sort_key(cost: float, index: int) -> int:
    """Sorts by cost, to a few millionths of a nat, and then by index, which `& INDEX_MASK` gives back."""
    return int(min(max(cost, -5e5), 5e5) * 2.0**18) << _INDEX_BITS | index


@routine
def move_least_to_front(keys: Pointer, count: int, kept: int) -> int:
    """Brings the `kept` least of some distinct keys to the front, in no order. Returns how many those are."""
    low, high = 0, count
    while low < kept < high:
        middle = (low + high) // 2
        pivot, keys[middle] = keys[middle], keys[high - 1]
        split = low
        for index in range(low, high - 1):  # no branch to mispredict
            key = keys[index]
            keys[index] = keys[split]
            keys[split] = key
            split += key < pivot
        keys[high - 1] = keys[split]
        keys[split] = pivot
        if split < kept:
            low = split + 1
        else:
            high = split
    return min(count, kept)


@routine
def sort(keys: Pointer, count: int) -> None:
    """Shell's sort."""
    gap = count
    while gap > 1:
        gap = (gap // 3) | 1
        for index in range(gap, count):
            key, place = keys[index], index
            while place >= gap and keys[place - gap] > key:
                keys[place] = keys[place - gap]
                place -= gap
            keys[place] = key


class Table(NamedTuple):
    """A hash table from words to indices."""

    keys: Pointer
    values: Pointer


def table(entries: int) -> Table:
    return Table(np.zeros(4 * entries + 4, np.int64), np.zeros(4 * entries + 4, np.int32))


@inlined
def clear_table(entries: Table, count: int) -> int:
    """Makes room for `count` keys. Returns the mask that `place_of` takes."""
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
