"""The columns as the kernels read them."""

import numpy as np
import scipy.sparse

from bpdecode._dem import Merged, extents
from bpdecode._native import Lists, Record, lists_of

QUAD = 4


class Columns(Record):
    """A column is a set of twins: errors that flip the same detectors and observables."""

    def __init__(self, model: Merged) -> None:
        self.num_detectors: int = model.checks.shape[0]
        self.num_observables: int = model.observables.shape[0]
        self.size: int = model.checks.shape[1]
        self.words = (self.size + 63) // 64  # of a bit set with a bit for each column
        self.position = model.position  # our number for each of the input's detectors
        self.detectors = lists_of(model.checks)
        self.padded = _padded(model.checks)  # the same in whole quads, filled up with one detector past the last
        self.observables = lists_of(model.observables)
        self.labels = model.labels  # linear in the observables: their bits, or a 64-bit hash if there are more
        self.rows = lists_of(model.checks.tocsr())  # each detector's columns
        # Where the columns start whose first detector is each.
        self.led = np.searchsorted(extents(model.checks)[0], np.arange(self.num_detectors + 1)).astype(np.int32)


def _padded(checks: scipy.sparse.csc_matrix) -> Lists:
    """Gives most columns the same length, so that a loop over their detectors mispredicts no branch."""
    degrees = np.diff(checks.indptr)
    quads = -(-degrees // QUAD)
    quads = np.maximum(quads, 2 if 6 * np.count_nonzero(quads > 1) > len(quads) else 1)
    start = QUAD * np.append(0, np.cumsum(quads))
    items = np.full(start[-1], checks.shape[0], np.int32)
    items[np.arange(checks.nnz) + np.repeat(start[:-1] - checks.indptr[:-1], degrees)] = checks.indices
    return Lists(start.astype(np.int32), items)
