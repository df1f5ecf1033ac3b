"""Seeks an order of a window's columns in which only a narrow frontier of detectors is half finished at any time."""

import dataclasses
import itertools

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import Merged
from bpdecode._native import Bytes, Lists, Record, Words, joined
from bpdecode.decoding._model._windows import MOST_JOINT_OBSERVABLES, Windows

CLASS_BITS = MOST_JOINT_OBSERVABLES
MOST_DETECTORS_A_COLUMN = 10
_NARROW, _WIDEST = 12, 40  # detectors on the frontier
_MOST_ROWS, _MOST_COLUMNS = 1024, 4096  # close calls grow with the length, and so does the cost of each
_DIRECTIONS = 24


@dataclasses.dataclass(eq=False, repr=False)
class Frontiers(Record):
    """A state of the frontier is a word: the class in its low bits, and then a bit for each open detector."""

    order: Lists  # each window's columns; none if it is too wide
    masks: Words  # the bits that each of those flips
    places: Bytes  # the bit of each of its detectors, in rows of MOST_DETECTORS_A_COLUMN
    states: Words  # how many each window keeps; 0 if it is too wide
    complete: Bytes  # whether those are all the states that there are
    labels: Words  # for each window, the label of each class


def frontiers(model: Merged, windows: Windows, narrow_states: int) -> Frontiers:
    orders, masks, places = [], [], []
    labels = np.zeros((windows.size, 1 << CLASS_BITS), np.int64)
    sizes = np.diff(windows.columns.start)
    whole = sizes[:-1] == np.diff(windows.core_start)  # no stretch of a long component
    eligible = whole & ((windows.joint > windows.exact) & (windows.rows <= _MOST_ROWS) & (sizes <= _MOST_COLUMNS))[:-1]
    states, complete = np.zeros(windows.size + 1, np.int64), np.zeros(windows.size + 1, np.uint8)
    for window in range(windows.size):
        columns = windows.columns.items[windows.columns.start[window] : windows.columns.start[window + 1]]
        order, width = None, 0
        if narrow_states and eligible[window]:
            order, width = _narrow_order(model.checks[:, columns])
            states[window] = narrow_states * max(1, width / _NARROW) ** 3 if width else 0
        orders.append(columns[:0] if order is None else columns[order])
        known = [0]
        for label, bits in zip(model.labels[orders[-1]].tolist(), _places(model.checks[:, orders[-1]]), strict=True):
            if label not in known:
                known += [other ^ label for other in known]
            masks.append(known.index(label) + sum(1 << bit for bit in bits))
            places += bits + [0] * (MOST_DETECTORS_A_COLUMN - len(bits))
        labels[window, : len(known)] = known
        complete[window] = len(known) << width <= states[window]
    return Frontiers(
        joined(orders), np.array(masks, np.int64), np.array(places, np.uint8), states, complete, labels.ravel()
    )


def _narrow_order(checks: scipy.sparse.csc_matrix) -> tuple[NDArray[np.int64] | None, int]:
    """Tries the detectors' own order, and straight lines across the two slowest modes of their graph."""
    degrees = np.diff(checks.indptr)
    rows = checks.tocsr()
    rows = rows[np.diff(rows.indptr) > 0].astype(float)
    if degrees.min() == 0 or degrees.max() > MOST_DETECTORS_A_COLUMN:
        return None, 0
    links = (rows @ rows.T).toarray()
    modes = np.pad(np.linalg.eigh(np.diag(links.sum(axis=1)) - links)[1], ((0, 0), (0, 2)))
    angles = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
    heights = [np.arange(len(links), dtype=float), *(modes[:, 1] * np.cos(a) + modes[:, 2] * np.sin(a) for a in angles)]
    best: tuple[NDArray[np.int64] | None, int] = None, 0
    by_column, least = rows.tocsc(), np.inf
    for height in heights:
        own = height[by_column.indices]
        middle = np.add.reduceat(own, by_column.indptr[:-1]) / degrees
        for key in (middle, np.minimum.reduceat(own, by_column.indptr[:-1])):
            order = np.lexsort([middle, key])
            steps = np.argsort(order)[rows.indices]
            opened = np.bincount(np.minimum.reduceat(steps, rows.indptr[:-1]), minlength=len(order))
            closed = np.bincount(np.maximum.reduceat(steps, rows.indptr[:-1]), minlength=len(order))
            widths = np.cumsum(opened - closed) + closed
            if widths.max() <= _WIDEST and (work := np.exp(widths / 2).sum()) < least:
                best, least = (order, int(widths.max())), work
    return best


def _places(checks: scipy.sparse.csc_matrix) -> list[list[int]]:
    """Lends each detector a bit, from its first column to its last."""
    detectors = checks.indices.tolist()
    last = {detector: entry for entry, detector in enumerate(detectors)}
    spare, lent, places = list(range(CLASS_BITS, CLASS_BITS + _WIDEST)), dict[int, int](), []
    for begin, end in itertools.pairwise(checks.indptr.tolist()):
        for detector in detectors[begin:end]:
            if detector not in lent:
                lent[detector] = spare.pop()
        places.append([lent[detector] for detector in detectors[begin:end]])
        spare += [lent[detector] for detector in detectors[begin:end] if last[detector] < end]
    return places
