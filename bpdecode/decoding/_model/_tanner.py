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
    family = linked_detectors(checks[:, ~is_composite(checks, words)])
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


def is_composite(
    checks: scipy.sparse.csc_matrix, words: NDArray[np.int64], labels: NDArray[np.int64] | None = None
) -> NDArray[np.bool_]:
    """Whether each column's detectors are those of two others, side by side. Given labels must add up too."""
    hashes, degrees = column_hashes(checks, words), np.diff(checks.indptr)
    labelled = hashes if labels is None else hashes ^ labels
    known, firsts = np.unique(hashes[degrees > 0], return_index=True)
    with_label, known_labelled = labelled[degrees > 0][firsts], np.unique(labelled[degrees > 0])
    composite = degrees > _LARGEST_SPLIT
    for degree in np.unique(degrees[(degrees > 1) & ~composite]):
        columns = np.flatnonzero(degrees == degree)
        subsets = np.zeros(len(columns), np.int64)
        for step in range(1, 1 << (degree - 1)):  # a Gray code over all detectors but the last
            subsets ^= words[checks.indices[checks.indptr[columns] + (step & -step).bit_length() - 1]]
            place = np.searchsorted(known, subsets) % len(known)
            split = known[place] == subsets
            rest = with_label[place[split]] ^ labelled[columns[split]]
            split[split] = known_labelled[np.searchsorted(known_labelled, rest) % len(known_labelled)] == rest
            composite[columns[split]] = True
            columns, subsets = columns[~split], subsets[~split]
            if not len(columns):
                break
    return composite
