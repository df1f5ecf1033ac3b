"""The ragged list: many lists of integers in two flat arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._native._pointers import Indices, Words


class Lists(NamedTuple):
    """List i is `items[start[i] : start[i + 1]]`. The decoder's starts are int32, and the engine's int64."""

    start: NDArray[Any]
    items: Indices

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Lists":
        """The columns of the non-zero entries in each row of a sparse matrix, in ascending order."""
        matrix = scipy.sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))

    def matrix(self, columns: int) -> scipy.sparse.csr_array:
        """The sparse matrix `[rows, columns]` with a one for each item."""
        ones = np.ones(len(self.items), np.int32)
        return scipy.sparse.csr_array((ones, self.items, self.start), shape=(self.rows, columns))

    @classmethod
    def stacked(cls, parts: Sequence["Lists"]) -> "Lists":
        lengths = np.concatenate([np.diff(part.start) for part in parts])
        return cls(offsets(lengths), np.concatenate([part.items for part in parts]))

    @property
    def rows(self) -> int:
        return len(self.start) - 1

    def head(self, rows: int) -> "Lists":
        return Lists(self.start[: rows + 1], self.items[: self.start[rows]])

    def take(self, rows: Words) -> "Lists":
        return Lists(offsets(self.start[rows + 1] - self.start[rows]), self.items[places_of(self.start, rows)])

    def sums(self, values: NDArray[Any]) -> Words:
        """For each row, which may not be empty, the sum of the small integers `values` at its items."""
        return np.add.reduceat(values.astype(np.int32)[self.items], self.start[:-1]).astype(np.int64)


def lists_of(matrix: Any) -> Lists:
    """The columns of a CSC matrix, or the rows of a CSR one."""
    return Lists(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32))


def joined(lists: list[NDArray[Any]]) -> Lists:
    start = np.cumsum([0, *map(len, lists)])
    return Lists(start.astype(np.int32), np.concatenate([np.zeros(0, int), *lists]).astype(np.int32))


def offsets(lengths: NDArray[Any]) -> Words:
    """Where each of the given lengths starts when they are laid end to end, and then their total."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


def places_of(start: NDArray[Any], rows: Words) -> Words:
    """The places of these rows' items, one row after another."""
    lengths = start[rows + 1] - start[rows]
    return np.repeat(start[rows] - offsets(lengths)[:-1], lengths) + np.arange(lengths.sum())
