"""Where strings are sought: the nodes at which they start and stop, and the order of the others.

Boundaries are of two kinds if a path between them flips an observable. Strings run from each kind to the later ones.

Where a loop flips an observable, as around repeated lattice surgery, the graph gets a second sheet, and the edges of a
cut lead from one sheet to the other. A string then runs from a boundary to one on the other sheet, or from the cut
around to the cut. The latter's ends need not meet, so its cost is a lower bound on a loop's.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, dijkstra

from bpdecode._native import Reals, Words

_MOST_KINDS = 130  # each takes a search
_FAR_BEHIND = 5.0  # nats; a bound on loops that is nearer the lightest string would put too many shots in doubt


class Course(NamedTuple):
    """A node on the second sheet has its number plus the number of nodes."""

    cut: int  # the bit of the observable whose cut leads to the other sheet, or 0
    starts: Words
    stops: Words
    labels: Words  # of the strings to each stop
    order: Words  # the detectors that can be reached, nearest the starts first
    horizons: Words  # for each of those, the last in that order that is beside it, or beside a start or an earlier one
    length: float  # of the lightest string
    share: float  # of their sum that counts: half if each is found from both ends, and none if they only bound loops


class Edges(NamedTuple):
    """The family's. The `last` end of one to a boundary is that boundary's node."""

    first: Words
    last: Words
    costs: Reals
    detectors: int
    nodes: int


def courses_of(edges: Edges, sides: Words, crossings: Words) -> list[Course] | None:
    """`sides` has a label for each boundary. None if loops may be among the lightest logical errors, as on a torus."""
    cuts, boundaries = np.bitwise_or.reduce(crossings), edges.detectors + np.arange(len(sides))
    labels, kinds = np.unique(sides & ~cuts, return_inverse=True)
    sizes = np.bincount(kinds[edges.last[edges.last >= edges.detectors] - edges.detectors], minlength=len(labels))
    if len(labels) > _MOST_KINDS:
        return None
    places = np.argsort(np.argsort(sizes, kind="stable"))[kinds]
    arcs, courses = _arcs(edges, np.zeros(len(crossings), bool)), []
    for place in range(len(labels) - 1):  # the largest kind is no start
        flips = labels[kinds[places > place]] ^ labels[kinds[places == place][0]]
        courses.append(_course(edges, arcs, 0, boundaries[places == place], boundaries[places > place], flips, 1.0))
    for cut in 1 << np.flatnonzero(cuts >> np.arange(64) & 1):
        if (found := _across_cut(edges, int(cut), sides & cut != 0, crossings & cut != 0)) is None:
            return None
        courses += found
    return courses


def _across_cut(edges: Edges, cut: int, sides: NDArray[np.bool_], is_cut: NDArray[np.bool_]) -> list[Course] | None:
    arcs, nodes, boundaries = _arcs(edges, is_cut), edges.nodes, edges.detectors + np.arange(len(sides))
    rim = np.unique(np.r_[edges.first[is_cut], edges.last[is_cut]])
    both = np.r_[rim, rim + nodes]
    lower, upper = connected_components(arcs[both][:, both], directed=False)[1].reshape(2, -1)
    if not len(sides) or (lower == upper).any():
        return None
    bank = rim[lower < upper]  # one end of each edge of the cut
    strings = _course(edges, arcs, cut, boundaries + nodes * sides, boundaries + nodes * ~sides, cut, 0.5)
    loops = _course(edges, arcs, cut, bank, bank + nodes, cut, 0.0)
    return [strings, loops] if loops.length >= strings.length + _FAR_BEHIND else None


def _arcs(edges: Edges, is_cut: NDArray[np.bool_]) -> scipy.sparse.csr_array:
    first, last, nodes = edges.first, edges.last, edges.nodes
    tails, heads = np.r_[first, first + nodes], np.r_[last + nodes * is_cut, last + nodes * ~is_cut]
    places = np.r_[tails, heads].astype(np.int32), np.r_[heads, tails].astype(np.int32)
    return scipy.sparse.csr_array((np.tile(edges.costs, 4), places), (2 * nodes,) * 2)


def _course(
    edges: Edges, arcs: scipy.sparse.csr_array, cut: int, starts: Words, stops: Words, labels: Words | int, share: float
) -> Course:
    is_detector = np.arange(2 * edges.nodes) % edges.nodes < edges.detectors
    leads_on = is_detector.astype(float)
    leads_on[starts] = 1.0
    distances = dijkstra(scipy.sparse.diags_array(leads_on) @ arcs, indices=starts, min_only=True)
    reached = np.flatnonzero(np.isfinite(distances) & is_detector)
    order = reached[np.argsort(distances[reached], kind="stable")]
    steps = np.zeros(len(distances), np.int64)
    steps[order] = np.arange(len(order))
    rows = arcs[np.r_[starts, order]]
    furthest = np.maximum.accumulate(np.r_[0, steps[rows.indices]])[rows.indptr[1 + len(starts) :]]
    labels = np.broadcast_to(labels, len(stops))
    return Course(cut, starts, stops, labels, order, furthest, distances[stops].min(), share)
