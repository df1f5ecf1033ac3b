"""The expectation value of a product of one-site operators, however many.

Strings would have to link the operators bond by bond, and are too many for that. So the *spine*, which is their sites
and a tree between them, is contracted whole. Each region of the cumulant expansion near it then adds what changes
when it is contracted too. Nothing is divided by the product's own value, which may be 0.
"""

import contextlib
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csgraph

from bpdecode._native import Lists, offsets
from bpdecode.network._bp import DegenerateVacuumError, Vacuum
from bpdecode.network._core import MAX_DENSE_ENTRIES, Flags, Graph, Ints, Numbers, Reals, TensorNetwork
from bpdecode.network._loops import LoopTable, count_intersections, tensors_of
from bpdecode.network._observables import Expectation, Options, real_if_close, setting_of
from bpdecode.network._series import CANCELLED, PartialSums, TooWideError, estimate_tail, report, settled_tail
from bpdecode.network._states._kets import Kets
from bpdecode.network._states._pieces import Contractor
from bpdecode.network._states._plans import Step

_CHEAP_ENTRIES = 1 << 20  # where the caller leaves the order open, no block is larger than this or a ring's


class ProductSums(NamedTuple):
    """The `values` up to each of the `weights`, of which the first is 0.

    Attributes:
        whole: whether nothing is left out.
        loops: for each weight but the first, how much its regions change the norm, without their signs.
        too_wide: the loops of these weights that had to be left out, over those that were summed.
    """

    weights: Ints
    values: Numbers
    whole: bool
    loops: Reals = np.zeros(0)
    too_wide: float = 0.0


def product_expectation(
    kets: Kets, network: TensorNetwork, operators: Mapping[int, Numbers], options: Options, *, stacklevel: int
) -> Expectation:
    """From each site's operator in the real basis."""
    request, vacuum = setting_of(network, options | {"expansion": options.get("expansion") or "cumulant"})
    cheap = options.get("order") is None and options.get("table") is None
    sums = Spine(kets, vacuum, operators, cheap=cheap).sums(request.table)
    values = real_if_close(sums.values)
    if not np.isfinite(values).all():
        raise DegenerateVacuumError("the product overflows; scale its operators down")
    terms = np.diff(values)
    tail = settled_tail(vacuum, request.expansion, whole=sums.whole)
    if tail is None:
        tail = estimate_tail(PartialSums(sums.weights[1:], np.abs(terms), np.abs(terms)), None, 1.0)
    return Expectation(
        value=values[-1].item(),
        bp_value=values[0].item(),
        vacuum=vacuum,
        expansion=request.expansion,
        order=request.table.order,
        terms=dict(zip(sums.weights[1:].tolist(), terms.tolist(), strict=True)),
        error_estimate=tail.estimate,
        error_condition=tail.condition,
        converged=report(tail, vacuum, request.expansion, request.table.order, stacklevel=stacklevel),
    )


class Spine:
    """The sites of a product in one vacuum, with the tree that joins them."""

    def __init__(self, kets: Kets, vacuum: Vacuum, operators: Mapping[int, Numbers], *, cheap: bool) -> None:
        network, state = vacuum._network, vacuum._state
        self._graph, self._recent = network._graph, kets.blocks()
        local = np.exp(state.logs) * state.phases * network._scales
        replaced = [operators.get(site, identity) for site, identity in enumerate(kets.identities)]
        self._plain, self._replaced = (
            Contractor(kets.sites, network._layout, each, state.messages, local, excited=False)
            for each in (kets.identities, replaced)
        )
        ring = int(np.diff(network._layout.message_start).max(initial=1)) ** 2
        self._limit = min(max(_CHEAP_ENTRIES, ring), MAX_DENSE_ENTRIES) if cheap else MAX_DENSE_ENTRIES
        self._anchors, self._bonds = list(operators), _steiner_tree(self._graph, list(operators))
        self._sites = np.union1d(self._anchors, self._graph.ends[self._bonds]).astype(np.int64)
        with contextlib.suppress(TooWideError):
            self._plan(self._sites)
            self._bonds = self._induced(self._sites)
        self._values: dict[bytes, tuple[complex, complex]] = {}

    def value(self) -> complex:
        """That of the spine alone, in BP's messages."""
        return self._mean(self._sites[:0])[0]

    def sums(self, table: LoopTable) -> ProductSums:
        graph, base = self._graph, self.value()
        nearby = np.flatnonzero(np.isin(graph.components, graph.components[self._anchors]))
        if self._bonds[graph.core & self._induced(nearby)].all():
            return ProductSums(np.zeros(1, np.int64), np.array([base]), whole=True)
        distances, parents = self._paths()
        if table.order >= graph.full_order + distances[np.intersect1d(graph.ends[graph.core], nearby)].min():
            values = np.array([base, self._mean(nearby)[0]])
            return ProductSums(np.array([0, max(graph.full_order, 1)]), values, whole=True)

        loops, supports, weights, left_out = tensors_of(graph, table._pieces), [], [], 0
        reach = (
            table._weights + np.minimum.reduceat(distances[loops.items], loops.start[:-1])
            if loops.rows
            else distances[:0]
        )
        for loop in np.argsort(reach, kind="stable")[: np.sum(reach <= table.order)]:
            sites = loops.items[loops.start[loop] : loops.start[loop + 1]].tolist()
            site = min(sites, key=distances.__getitem__)
            while (site := parents[site]) >= 0:
                sites.append(site)
            try:
                self._plan(np.array(sites))
            except TooWideError:
                left_out += 1
            else:
                supports.append(np.sort(sites))
                weights.append(int(reach[loop]))
        if not supports:
            return ProductSums(np.zeros(1, np.int64), np.array([base]), whole=False)
        members = Lists(offsets(np.array([*map(len, supports)])), np.concatenate(supports).astype(np.int32))
        (start, items), levels, counts = count_intersections(
            graph.tensors, members, np.array(weights), np.unique(weights), table.order, table._memory_limit
        )
        means = np.array([self._mean(items[first:last].astype(np.int64)) for first, last in itertools.pairwise(start)])
        changes = means - self._mean(self._sites[:0])
        sizes = np.abs(np.diff(counts, axis=0, prepend=0)) @ np.abs(changes[:, 1])
        values = base + np.append(0, counts @ changes[:, 0])
        return ProductSums(np.append(0, levels), values, False, sizes, left_out / len(supports))

    def _paths(self) -> tuple[Reals, Ints]:
        """Each site's distance from the spine, and its next site on the way there."""
        incidence = self._graph.incidence()
        links = (incidence @ incidence.T).astype(np.float64)
        links.indices, links.indptr = links.indices.astype(np.int32), links.indptr.astype(np.int32)
        return csgraph.dijkstra(links, indices=self._sites, unweighted=True, min_only=True, return_predecessors=True)[
            :2
        ]

    def _induced(self, sites: Ints) -> Flags:
        return np.logical_and(*np.isin(self._graph.ends, sites).T)

    def _plan(self, region: Ints) -> list[Step]:
        return self._plain.plan(
            np.flatnonzero(self._bonds | self._induced(region)).tolist(), self._anchors, self._limit
        )

    def _mean(self, region: Ints) -> tuple[complex, complex]:
        """The product's value with the bonds of a region beside the spine's, and the log of their norm."""
        key = np.flatnonzero(self._induced(region) & ~self._bonds).tobytes()
        if key not in self._values:
            steps = self._plan(region)
            norm = self._plain.value(steps, self._recent)
            if not CANCELLED < abs(norm) < math.inf:
                raise DegenerateVacuumError("a region that the expansion divides by sums to zero; try another order")
            self._values[key] = self._replaced.value(steps, self._recent) / norm, math.log(abs(norm))
        return self._values[key]


def _steiner_tree(graph: Graph, sites: list[int]) -> Flags:
    """The bonds of a short tree through the sites of each component."""
    links, bonds = nx.Graph(), np.zeros(graph.bonds, np.bool_)
    links.add_edges_from((*ends, {"bond": bond, "weight": 1}) for bond, ends in enumerate(graph.ends.tolist()))
    for component in nx.connected_components(links):
        if len(own := [site for site in sites if site in component]) > 1:
            tree = nx.approximation.steiner_tree(links.subgraph(component), own, method="mehlhorn")
            bonds[[bond for *_, bond in tree.edges(data="bond")]] = True
    return bonds
