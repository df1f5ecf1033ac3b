"""The flat array types that the engine's kernels share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._native import plain_int as plain_int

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

    @classmethod
    def stacked(cls, parts: Sequence["Ragged"]) -> "Ragged":
        lengths = np.concatenate([np.diff(part.start) for part in parts])
        return cls(offsets(lengths), np.concatenate([part.items for part in parts]))

    @property
    def rows(self) -> int:
        return len(self.start) - 1

    def head(self, rows: int) -> "Ragged":
        return Ragged(self.start[: rows + 1], self.items[: self.start[rows]])

    def take(self, rows: Ints) -> "Ragged":
        return Ragged(offsets(self.start[rows + 1] - self.start[rows]), self.items[places_of(self.start, rows)])

    def sums(self, values: Ints | Flags) -> Ints:
        """For each row, which may not be empty, the sum of `values` at its items."""
        return np.add.reduceat(values.astype(np.int32)[self.items], self.start[:-1]).astype(np.int64)


def places_of(start: Ints, rows: Ints) -> Ints:
    """The places of these rows' items, one row after another."""
    lengths = start[rows + 1] - start[rows]
    return np.repeat(start[rows] - offsets(lengths)[:-1], lengths) + np.arange(lengths.sum())


def sums_by(groups: NDArray[Any], values: Numbers, count: int) -> Numbers:
    """The sum of the real or complex values in each of `count` groups."""
    sums = np.bincount(groups, values.real, count).astype(np.float64)
    return sums + 1j * np.bincount(groups, values.imag, count) if values.dtype.kind == "c" else sums


def offsets(lengths: NDArray[Any]) -> Ints:
    """Where each of the given lengths starts when they are laid end to end, and then their total."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start
