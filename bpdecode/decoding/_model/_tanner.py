"""The graph that BP runs on.

A Y error shares all its detectors with an X and a Z error, and such short loops mislead BP. So where detectors fall
into families, as the X and Z checks of a CSS code do, each distinct *part* of a column within one family becomes a
variable. Detectors see only parts, and one more check makes each part the parity of the columns that contain it.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import (
    column_hashes,
    detector_families,
    random_words,
    split_by_family,
)


def tanner_graph(checks: scipy.sparse.csc_matrix, labels: NDArray[np.int64] | None = None) -> scipy.sparse.csr_matrix:
    """Rows: the detectors, then a check for each part. Columns: those of `checks`, then the parts."""
    detectors, size = checks.shape
    if not checks.nnz:
        return checks.tocsr()
    words = random_words(detectors, 1)
    pieces, owner, piece = split_by_family(checks, detector_families(checks, labels)[0])
    entries = checks.tocoo()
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
