"""Checks the arrays of numbers and matrices of bits that users pass."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._basics import check_binary_field, dense


class _NotNumbersError(TypeError, ValueError):
    """Callers catch either."""


def numbers_of(name: str, values: Any) -> NDArray[Any]:
    """Dense or sparse values as a dense array, refused unless they are real numbers."""
    check_binary_field(name, values)
    try:
        array = np.asarray(dense(values))
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array: its rows differ in length") from None
    _check_kind(name, array)
    return array


def _check_kind(name: str, array: Any) -> None:
    if array.dtype.kind not in "biuf":
        hint = "; read_matrix loads a file" if array.dtype.kind in "UO" and not array.ndim else ""
        raise _NotNumbersError(f"{name} must hold numbers, not values of type {array.dtype}{hint}")


def bit_matrix(
    name: str, matrix: Any, check_size: Callable[[int, int], None], width: int | None = None
) -> scipy.sparse.csc_matrix:
    """A copy of a dense or sparse matrix of bits, as canonical CSC. Where the width is known, a flat array is one row.

    `check_size(rows, columns)` may refuse it before it is copied.
    """
    if not scipy.sparse.issparse(matrix) or matrix.ndim == 1:
        matrix = numbers_of(name, matrix)
        if width is not None and matrix.ndim == 1:
            matrix = matrix[None] if matrix.size else matrix.reshape(0, width)
    _check_kind(name, matrix)
    if matrix.ndim != 2 or width not in (None, matrix.shape[1]):
        wanted = "columns" if width is None else width
        raise ValueError(f"{name} must have two axes, of shape (rows, {wanted}), not {matrix.shape}")
    check_size(*matrix.shape)
    if not scipy.sparse.issparse(matrix):
        places = np.nonzero(matrix)
        matrix = scipy.sparse.coo_matrix((matrix[places].astype(np.float64), places), matrix.shape)
    entries = scipy.sparse.csc_matrix(matrix.astype(np.float64), copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    for bad in np.flatnonzero(entries.data != 1)[:1]:
        place = f"{entries.indices[bad]}, {np.searchsorted(entries.indptr, bad, 'right') - 1}"
        raise ValueError(f"{name} must hold only 0 and 1, but {name}[{place}] is {entries.data[bad]:g}, not 0 or 1")
    return entries.astype(np.uint8)


def modulo_two(counts: Any) -> Any:
    """The parity of each entry of a CSR or CSC matrix, as canonical uint8 in the same format."""
    bits = counts.astype(np.uint8, copy=True)  # sums then wrap at 256, which keeps their parity
    bits.sum_duplicates()
    bits.data &= 1
    bits.eliminate_zeros()
    return bits
