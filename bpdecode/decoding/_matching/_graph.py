"""A family and the other detectors as one graph, with a node for each detector and for each kind of boundary."""

import dataclasses

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from bpdecode._dem import Family, extents
from bpdecode._native import Indices, Lists, Reals, Record, Words, inlined, joined, lists_of, offsets
from bpdecode.decoding._matching._courses import Edges, courses_of

_MOST_OBSERVABLES = 64  # the bits of a label
_CHANCES = 1e-30, 0.49  # between which edges are put to order the detectors


@dataclasses.dataclass(eq=False, repr=False)
class MatchingGraph(Record):
    """The family's detectors come first, then the others, then the boundaries. Edges are numbered as columns are."""

    own: int
    detectors: int
    nodes: int
    position: Indices  # of each of the input's detectors
    neighbours: Lists
    edges: Indices  # beside each neighbour
    ends: Indices  # two for each edge
    bearings: Lists  # for each of the other detectors, the family's edges that share an error with one of its own
    labels: Words  # of each edge
    crossings: Words  # the observables whose cuts it lies in
    cuts_at: Words  # those of each node's edges together
    num_observables: int
    num_courses: int  # and the fields of each `Course`:
    cuts: Words
    starts: Lists
    stops: Lists
    stop_labels: Words
    order: Lists
    shares: Reals
    steps: Indices  # for each course and place, where it comes in `order`, or -1
    horizons: Indices  # beside `order`: the last step at which a neighbour of this place or an earlier one comes


def matching_graph(family: Family, priors: Reals) -> MatchingGraph | None:
    """None unless the family is graphlike, and its lightest logical errors run from one boundary to another."""
    own, others, labels = family.own.checks, family.others.checks, family.own.labels
    degrees, count = np.diff(own.indptr), family.own.observables.shape[0]
    if not own.nnz or degrees.min() < 1 or degrees.max() > 2 or count > _MOST_OBSERVABLES:
        return None
    (first, last), inner, detectors = extents(own), degrees == 2, own.shape[0] + others.shape[0]
    tags = _tags(first[inner], last[inner], labels[inner], family.own.component)
    crossings = (tags[first] ^ tags[last] ^ labels) * inner
    sides, side = np.unique((tags[first] ^ labels)[~inner], return_inverse=True)
    last[~inner], nodes = detectors + side, detectors + len(sides) + 1
    chances = np.clip(np.add.reduceat(priors[family.own.twins.items], family.own.twins.start[:-1]), *_CHANCES)
    courses = courses_of(Edges(first, last, np.log(1 / chances - 1), detectors, nodes), sides, crossings)
    if courses is None:
        return None

    other_first, other_last = (own.shape[0] + end for end in extents(others))
    other_last[other_first == other_last] = nodes - 1
    ends = np.column_stack([np.append(first, other_first), np.append(last, other_last)])
    edges = np.flatnonzero(np.append(degrees, np.diff(others.indptr)) <= 2)
    tails, heads = ends[edges].ravel(), ends[edges, ::-1].ravel()
    order, position = np.argsort(tails, kind="stable"), np.zeros(len(family.holds), np.int32)
    position[family.holds], position[~family.holds] = family.own.position, own.shape[0] + family.others.position
    cuts_at, visited = np.zeros(nodes, np.int64), joined([course.order for course in courses])
    np.bitwise_or.at(cuts_at, np.r_[first, last], np.r_[crossings, crossings])
    steps = np.full((len(courses), 2 * nodes), -1, np.int32)
    steps[np.repeat(np.arange(len(courses)), np.diff(visited.start)), visited.items] = np.arange(len(visited.items))
    start = offsets(np.bincount(tails, minlength=nodes)).astype(np.int32)
    ours, theirs = (part.twins.matrix(len(priors)) for part in (family.own, family.others))
    return MatchingGraph(
        own=own.shape[0],
        detectors=detectors,
        nodes=nodes,
        position=position,
        neighbours=Lists(start, np.append(heads[order], 0).astype(np.int32)),  # with one more, which may be prefetched
        edges=np.append(edges[order // 2], 0).astype(np.int32),
        ends=ends.ravel().astype(np.int32),
        bearings=lists_of((others.astype(np.int32) @ theirs @ ours.T).tocsr()),
        labels=np.append(labels, np.zeros(others.shape[1], np.int64)),
        crossings=crossings,
        cuts_at=cuts_at,
        num_observables=count,
        num_courses=len(courses),
        cuts=np.array([course.cut for course in courses], np.int64),
        starts=joined([course.starts for course in courses]),
        stops=joined([course.stops for course in courses]),
        stop_labels=np.concatenate([np.zeros(0, np.int64), *(course.labels for course in courses)]),
        order=visited,
        shares=np.array([course.share for course in courses], np.float64),
        steps=steps.ravel(),
        horizons=joined([begin + course.horizons for begin, course in zip(visited.start, courses, strict=False)]).items,
    )


@inlined
def across(graph: MatchingGraph, sheet: int, crossings: int, cut: int, node: int) -> int:
    """The place at which a step from this sheet comes to a node."""
    return (sheet ^ (crossings & cut != 0)) * graph.nodes + node


def _tags(first: Words, last: Words, labels: Words, component: NDArray[np.int32]) -> Words:
    """The label of the path to each detector, in a spanning forest."""
    root, (_, leaders) = len(component), np.unique(component, return_index=True)
    tails, heads = np.append(first, leaders), np.append(last, np.full(len(leaders), root))
    links = scipy.sparse.csr_matrix((np.ones(len(tails), bool), (tails, heads)), (root + 1,) * 2)
    parent = breadth_first_order(links, root, directed=False)[1]
    parent[root], tags = root, np.zeros(root + 1, np.int64)
    for child, other in ((first, last), (last, first)):
        tags[child[parent[child] == other]] = labels[parent[child] == other]
    while (parent != root).any():
        tags, parent = tags ^ tags[parent], parent[parent]
    return tags[:-1]
