"""Measures how long a model's rounds are, and how many a seam needs.

These are estimates. They set the sizes of windows and seams, and any sizes give a consistent answer.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from bpdecode._dem import Timeline, links_of, round_length

_LEAST_OVERLAP = 4
_MOST_STRETCH = 4.0
_ROUNDS_A_ROOT = 0.6  # of the detectors in a round


class Scales(NamedTuple):
    detectors: int  # in a round
    errors: float  # in a round
    overlap: int  # rounds over which a mistake at a seam's edge becomes as unlikely as a logical error


def measure_scales(timeline: Timeline) -> Scales:
    """Looks at every distinct part of the model, and goes by the one whose seams need the most detectors."""
    found, density = [], 0.0
    for start, stop in timeline.samples():
        errors = timeline.errors(start, stop)
        density = max(density, len(errors.first) / (stop - start))
        if length := round_length(links := links_of(errors.checks(0, stop - start), errors.priors)):
            found.append((length, _overlap(links, length)))
    length, overlap = max(found, key=math.prod, default=(max(1, timeline.period, timeline.reach), _LEAST_OVERLAP))
    return Scales(length, density * length, overlap)


def _overlap(links: scipy.sparse.coo_matrix, length: int) -> int:
    """About the code's distance, and more where a step in time is cheaper than one in space."""
    in_time = float(np.quantile(links.data[links.col - links.row == length], 0.25))  # a mistake takes the cheap ones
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
