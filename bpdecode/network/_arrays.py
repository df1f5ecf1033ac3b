"""The flat array types that the engine's kernels share."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._integers import plain_int as plain_int

Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]
Items = NDArray[np.int32]
Reals = NDArray[np.float64]
Numbers = NDArray[Any]  # float64 or complex128


class Ragged(NamedTuple):
    """Rows of unequal length: row i is `items[start[i]:start[i + 1]]`."""

    start: Ints
    items: Items

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Ragged":
        """The columns of the non-zero entries in each row of a sparse matrix, in ascending order."""
        matrix = scipy.sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))

    def matrix(self, columns: int) -> scipy.sparse.csr_array:
        """The sparse matrix `[rows, columns]` with a one for each item."""
        ones = np.ones(len(self.items), np.int32)
        return scipy.sparse.csr_array((ones, self.items, self.start), shape=(self.rows, columns))

    @property
    def rows(self) -> int:
        return len(self.start) - 1

    def head(self, rows: int) -> "Ragged":
        return Ragged(self.start[: rows + 1], self.items[: self.start[rows]])

    def take(self, rows: Ints) -> "Ragged":
        lengths = np.diff(self.start)[rows]
        start = offsets(lengths)
        return Ragged(start, self.items[np.repeat(self.start[rows] - start[:-1], lengths) + np.arange(start[-1])])

    def sums(self, values: Ints | Flags) -> Ints:
        """For each row, which may not be empty, the sum of `values` at its items."""
        return np.add.reduceat(values.astype(np.int32)[self.items], self.start[:-1]).astype(np.int64)


def offsets(lengths: NDArray[Any]) -> Ints:
    """Where each of the given lengths starts when they are laid end to end, and then their total."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start
