"""The lightest distinct errors that the search has come across, whatever their class.

A class can have light members far apart, as a rival string can lie in different places. The moves between them are
spins that no single elimination would give.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined
from bpdecode._pointers import Pointer

MOST_SIGHTINGS = 64


class Sightings(NamedTuple):
    """Labels and costs are relative to the lightest error."""

    size: Pointer  # one number
    members: Pointer
    labels: Pointer
    costs: Pointer
    keys: Pointer


def sightings(words: int) -> Sightings:
    members, labels, keys = (np.zeros(MOST_SIGHTINGS * size, np.int64) for size in (words, 1, 1))
    return Sightings(np.zeros(1, np.int64), members, labels, np.zeros(MOST_SIGHTINGS), keys)


@inlined
def sight(seen: Sightings, key: int, label: int, cost: float) -> int:
    """The entry that an error with this hash should be written to, or -1 if it is known or too heavy."""
    entry = 0
    for other in range(seen.size[0]):
        if seen.keys[other] == key:
            return -1
        entry = other if seen.costs[other] > seen.costs[entry] else entry
    if seen.size[0] < MOST_SIGHTINGS:
        entry = seen.size[0]
        seen.size[0] += 1
    elif seen.costs[entry] <= cost:
        return -1
    seen.keys[entry], seen.labels[entry], seen.costs[entry] = key, label, cost
    return entry
