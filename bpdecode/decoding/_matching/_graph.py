"""A family and the other detectors as one graph, with a node for each detector and for each kind of boundary."""

import dataclasses

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from bpdecode._dem import Family, extents
from bpdecode._native import Indices, Lists, Record, Words, offsets

_MOST_OBSERVABLES = 64  # the bits of a label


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
    tags: Words  # a path flips the observables in which the tags of its ends differ
    num_observables: int
    num_decided: int
    decided: Indices  # the observables that tell some boundaries apart


def matching_graph(family: Family) -> MatchingGraph | None:
    """None unless the family is graphlike, and each of its logical errors runs from one boundary to another."""
    own, others, labels = family.own.checks, family.others.checks, family.own.labels
    degrees, count = np.diff(own.indptr), family.own.observables.shape[0]
    if not own.nnz or degrees.min() < 1 or degrees.max() > 2 or count > _MOST_OBSERVABLES:
        return None
    (first, last), inner, detectors = extents(own), degrees == 2, own.shape[0] + others.shape[0]
    tags = _tags(first[inner], last[inner], labels[inner], family.own.component)
    if (tags[first] ^ tags[last] != labels)[inner].any():
        return None
    sides, side = np.unique((tags[first] ^ labels)[~inner], return_inverse=True)
    last[~inner] = detectors + side
    other_first, other_last = (own.shape[0] + end for end in extents(others))
    other_last[other_first == other_last] = detectors + len(sides)
    ends = np.column_stack([np.append(first, other_first), np.append(last, other_last)])

    edges = np.flatnonzero(np.append(degrees, np.diff(others.indptr)) <= 2)
    tails, heads, nodes = ends[edges].ravel(), ends[edges, ::-1].ravel(), detectors + len(sides) + 1
    order, position = np.argsort(tails, kind="stable"), np.zeros(len(family.holds), np.int32)
    position[family.holds], position[~family.holds] = family.own.position, own.shape[0] + family.others.position
    differing = np.bitwise_or.reduce(sides ^ sides[:1], initial=0)
    decided = np.flatnonzero(differing >> np.arange(count) & 1).astype(np.int32)
    return MatchingGraph(
        own=own.shape[0],
        detectors=detectors,
        nodes=nodes,
        position=position,
        neighbours=Lists(offsets(np.bincount(tails, minlength=nodes)).astype(np.int32), heads[order].astype(np.int32)),
        edges=edges[order // 2].astype(np.int32),
        ends=ends.ravel().astype(np.int32),
        tags=np.concatenate([tags, np.zeros(others.shape[0], np.int64), sides, np.zeros(1, np.int64)]),
        num_observables=count,
        num_decided=len(decided),
        decided=decided,
    )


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
