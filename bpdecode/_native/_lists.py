"""The ragged list: many lists of integers in two flat arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._native._pointers import Indices


class Lists(NamedTuple):
    """List i is `items[start[i] : start[i + 1]]`."""

    start: Indices
    items: Indices


def lists_of(matrix: Any) -> Lists:
    """The columns of a CSC matrix, or the rows of a CSR one."""
    return Lists(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32))


def joined(lists: list[NDArray[Any]]) -> Lists:
    start = np.cumsum([0, *map(len, lists)])
    return Lists(start.astype(np.int32), np.concatenate([np.zeros(0, int), *lists]).astype(np.int32))
