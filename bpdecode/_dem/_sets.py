"""Sparse matrices of bits, seen as a set of rows for each column."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse
from numpy.typing import NDArray


def sets_of(matrix: scipy.sparse.spmatrix) -> list[list[int]]:
    """The sorted entries of each column of a CSC matrix, or of each row of a CSR one."""
    entries = matrix.sorted_indices().indices.tolist()
    return [entries[start:end] for start, end in pairwise(matrix.indptr.tolist())]


def matrix_of(sets: Sequence[Sequence[int]], height: int) -> scipy.sparse.csc_matrix:
    """The matrix of ones whose columns are these sets."""
    entries = np.array([entry for entries in sets for entry in entries], np.int64)
    starts = np.cumsum([0, *map(len, sets)])
    return scipy.sparse.csc_matrix((np.ones(len(entries)), entries, starts), (height, len(sets)))


def numbered(keys: Iterable[Hashable]) -> NDArray[np.int64]:
    """A number for each key, from 0 in order of appearance. Equal keys get the same one."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
