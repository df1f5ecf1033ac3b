"""Linear algebra over GF(2) in Python, on vectors held as the bits of integers.

`ldpc.mod2` would take longer to import than a decoder takes to build.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse


class Span:
    """A growing subspace."""

    def __init__(self) -> None:
        self._by_top_bit: dict[int, int] = {}

    @property
    def dimension(self) -> int:
        return len(self._by_top_bit)

    def reduce(self, vector: int) -> int:
        """0 for a vector of the subspace, and otherwise an equivalent one whose top bit is new."""
        while pivot := self._by_top_bit.get(vector.bit_length()):
            vector ^= pivot
        return vector

    def add(self, vector: int) -> int:
        """Gives the reduced vector, which is 0 unless the subspace grew."""
        if vector := self.reduce(vector):
            self._by_top_bit[vector.bit_length()] = vector
        return vector


def echelon(vectors: Iterable[int]) -> Iterator[int]:
    """An echelon basis, in their order, as it is found."""
    return filter(None, map(Span().add, vectors))


def independent(vectors: Iterable[int]) -> list[int]:
    """The same, as a list."""
    return list(echelon(vectors))


def as_integer(members: Iterable[int]) -> int:
    return sum(1 << member for member in members)


def set_bits(vector: int) -> list[int]:
    """The inverse of `as_integer`, in rising order."""
    members = []
    while vector:
        members.append(vector.bit_length() - 1)
        vector ^= 1 << members[-1]
    return members[::-1]


def as_integers(checks: scipy.sparse.csc_matrix) -> list[int]:
    """The columns, with a bit for each row that any of them holds."""
    rows, start = np.unique(checks.indices, return_inverse=True)[1].tolist(), checks.indptr.tolist()
    return [as_integer(rows[a:b]) for a, b in itertools.pairwise(start)]
