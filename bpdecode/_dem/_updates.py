"""Prior updates: a CSR matrix `[shots, errors]` whose stored entries, zeros too, replace some priors of each shot."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Reals = NDArray[np.float64]


def checked_updates(updates: Any, errors: int, shots: int) -> scipy.sparse.csr_array:
    """The user's matrix as canonical CSR of float64 with int32 indices. It may share their arrays."""
    if not scipy.sparse.issparse(updates):
        raise TypeError(
            f"prior_updates must be a scipy.sparse matrix, not {type(updates).__name__}; priors= takes dense rows"
        )
    if updates.format in ("bsr", "dia"):
        raise TypeError(f"prior_updates cannot be in the {updates.format} format, which stores zeros as padding")
    if updates.dtype.kind not in "biuf":
        raise TypeError(f"prior_updates must hold real numbers, not values of type {updates.dtype}")
    if updates.shape == (errors,) and shots == 1:
        updates = updates.tocoo().reshape(1, errors)
    if updates.shape != (shots, errors):
        raise ValueError(f"prior_updates must have shape ({shots}, {errors}), a row a shot, not {updates.shape}")
    if max(updates.nnz, errors) >= 2**31:
        raise ValueError(f"prior_updates has {updates.nnz:,} entries; pass fewer than 2^31 at a time")
    if updates.format in ("csr", "csc"):  # kernels check no index, and neither do SciPy's constructors
        updates = type(updates)((updates.data, updates.indices, updates.indptr), updates.shape)
        try:
            updates.check_format(full_check=True)
        except ValueError as error:
            raise ValueError(f"prior_updates is malformed: {error}") from None
    rows = scipy.sparse.csr_array(updates)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    if rows.nnz != updates.nnz:
        keys, counts = np.unique(_keys(updates.tocoo()), return_counts=True)
        place = divmod(int(keys[counts.argmax()]), errors)
        raise ValueError(f"prior_updates has two entries at {place}, so it is unclear which is meant")
    if rows.nnz and not (rows.data.min() >= 0 and rows.data.max() <= 1):
        bad = int(np.argmin((rows.data >= 0) & (rows.data <= 1)))
        place = divmod(int(_keys(rows.tocoo())[bad]), errors)
        raise ValueError(f"prior_updates must be probabilities from 0 to 1, but there is {rows.data[bad]} at {place}")
    return _canonical(rows.data, rows.indices, rows.indptr, errors)


def updated(priors: Reals, updates: scipy.sparse.csr_array) -> Reals:
    """New dense rows `[shots, errors]`, from priors `[errors]` or `[1 or shots, errors]`."""
    rows = np.array(np.broadcast_to(priors, updates.shape), order="C")
    entries = updates.tocoo()
    rows[entries.row, entries.col] = entries.data
    return rows


def overlaid(
    under: scipy.sparse.csr_array, over: scipy.sparse.csr_array, only_replacing: NDArray[np.bool_]
) -> scipy.sparse.csr_array:
    """The entries of both, where `over` wins. For the errors `only_replacing`, it counts only where `under` has one."""
    keys = np.concatenate([_keys(under.tocoo()), _keys(over.tocoo())])
    order = np.argsort(keys, kind="stable")  # which merges two sorted runs
    keys, values = keys[order], np.concatenate([under.data, over.data])[order]
    shots, errors = np.divmod(keys, max(under.shape[1], 1))
    is_void = (order >= under.nnz) & only_replacing[errors] & (np.diff(keys, prepend=-1) != 0)
    kept = (np.diff(keys, append=-1) != 0) & ~is_void
    ends = np.searchsorted(shots[kept], np.arange(under.shape[0] + 1))
    return _canonical(values[kept], errors[kept], ends, under.shape[1])


def _keys(entries: scipy.sparse.coo_array) -> NDArray[np.int64]:
    return entries.row.astype(np.int64) * entries.shape[1] + entries.col


def _canonical(values: NDArray[Any], errors: NDArray[Any], ends: NDArray[Any], width: int) -> scipy.sparse.csr_array:
    errors, ends = (np.require(part, np.int32, ["C", "W"]) for part in (errors, ends))
    rows = scipy.sparse.csr_array((np.require(values, np.float64, ["C", "W"]), errors, ends), (len(ends) - 1, width))
    rows.has_canonical_format = True
    return rows
