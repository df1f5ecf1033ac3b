"""The expectation value of a product of one-site operators, however many.

Strings would have to link the operators bond by bond, and are too many for that. So the *spine*, which is their sites
and a tree between them, is contracted whole. Each region of the cumulant expansion near it then adds what changes
when it is contracted too. Nothing is divided by the product's own value, which may be 0.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csgraph
from scipy.special import expit

from bpdecode._native import Lists, offsets
from bpdecode.network._bp import DegenerateVacuumError, Vacuum, light_cone, rivals_of
from bpdecode.network._core import MAX_DENSE_ENTRIES, Flags, Graph, Ints, Numbers, Reals, TensorNetwork, sums_by
from bpdecode.network._loops import LoopTable, count_intersections, small_table, tensors_of
from bpdecode.network._observables import (
    Expectation,
    Options,
    Summed,
    expectation_from,
    mixture_of,
    setting_of,
)
from bpdecode.network._series import (
    CANCELLED,
    EXACT,
    NOISE,
    NOTABLE,
    Ahead,
    PartialSums,
    Tail,
    TooWideError,
    are_rings,
    beside_light_cone,
    beyond_rings,
    estimate_tail,
    looked_ahead,
    seen_from_ahead,
    settled_tail,
    vanishing_tail,
)
from bpdecode.network._states._kets import Kets
from bpdecode.network._states._pieces import Contractor
from bpdecode.network._states._plans import Step

_ROUNDING, _MARGIN, _CHEAP_BYTES = 1e-15, 3.0, 1e7
_MOST_TURNS = 256  # in which the loops join the sum, so that what each adds can be told from the rest
_CHEAP_ENTRIES = 1 << 20  # where the caller leaves the order open, no block is larger than this or a ring's


class ProductSums(NamedTuple):
    """The `values` up to each of the `weights`, of which the first is 0.

    Attributes:
        whole: whether nothing is left out.
        spreads: for each weight but the first, the size that its term would have if its loops had random signs.
        too_wide: the loops of these weights that had to be left out, over those that were summed.
    """

    weights: Ints
    values: Numbers
    whole: bool
    spreads: Reals = np.zeros(0)
    too_wide: float = 0.0


def product_expectation(
    kets: Kets, network: TensorNetwork, operators: Mapping[int, Numbers], options: Options, *, stacklevel: int
) -> Expectation:
    """From each site's operator in the real basis."""
    options = options | {"expansion": options.get("expansion") or "cumulant"}
    request, vacuum = setting = setting_of(network, options)
    is_open = options.get("order") is None and options.get("table") is None
    spine = functools.cache(lambda each: Spine(kets, each, operators, cheap=is_open))
    table = request.table
    if is_open and request.expansion != "none" and (order := spine(vacuum).nearest_loop(table)) > table.order:
        table = small_table(network._graph, order, "cluster", _CHEAP_BYTES) or table
    natural = math.prod(float(np.abs(operator).max()) for operator in operators.values())

    def series(each: Vacuum) -> Summed:
        sums = spine(each).sums(table)
        if not np.isfinite(sums.values).all():
            raise DegenerateVacuumError("the product overflows; scale its operators down")
        tail = settled_tail(each, "cumulant", whole=sums.whole) or _judged(spine(each), sums, each, table, natural)
        return Summed(table.order, sums.weights, sums.values, tail, natural)

    def rival_shift(order: int) -> float:
        shift = 0.0
        for rival in rivals_of(vacuum):
            share = expit(rival.unseen(order)[rival.domains[list(operators)]].max())
            shift = max(shift, share * abs(spine(rival.vacuum).value() - spine(vacuum).value()))
        return shift

    return expectation_from(setting, mixture_of(setting, options), series, rival_shift, stacklevel=stacklevel + 1)


def _judged(spine: "Spine", sums: ProductSums, vacuum: Vacuum, table: LoopTable, natural: float) -> Tail:
    """By the light cone if there is one, and else by the terms and any higher order that is cheap."""
    if spine.loops_vanish and (cone := light_cone(vacuum, spine.anchors)) is not None:
        with contextlib.suppress(TooWideError):
            return beside_light_cone(abs(spine.mean(np.array(cone)) - sums.values[-1]), natural)
    network, tail = vacuum._network, _tail(sums, vacuum, table, natural)

    def listed(order: int, memory_limit: float) -> Ahead[LoopTable] | None:
        further = small_table(network._graph, order, "cluster", memory_limit)
        return None if further is None else spine.as_ahead(further)

    if not table.loop_counts or not (own := spine.as_ahead(table)).rings:
        return tail
    if (ahead := looked_ahead(network, "cluster", table.order, own, listed)) is not None:
        with contextlib.suppress(TooWideError, DegenerateVacuumError):
            beyond = spine.sums(ahead)
            further = EXACT if beyond.whole else _tail(beyond, vacuum, ahead, natural)
            return seen_from_ahead(tail, abs(beyond.values[-1] - sums.values[-1]), further, ahead.order)
    return tail


def _tail(sums: ProductSums, vacuum: Vacuum, table: LoopTable, natural: float) -> Tail:
    """A long product may be tiny, so its terms are judged beside its own value."""
    sizes, scale = np.abs(np.diff(sums.values)), max(float(np.abs(sums.values).max()), math.ulp(0))
    terms = PartialSums(sums.weights[1:], sizes, sizes, sums.spreads)
    tail = estimate_tail(terms, None, scale, converges=scale < NOTABLE * natural)
    if tail.vanishes or (len(sizes) and max(sums.spreads.max(), scale) < _ROUNDING * natural):
        rounding = Tail(_ROUNDING * natural, "if heavier loops vanish, as the summed ones do")
        return vanishing_tail(vacuum._background, table._pieces, rounding)
    spread = float(np.linalg.norm(sums.spreads))
    estimate = math.hypot(tail.estimate, beyond_rings(vacuum._network._graph, table._pieces) * spread)
    # Regions that lie apart still act on each other along the spine, by about the product of what each adds.
    estimate += spread * min(spread / scale, 1) + _MARGIN * spread * math.sqrt(sums.too_wide)
    wide = ", and if the loops that are too wide to contract are like the others" if sums.too_wide else ""
    return tail._replace(estimate=estimate, condition=tail.condition + wide)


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
        self.anchors, self._bonds = list(operators), _steiner_tree(self._graph, list(operators))
        self._sites = np.union1d(self.anchors, self._graph.ends[self._bonds]).astype(np.int64)
        with contextlib.suppress(TooWideError):
            self._plan(self._sites)
            self._bonds = self._induced(self._sites)
        self._values: dict[bytes, complex] = {}
        self.loops_vanish = True  # in all the regions so far

    def value(self) -> complex:
        """That of the spine alone, in BP's messages."""
        return self.mean(self._sites[:0])

    def sums(self, table: LoopTable) -> ProductSums:
        graph, base = self._graph, self.value()
        nearby = np.flatnonzero(np.isin(graph.components, graph.components[self.anchors]))
        if self._bonds[graph.core & self._induced(nearby)].all():
            return ProductSums(np.zeros(1, np.int64), np.array([base]), whole=True)
        distances, parents = self._paths
        if table.order >= graph.full_order + distances[np.intersect1d(graph.ends[graph.core], nearby)].min():
            values = np.array([base, self.mean(nearby)])
            return ProductSums(np.array([0, max(graph.full_order, 1)]), values, whole=True)

        (loops, reach), supports, weights, left_out = self._reaches(table), [], [], 0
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
        turns = np.arange(members.rows) * _MOST_TURNS // max(members.rows, _MOST_TURNS) + members.rows * np.array(
            weights
        )
        (start, items), turns, counts = count_intersections(
            graph.tensors, members, turns, np.unique(turns), table.order, table._memory_limit
        )
        means = np.array([self.mean(items[first:last].astype(np.int64)) for first, last in itertools.pairwise(start)])
        steps, (levels, level) = (
            np.diff(counts @ (means - base), prepend=0),
            np.unique(turns // members.rows, return_inverse=True),
        )
        values = base + np.append(0, np.cumsum(sums_by(level, steps, len(levels))))
        spreads = np.sqrt(np.bincount(level, np.abs(steps) ** 2))
        return ProductSums(np.append(0, levels), values, False, spreads, left_out / len(supports))

    def as_ahead(self, table: LoopTable) -> Ahead[LoopTable]:
        """With the work that its regions take, each of which holds the spine."""
        counted = self._reaches(table)[1] <= table.order
        bonds = int(np.sum(table._weights[counted] + self._bonds.sum()))
        return Ahead(table, bonds, are_rings(table._pieces))

    def nearest_loop(self, table: LoopTable) -> int:
        """The least order at which one of these loops counts, or 0."""
        reach = self._reaches(table)[1]
        return int(reach.min()) if np.isfinite(reach).any() else 0

    def _reaches(self, table: LoopTable) -> tuple[Lists, Reals]:
        """Each loop's sites, and its weight with that of the way to the spine."""
        loops, distances = tensors_of(self._graph, table._pieces), self._paths[0]
        return loops, np.minimum.reduceat(distances[loops.items], loops.start[:-1]) + table._weights

    @functools.cached_property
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
        return self._plain.plan(np.flatnonzero(self._bonds | self._induced(region)).tolist(), self.anchors, self._limit)

    def mean(self, region: Ints) -> complex:
        """The product's value with the bonds of a region beside the spine's."""
        key = np.flatnonzero(self._induced(region) & ~self._bonds).tobytes()
        if key not in self._values:
            steps = self._plan(region)
            norm = self._plain.value(steps, self._recent)
            if not CANCELLED < abs(norm) < math.inf:
                raise DegenerateVacuumError("a region that the expansion divides by sums to zero; try another order")
            self.loops_vanish &= abs(norm - 1) < NOISE
            self._values[key] = self._replaced.value(steps, self._recent) / norm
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
