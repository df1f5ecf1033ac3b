"""The cheapest logical errors among the columns of at most two detectors.

Those are the edges of a graph, with one node for the boundary. Take two copies of it, and let an edge that flips the
observable change copies. A logical error is then a path from a node to its own copy.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from bpdecode._dem import extents
from bpdecode._native import Reals, Words

_KEPT = 16
_DISTANCES_A_CALL = 1 << 18


class Paths:
    """One observable's graph. Every logical error that it holds passes one of its `sources`."""

    def __init__(self, checks: scipy.sparse.csc_matrix, flips: np.ndarray, costs: Reals) -> None:
        degrees, (first, last), boundary = np.diff(checks.indptr), extents(checks), checks.shape[0]
        self._nodes = nodes = boundary + 1
        columns = np.flatnonzero(degrees <= 2)
        columns = columns[np.argsort(costs[columns], kind="stable")]
        one, other, odd = first[columns], np.where(degrees == 2, last, boundary)[columns], flips[columns]
        cheapest = np.unique((one * nodes + other) * 2 + odd, return_index=True)[1]
        columns, one, other, odd = columns[cheapest], one[cheapest], other[cheapest], odd[cheapest]
        self._odd_edges = columns[odd], one[odd], other[odd]

        tails, heads = np.append(one, one + nodes), np.append(other + nodes * odd, other + nodes * ~odd)
        pairs, once = np.unique(np.append(tails * 2 * nodes + heads, heads * 2 * nodes + tails), return_index=True)
        self._pairs, self._columns, self._costs = pairs, np.tile(columns, 4)[once], costs
        ends = [part.astype(np.int32) for part in np.divmod(pairs, 2 * nodes)]
        self._graph = scipy.sparse.csr_array((costs[self._columns], ends), shape=(2 * nodes,) * 2)
        inner = np.flatnonzero(np.arange(2 * nodes) % nodes != boundary)
        parts = csgraph.connected_components(self._graph[inner][:, inner], directed=False)[1]
        around = np.append(parts[:boundary] == parts[boundary:], False)  # on a cycle that needs no boundary
        self.sources: Words = np.append(boundary, np.unique(one[odd & around[one]]))

    def search(self, sources: Words) -> Iterator[tuple[float, list[list[int]]]]:
        """After each few sources, the least cost so far, and the errors that have just brought it down."""
        best, size = np.inf, max(1, _DISTANCES_A_CALL // self._nodes)
        for some in np.split(sources, np.arange(1, len(sources), size)):
            distances, parents = csgraph.dijkstra(self._graph, indices=some, limit=best, return_predecessors=True)
            lengths = distances[np.arange(len(some)), some + self._nodes]
            row, found = lengths.argmin(), []
            if lengths[row] < best:
                best, found = lengths[row], self._errors(distances[row], parents[row])
            yield best, found

    def _errors(self, distances: Reals, parents: Words) -> list[list[int]]:
        """The cheapest ways from a source to both ends of an edge that flips the observable."""
        columns, one, other = (np.tile(part, 2) for part in self._odd_edges)
        shift = self._nodes * (np.arange(len(columns)) >= len(columns) // 2)
        totals = distances[one + shift] + distances[other + shift] + self._costs[columns]
        errors = []
        for edge in np.argsort(totals, kind="stable")[: min(_KEPT, np.isfinite(totals).sum())]:
            steps = []
            for node in (one[edge] + shift[edge], other[edge] + shift[edge]):
                while parents[node] >= 0:
                    steps.append(node * 2 * self._nodes + parents[node])
                    node = int(parents[node])
            errors.append([columns[edge], *self._columns[np.searchsorted(self._pairs, steps)]])
        return errors
