"""Matrices over GF(2): checking them on entry, and the algebra that codes need."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from bpdecode._dem import bit_matrix, modulo_two

MAX_QUBITS = 20_000
MAX_CHECKS = 4 * MAX_QUBITS


def check_shape(rows: int, columns: int, name: str, *, columns_per_qubit: int = 1) -> None:
    """Refuses a matrix that is too large for dense elimination, before it is built."""
    if columns > MAX_QUBITS * columns_per_qubit or rows > MAX_CHECKS:
        raise ValueError(
            f"{name} has {rows:,} checks on {columns // columns_per_qubit:,} qubits; "
            f"the limits are {MAX_CHECKS:,} and {MAX_QUBITS:,}"
        )


def binary_matrix(matrix: Any, name: str, *, columns_per_qubit: int = 1) -> sp.csr_matrix:
    """A copy of a code's matrix as canonical uint8 CSR."""
    return bit_matrix(name, matrix, partial(check_shape, name=name, columns_per_qubit=columns_per_qubit)).tocsr()


def supports(matrix: sp.csr_matrix) -> list[np.ndarray]:
    """The columns that each row holds."""
    return [matrix.indices[start:stop] for start, stop in zip(matrix.indptr, matrix.indptr[1:], strict=False)]


def from_supports(rows: list[list[int]], columns: int) -> sp.csr_matrix:
    """The matrix whose rows hold the given columns. A column given twice cancels."""
    indices = np.array([column for row in rows for column in row], dtype=np.int64)
    starts = np.cumsum([0, *map(len, rows)])
    return modulo_two(sp.csr_matrix((np.ones(len(indices), np.uint8), indices, starts), shape=(len(rows), columns)))


def nullspace(matrix: sp.spmatrix) -> sp.csr_matrix:
    """A basis, one vector a row, of the solutions of `matrix @ x = 0`."""
    if not matrix.nnz:
        return sp.identity(matrix.shape[1], dtype=np.uint8, format="csr")
    import ldpc.mod2

    return modulo_two(sp.csr_matrix(ldpc.mod2.nullspace(sp.csr_matrix(matrix), method="dense")))


def independent_of(base: sp.spmatrix, candidates: sp.csr_matrix) -> sp.csr_matrix:
    """The first rows of `candidates` that extend the row space of `base` as far as all of them do."""
    if not candidates.nnz:
        return candidates[:0]
    import ldpc.mod2

    pivots = np.asarray(ldpc.mod2.pivot_rows(sp.vstack([base, candidates], format="csr")), dtype=np.int64)
    return candidates[pivots[pivots >= base.shape[0]] - base.shape[0]]
