"""Strings: the loops of a patch's graph that may end on its anchors, with their clusters and regions.

The anchors come in one group or two, and each group is replaced as a whole. For the search its tensors are one. A
string's colour has a bit for each group that is replaced in it, so that the loops of Z itself have colour 0. Weights
are in halves here, as a string may end in the middle of a coupling.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from bpdecode._native import Lists, offsets
from bpdecode.network._core import Flags, Graph, Ints, Reals
from bpdecode.network._loops import (
    BYTES_A_BOND,
    Anchors,
    LoopSearch,
    Pieces,
    Recent,
    Regions,
    coloured_clusters,
    count_intersections,
    split_into_corners,
    tensors_of,
)

_FAR = 1 << 40


class Family(NamedTuple):
    """The strings of one colour, lightest first, and for each the anchors `[strings, anchors]` that it misses."""

    pieces: Pieces
    weights: Ints
    missed: Flags


class StringClusters(NamedTuple):
    """Products of strings, which are numbered through all the families, with their coefficients and weights."""

    strings: Lists
    coefficients: Reals
    weights: Ints


def whole_weights(halves: Ints) -> Ints:
    return (halves + 1) // 2


class Strings:
    """The strings up to an order, on a graph whose first tensors are groups of anchors of these sizes."""

    def __init__(self, graph: Graph, groups: tuple[int, ...], order: int, memory_limit: float) -> None:
        self._graph, self._order, self._memory_limit = graph, order, memory_limit
        self.anchors, self.colours = sum(groups), 1 << len(groups)
        self.bits = np.repeat(1 << np.arange(len(groups)), groups)  # of each anchor's group
        self._heads = offsets(np.array(groups))[:-1]
        self._glued = np.concatenate([np.repeat(self._heads, groups), np.arange(self.anchors, graph.tensors)])

    @cached_property
    def families(self) -> list[Family]:
        """For each colour, the connected strings that can be in a cluster of all colours. A lone group is one too."""
        return self._families(connected=True)

    @cached_property
    def configurations(self) -> list[Family]:
        """For each colour, all the strings, disconnected ones and the empty one too."""
        return self._families(connected=False)

    @cached_property
    def clusters(self) -> StringClusters:
        """The clusters that hold each group once."""
        colours = np.repeat(np.arange(self.colours), [len(family.weights) for family in self.families])
        weights = np.concatenate([family.weights for family in self.families])
        supports = Lists.stacked([self._supports(colour) for colour in range(self.colours)])
        order = np.lexsort((weights, colours & 1))
        supports = Lists(supports.start, self._glued[supports.items].astype(np.int32)).take(order)
        found, numerators = coloured_clusters(
            supports, weights[order], colours[order], self._graph.tensors, 2 * self._order, self._memory_limit
        )
        strings = Lists(found.start, order[found.items].astype(np.int32))
        return StringClusters(strings, numerators / np.diff(found.start), strings.sums(weights))

    @cached_property
    def regions(self) -> Regions:
        """What the strings of all colours span, together with the anchors. Among spins, that is their spins."""
        graph, weights = self._graph, whole_weights(self.families[-1].weights)
        supports = self._supports(self.colours - 1).take(np.flatnonzero(weights)).matrix(graph.tensors)
        if graph.spins.any():
            is_anchor = np.arange(graph.tensors) < self.anchors
            brought = np.zeros(graph.tensors, np.bool_)  # the spins of a factor that is an anchor
            brought[graph.ends[is_anchor[graph.ends].any(axis=1)]] = True
            everywhere = scipy.sparse.csr_array(np.ones((supports.shape[0], 1))) @ scipy.sparse.csr_array([brought])
            supports = (supports + everywhere).multiply(graph.spins | is_anchor).tocsr()
        supports.sum_duplicates()
        weights = weights[weights > 0]
        members = Lists.from_matrix(supports)
        return count_intersections(graph.tensors, members, weights, np.unique(weights), self._order, self._memory_limit)

    @cached_property
    def joined(self) -> bool:
        """Whether the order suffices to link all the anchors."""
        distances = _distances(self._graph, np.arange(self.anchors))[:, : self.anchors]
        return bool(csgraph.minimum_spanning_tree(distances).sum() <= 2 * self._order)

    def _supports(self, colour: int) -> Lists:
        """The tensors of each string, and all the anchors that are replaced in it."""
        tensors, anchors = tensors_of(self._graph, self.families[colour].pieces), np.flatnonzero(self.bits & colour)
        ends = np.repeat(tensors.start[1:], len(anchors))
        items = np.insert(tensors.items, ends, np.tile(anchors, tensors.rows))
        return Lists(tensors.start + len(anchors) * np.arange(tensors.rows + 1), items)

    def _families(self, *, connected: bool) -> list[Family]:
        graph = self._graph
        glued = Graph(self._glued[graph.ends], graph.half_weights, graph.spins)
        degrees = 2 * np.isin(np.arange(graph.tensors), self._heads)
        gaps = self._gaps(glued) if connected else np.zeros((2, graph.tensors), np.int64)
        search = LoopSearch(glued, connected=connected, anchors=Anchors(degrees, gaps))
        bonds = search.loops(self._order, self._memory_limit)
        weights = np.append(0, bonds.sums(graph.half_weights))
        pieces = split_into_corners(graph, Lists(np.append(0, bonds.start), bonds.items))

        owners = graph.ends.ravel()[pieces.halves.items[pieces.halves.start[:-1]]]
        at_anchor = np.flatnonzero((owners < self.anchors)[pieces.corners.items])
        string = np.searchsorted(pieces.corners.start, at_anchor, side="right") - 1
        corner = pieces.corners.items[at_anchor]
        missed, (met, ended) = np.ones((len(weights), self.anchors), np.bool_), np.zeros((2, len(weights)), np.int64)
        missed[string, owners[corner]] = False
        np.bitwise_or.at(met, string, self.bits[owners[corner]])
        np.bitwise_or.at(ended, string, self.bits[owners[corner]] * (np.diff(pieces.halves.start)[corner] == 1))

        families = []
        for colour in range(self.colours):
            valid = (ended & ~colour == 0) & ((met & colour == colour) | (not connected))
            valid[0] = colour.bit_count() == 1 or not connected
            rows = np.flatnonzero(valid)[np.argsort(weights[valid], kind="stable")]
            kept = Pieces(pieces.bonds.take(rows), pieces.corners.take(rows), pieces.halves)
            families.append(Family(kept, weights[rows], missed[rows]))
        return families

    def _gaps(self, glued: Graph) -> Ints:
        """The least that the rest of a cluster must weigh: the way to the anchors, or from one group to the other."""
        distances = _distances(glued, self._heads).astype(np.int64)
        if len(distances) == 1:
            return np.vstack([distances, np.zeros_like(distances)])
        apart = distances[0, self._heads[1]]
        progress = np.clip((distances[0] - distances[1] + apart) // 2, 0, apart)
        aside = distances.sum(axis=0) + apart > 4 * self._order  # no tree of this order spans both groups and these
        return np.vstack([np.where(aside, _FAR, progress), apart - progress])


def _distances(graph: Graph, sources: Ints) -> Reals:
    """`[sources, tensors]`, in halves of a weight."""
    lightest_first = np.argsort(graph.half_weights, kind="stable")
    kept = lightest_first[np.unique(graph.ends[lightest_first] @ [graph.tensors, 1], return_index=True)[1]]
    ends = tuple(graph.ends[kept].T.astype(np.int32))
    bonds = scipy.sparse.csr_array((graph.half_weights[kept].astype(np.float64), ends), shape=(graph.tensors,) * 2)
    return np.nan_to_num(csgraph.dijkstra(bonds, directed=False, indices=sources), posinf=_FAR)


def _size(strings: Strings) -> int:
    families = [*vars(strings).get("families", ()), *vars(strings).get("configurations", ())]
    return BYTES_A_BOND * sum(len(family.pieces.bonds.items) for family in families)


_recent = Recent(_size, items=64)


def recent_strings(graph: Graph, groups: tuple[int, ...], order: int, memory_limit: float) -> Strings:
    key = graph.fingerprint, groups, order, memory_limit
    return _recent.get(key, lambda: Strings(graph, groups, order, memory_limit))
