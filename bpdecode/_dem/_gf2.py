"""Linear algebra over GF(2) in Python, on vectors held as the bits of integers."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse


def as_integers(checks: scipy.sparse.csc_matrix) -> list[int]:
    """The columns, with a bit for each row that any of them holds."""
    rows, start = np.unique(checks.indices, return_inverse=True)[1].tolist(), checks.indptr.tolist()
    return [sum(1 << row for row in rows[a:b]) for a, b in itertools.pairwise(start)]


def independent(vectors: Iterable[int]) -> list[int]:
    """An echelon basis, in their order. `ldpc.mod2` would take longer to import than a decoder takes to build."""
    return list(echelon(vectors))


def echelon(vectors: Iterable[int]) -> Iterator[int]:
    """The same, as it is found."""
    basis: dict[int, int] = {}
    for vector in vectors:
        while vector and (lead := vector.bit_length()) in basis:
            vector ^= basis[lead]
        if vector:
            basis[vector.bit_length()] = vector
            yield vector
