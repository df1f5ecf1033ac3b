"""The lightest distinct errors that the search has seen, whatever their class.

A class can have light members far apart, as a rival string can lie in different places. The moves between them are
spins that no single elimination would give.
"""

import numpy as np

from bpdecode._native import Record, counter, inlined

_MOST_SEEN = 64


class SeenErrors(Record):
    """Labels and costs are relative to the lightest error. Once it is full, a new error replaces the heaviest."""

    def __init__(self, words: int) -> None:
        self.size = counter()
        self.members = np.zeros(_MOST_SEEN * words, np.int64)
        self.labels = np.zeros(_MOST_SEEN, np.int64)
        self.costs = np.zeros(_MOST_SEEN, np.float64)
        self.keys = np.zeros(_MOST_SEEN, np.int64)


@inlined
def remember(seen: SeenErrors, key: int, label: int, cost: float) -> int:
    """The entry that an error with this hash should be written to, or -1 if it is known or too heavy."""
    entry = 0
    for other in range(seen.size):
        if seen.keys[other] == key:
            return -1
        entry = other if seen.costs[other] > seen.costs[entry] else entry
    if seen.size < _MOST_SEEN:
        entry = seen.size
        seen.size += 1
    elif seen.costs[entry] <= cost:
        return -1
    seen.keys[entry], seen.labels[entry], seen.costs[entry] = key, label, cost
    return entry
