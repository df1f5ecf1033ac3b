"""The graph that BP runs on.

A Y error shares all its detectors with an X and a Z error, and such short loops mislead BP. So where detectors fall
into families, as the X and Z checks of a CSS code do, each distinct *part* of a column within one family becomes a
variable. Detectors see only parts, and one more check makes each part the parity of the columns that contain it.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode.decoding._model._columns import column_hashes, linked_detectors, random_words

_LARGEST_SPLIT = 12  # a column of more detectors has too many subsets to try


def tanner_graph(checks: scipy.sparse.csc_matrix) -> scipy.sparse.csr_matrix:
    """Rows: the detectors, then a check for each part. Columns: those of `checks`, then the parts."""
    detectors, size = checks.shape
    if not checks.nnz:
        return checks.tocsr()
    words = random_words(detectors, 1)
    family = linked_detectors(checks[:, ~_is_composite(checks, words)])
    entries = checks.tocoo()
    pairs, piece = np.unique(entries.col.astype(np.int64) * detectors + family[entries.row], return_inverse=True)
    pieces, owner = scipy.sparse.csc_matrix((entries.data, (entries.row, piece))), pairs // detectors
    pieces.resize(detectors, len(pairs))
    _, first, part, uses = np.unique(
        column_hashes(pieces, words), return_index=True, return_inverse=True, return_counts=True
    )
    shared = np.flatnonzero((uses > 1) & (np.diff(pieces.indptr)[first] > 1))
    shared = shared[np.argsort(first[shared])]
    number = np.full(len(uses), -1)
    number[shared] = np.arange(len(shared))
    number = number[part]
    direct, routed = number[piece] < 0, number >= 0
    parts, own = pieces[:, first[shared]].tocoo(), np.arange(len(shared))
    rows = np.concatenate([entries.row[direct], parts.row, detectors + number[routed], detectors + own])
    variables = np.concatenate([entries.col[direct], size + parts.col, owner[routed], size + own])
    shape = detectors + len(shared), size + len(shared)
    return scipy.sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, variables)), shape)


def _is_composite(checks: scipy.sparse.csc_matrix, words: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each column's detectors are those of two others, side by side."""
    hashes, degrees = column_hashes(checks, words), np.diff(checks.indptr)
    known = np.unique(hashes[degrees > 0])
    composite = degrees > _LARGEST_SPLIT

    def is_known(values: NDArray[np.int64]) -> NDArray[np.bool_]:
        return known[np.searchsorted(known, values) % len(known)] == values

    for degree in np.unique(degrees[(degrees > 1) & ~composite]):
        columns = np.flatnonzero(degrees == degree)
        subsets = np.zeros(len(columns), np.int64)
        for step in range(1, 1 << (degree - 1)):  # a Gray code over all detectors but the last
            subsets ^= words[checks.indices[checks.indptr[columns] + (step & -step).bit_length() - 1]]
            split = is_known(subsets)
            split[split] = is_known(subsets[split] ^ hashes[columns[split]])
            composite[columns[split]] = True
            columns, subsets = columns[~split], subsets[~split]
            if not len(columns):
                break
    return composite
