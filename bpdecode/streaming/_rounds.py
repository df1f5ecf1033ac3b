"""Finds a model's rounds from how its errors link detectors, since many models have no coordinates.

These are estimates. They set the sizes of windows and seams, and any sizes give a consistent answer.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from bpdecode.streaming._timeline import Timeline

_SAMPLE_REACHES = 8
_LARGEST_SAMPLE = 1 << 15  # detectors
_WIDEST_LINK = 32  # an error with more detectors is left out, as it would link them all
_LEAST_OVERLAP = 4
_MOST_STRETCH = 4.0
_ROUNDS_A_ROOT = 0.6  # of the detectors in a round


class Rounds(NamedTuple):
    detectors: int  # in a round
    errors: float  # in a round
    overlap: int  # rounds over which a mistake at a seam's edge becomes as unlikely as a logical error


def measure_rounds(timeline: Timeline) -> Rounds:
    """Looks at the middle of the model, where it is most regular."""
    size = min(timeline.num_detectors, max(64, _SAMPLE_REACHES * timeline.reach), _LARGEST_SAMPLE)
    start = (timeline.num_detectors - size) // 2
    errors = timeline.errors(start, start + size)
    narrow = errors.degrees <= _WIDEST_LINK
    checks = errors.checks(0, size)[:, narrow].astype(float)
    chances = scipy.sparse.diags(np.clip(errors.priors[narrow], 1e-9, 0.5))
    links = scipy.sparse.triu(checks @ chances @ checks.T, 1, "coo")
    if not links.nnz:
        length = max(1, timeline.period, timeline.reach)
        return Rounds(length, len(errors.first) * length / max(size, 1), _LEAST_OVERLAP)
    links.data = np.log(1 / np.minimum(links.data, 0.3) - 1)
    length = _round_length(links)
    return Rounds(length, len(errors.first) * length / size, _overlap(links, length))


def _round_length(links: scipy.sparse.coo_matrix) -> int:
    """A faulty measurement links a detector to its next round's, so that distance is the commonest of the long ones."""
    size, spans = links.shape[0], links.col - links.row
    furthest = np.zeros(size, np.int64)
    np.maximum.at(furthest, links.row, spans)
    counts = np.bincount(spans)
    shares = counts / np.maximum(size - np.arange(len(counts)), size / 2)
    shares[: math.ceil(np.median(furthest[furthest > 0]) / 3)] = 0
    commonest = np.flatnonzero(shares >= 0.99 * shares.max())
    return int(commonest[np.argmin(np.bincount(spans, links.data)[commonest] / counts[commonest])])  # the likeliest


def _overlap(links: scipy.sparse.coo_matrix, length: int) -> int:
    """About the code's distance, and more where a step in time is cheaper than one in space."""
    in_time = float(np.median(links.data[links.col - links.row == length]))
    middle = max(0, links.shape[0] // 2 - length)
    slab = links.tocsr()[middle : middle + 2 * length, middle : middle + 2 * length]
    if not slab.nnz:
        return _LEAST_OVERLAP
    component = connected_components(slab, directed=False)[1]
    largest = np.flatnonzero(component == np.bincount(component).argmax())
    slab = slab[largest][:, largest]
    steps, cost = _diameter(slab, unweighted=True), _diameter(slab, unweighted=False)
    width = min(max(cost / in_time, steps), _MOST_STRETCH * steps)
    # Any two checks of a good LDPC code are a few steps apart, so its size stands in for its width.
    return max(_LEAST_OVERLAP, round(width), round(_ROUNDS_A_ROOT * math.sqrt(len(largest) / 2)))


def _diameter(graph: scipy.sparse.csr_matrix, *, unweighted: bool) -> float:
    end = dijkstra(graph, directed=False, indices=0, unweighted=unweighted).argmax()
    return float(dijkstra(graph, directed=False, indices=end, unweighted=unweighted).max())
