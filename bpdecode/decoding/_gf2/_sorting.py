"""Sorting and selection for kernels, on words that hold a cost above an index."""

from bpdecode._native import Words, inlined, routine

_INDEX_BITS = 26  # enough for the most errors that a model may have
INDEX_MASK = (1 << _INDEX_BITS) - 1


@inlined
def sort_key(cost: float, index: int) -> int:
    """Sorts by cost, to a few millionths of a nat, and then by index, which `& INDEX_MASK` gives back."""
    return int(min(max(cost, -5e5), 5e5) * 2.0**18) << _INDEX_BITS | index


@routine
def move_least_to_front(keys: Words, count: int, kept: int) -> int:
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
def sort(keys: Words, count: int) -> None:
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
