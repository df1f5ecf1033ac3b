"""Breaks pieces of a graph (loops or regions, as sets of bonds) into corners, which many pieces share.

A corner is one tensor with those of its legs that a piece leaves open.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._native import Lists, kernel, offsets
from bpdecode.network._core import Graph, Ints, Items

_BONDS_A_CALL = 5_000_000


class Pieces(NamedTuple):
    """Each piece's `bonds` (ascending) and `corners`, and each corner's `halves`."""

    bonds: Lists
    corners: Lists
    halves: Lists


class _Trie(NamedTuple):
    """Corners as paths from their tensor's node, a half bond a step. Node t is tensor t with no open leg."""

    parent: Items
    half: Items
    depth: Items
    number: Items  # among the nodes that are some piece's corner, or -1
    first_child: Ints
    children: Items
    used: Ints  # the counts of nodes, of child slots and of corners


def split_into_corners(graph: Graph, bonds: Lists) -> Pieces:
    owners, degrees = graph.ends.ravel(), np.diff(graph.halves.start)
    rank = np.empty(2 * graph.bonds, np.int64)  # of each half among those of its tensor
    rank[graph.halves.items] = np.arange(len(rank)) - np.repeat(graph.halves.start[:-1], degrees)
    # A tensor gains at most one node for each visit by a piece, and one for each subset of its legs, as a piece's
    # bonds ascend. Each node has a slot for each leg. Pages that are never written cost no memory.
    uses = np.bincount(bonds.items, minlength=graph.bonds)[graph.halves.items >> 1]
    visits = np.diff(offsets(uses)[graph.halves.start])
    nodes = 1 + np.minimum(visits, 2 ** np.minimum(degrees, 40))
    parent, half, depth, number = np.zeros((4, nodes.sum()), np.int32)
    number[:] = -1
    first_child = np.zeros(nodes.sum() + 1, np.int64)
    first_child[: graph.tensors + 1] = graph.halves.start
    children = np.zeros(nodes @ degrees, np.int32)
    trie = _Trie(parent, half, depth, number, first_child, children, np.array([graph.tensors, 2 * graph.bonds, 0]))
    corners = Lists(np.zeros_like(bonds.start), np.empty(2 * len(bonds.items), np.int32))  # at most two for a bond
    at = np.arange(graph.tensors)
    stride = max(1, _BONDS_A_CALL * bonds.rows // max(len(bonds.items), 1))
    for first in range(0, bonds.rows, stride):
        _walk(bonds, first, min(first + stride, bonds.rows), owners, degrees, rank, trie, at, corners)

    leaves = np.flatnonzero(number >= 0)
    leaves = leaves[np.argsort(number[leaves])]
    halves = Lists(offsets(depth[leaves]), np.empty(depth[leaves].sum(), np.int32))
    ends = halves.start[1:]
    while len(leaves):
        halves.items[ends - 1] = half[leaves]
        deeper = depth[leaves] > 1
        leaves, ends = parent[leaves[deeper]], ends[deeper] - 1
    return Pieces(bonds, corners.head(bonds.rows), halves)


@kernel(_nrt=False)
def _walk(
    bonds: Lists, first: int, last: int, owners: Ints, degrees: Ints, rank: Ints, trie: _Trie, at: Ints, out: Lists
) -> None:
    for piece in range(first, last):
        end = out.start[piece]
        for place in range(2 * bonds.start[piece], 2 * bonds.start[piece + 1]):
            half = 2 * bonds.items[place >> 1] + (place & 1)
            tensor = owners[half]
            node = at[tensor]
            if node == tensor:
                out.items[end] = tensor
                end += 1
            slot = trie.first_child[node] + rank[half]
            if trie.children[slot] == 0:
                child = trie.children[slot] = trie.used[0]
                trie.parent[child], trie.half[child], trie.depth[child] = node, half, trie.depth[node] + 1
                trie.first_child[child] = trie.used[1]
                trie.used[0] += 1
                trie.used[1] += degrees[tensor]
            at[tensor] = trie.children[slot]
        for place in range(out.start[piece], end):
            tensor = out.items[place]
            if trie.number[at[tensor]] < 0:
                trie.number[at[tensor]] = trie.used[2]
                trie.used[2] += 1
            out.items[place], at[tensor] = trie.number[at[tensor]], tensor
        out.start[piece + 1] = end


def tensors_of(graph: Graph, pieces: Pieces) -> Lists:
    """The tensors of each piece, in no particular order."""
    owners = graph.ends.ravel()[pieces.halves.items[pieces.halves.start[:-1]]].astype(np.int32)
    return Lists(pieces.corners.start, owners[pieces.corners.items])
