"""A model's columns: twins merged, in an order that does not depend on the input's."""

import dataclasses

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from bpdecode._dem._errors import ErrorModel
from bpdecode._native import Lists

_LONG, _LENGTHS = 1024, 32  # a long component has so many detectors, and so many times as many as a column spans


@dataclasses.dataclass(frozen=True)
class Merged:
    """A model's columns, sorted by connected component and then by first detector."""

    checks: scipy.sparse.csc_matrix
    observables: scipy.sparse.csc_matrix
    twins: Lists  # each column's errors
    position: NDArray[np.int32]
    component: NDArray[np.int32]  # of each detector, in our order
    labels: NDArray[np.int64]


def random_words(count: int, stream: int) -> NDArray[np.int64]:
    """Fixed random words. Sets are told apart by the XOR of theirs, which collides once in 2^64."""
    return np.random.PCG64(stream).random_raw(count).view(np.int64)


def column_hashes(matrix: scipy.sparse.csc_matrix, words: NDArray[np.int64]) -> NDArray[np.int64]:
    running = np.concatenate([[0], np.bitwise_xor.accumulate(words[matrix.indices])])
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


def extents(checks: scipy.sparse.csc_matrix) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each column's first and last detector. Both are the number of detectors where it has none."""
    padded, empty = np.append(checks.indices, checks.shape[0]).astype(np.int64), np.diff(checks.indptr) == 0
    return padded[np.where(empty, -1, checks.indptr[:-1])], padded[np.where(empty, -1, checks.indptr[1:] - 1)]


def linked_detectors(checks: scipy.sparse.csc_matrix) -> NDArray[np.int32]:
    """Numbers the sets of detectors that columns link together."""
    firsts = np.repeat(extents(checks)[0], np.diff(checks.indptr))
    links = scipy.sparse.coo_matrix((np.ones(checks.nnz, bool), (firsts, checks.indices)), (checks.shape[0],) * 2)
    return connected_components(links, directed=False)[1]


def _reaches(
    checks: scipy.sparse.csc_matrix, component: NDArray[np.int32], order: NDArray[np.int64]
) -> NDArray[np.int64]:
    """For each component, the furthest that a column stretches with the detectors in this order."""
    first, last = extents(checks.tocsr()[order].tocsc())
    reaches, detected = np.zeros(len(component), np.int64), first < len(order)
    np.maximum.at(reaches, component[order[first[detected]]], (last - first)[detected])
    return reaches


def _local_order(checks: scipy.sparse.csc_matrix, component: NDArray[np.int32]) -> NDArray[np.int64]:
    """The detectors by component. A long component is renumbered if its own numbers hide that it is long."""
    order, sizes = np.argsort(component, kind="stable"), np.bincount(component, minlength=len(component))
    hidden = (sizes > _LONG) & (sizes < _LENGTHS * _reaches(checks, component, order) // 4)
    if not hidden.any() or np.diff(checks.indptr).max() > _LONG // _LENGTHS:
        return order
    links = checks.astype(bool)
    place: NDArray[np.int64] = np.argsort(reverse_cuthill_mckee((links @ links.T).tocsr(), symmetric_mode=True))
    hidden &= sizes > _LENGTHS * _reaches(checks, component, np.lexsort(np.stack([place, component])))
    return np.lexsort(np.stack([np.where(hidden[component], place, 0), component]))


def merge(model: ErrorModel) -> Merged:
    """Merges twins and drops errors that flip nothing. Priors play no part, since they can change with each shot."""
    component = linked_detectors(model.checks)
    order = _local_order(model.checks, component)
    checks = model.checks.tocsr()[order].tocsc()
    count = model.observables.shape[0]
    labels = column_hashes(
        model.observables, np.int64(1) << np.arange(count) if count <= 64 else random_words(count, 0)
    )
    hashes = column_hashes(checks, random_words(checks.shape[0], 1))
    first, last = extents(checks)
    errors = np.lexsort([labels, hashes, last, first])
    errors = errors[(hashes[errors] != 0) | (labels[errors] != 0)]
    leads = np.ones(len(errors), bool)
    leads[1:] = (np.diff(hashes[errors]) != 0) | (np.diff(labels[errors]) != 0)
    kept = errors[leads]
    return Merged(
        checks[:, kept],
        model.observables[:, kept],
        Lists(np.append(np.flatnonzero(leads), len(errors)).astype(np.int32), errors.astype(np.int32)),
        np.argsort(order).astype(np.int32),
        component[order],
        labels[kept],
    )
