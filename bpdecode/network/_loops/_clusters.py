"""Lists the connected clusters: the multisets of loops that hang together through shared tensors."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import Lists, kernel
from bpdecode.network._core import Flags, Ints, Reals, in_chunks, stoppable
from bpdecode.network._loops._search import MAX_STEPS, TableTooLargeError

_BYTES_A_CLUSTER, _BYTES_A_MEMBER = 48, 8
_MAX_DISTINCT = 30  # loops in one cluster: more would pass the limit on steps


class Clusters(NamedTuple):
    """The connected clusters of two or more loops.

    Attributes:
        loops: each cluster's loops, with the copies of a loop side by side.
        numerators: each cluster's Ursell coefficient times its number of loops, which is a whole number.
    """

    loops: Lists
    numerators: Reals


def no_clusters() -> Clusters:
    return Clusters(Lists(np.zeros(1, np.int64), np.zeros(0, np.int32)), np.zeros(0))


def connected_clusters(supports: Lists, weights: Ints, tensors: int, order: int, memory_limit: float) -> Clusters:
    """Finds each cluster of weight up to `order` once, from the loops' tensors and their ascending weights."""
    if len(weights) == 0:
        return no_clusters()
    supports = supports.head(int(np.searchsorted(weights, order - weights[0], side="right")))
    return _listed(supports, weights, np.zeros(supports.rows, np.int64), supports.rows, tensors, order, memory_limit)


def coloured_clusters(
    supports: Lists, weights: Ints, colours: Ints, tensors: int, order: int, memory_limit: float
) -> Clusters:
    """The clusters, single loops too, in which exactly one loop has each of the bits that occur in `colours`.

    They give the mixed derivative of log Z by a factor on the loops of each bit. The loops that have the lowest bit
    come last, and the others ascend in weight.
    """
    return _listed(supports, weights, colours, int(np.sum(colours & 1 == 0)), tensors, order, memory_limit)


def _listed(
    supports: Lists, weights: Ints, colours: Ints, joiners: int, tensors: int, order: int, memory_limit: float
) -> Clusters:
    """Only the first loops, the `joiners`, can join a cluster that another has started."""
    through = Lists.from_matrix(supports.head(joiners).matrix(tensors).T)
    wanted = int(np.bitwise_or.reduce(colours))
    arguments = supports, through, weights, colours, wanted, order, float(memory_limit)
    count, members, fits = stoppable(_grow_clusters, *arguments, no_clusters().loops)
    if not fits:
        raise TableTooLargeError(order, "clusters", memory_limit, "Lower the order, take the cumulant expansion")
    clusters = Clusters(Lists(np.zeros(count + 1, np.int64), np.empty(members, np.int32)), np.empty(count))
    stoppable(_grow_clusters, *arguments, clusters.loops)
    steps = 100 + 3.0 ** np.minimum(np.diff(clusters.loops.start), 12)
    in_chunks(lambda first, last: _ursell(clusters, supports, tensors, first, last), steps, threads=1)
    return clusters


@kernel()
def _grow_clusters(
    supports: Lists,
    through: Lists,
    weights: Ints,
    colours: Ints,
    wanted: int,
    order: int,
    memory_limit: float,
    found: Lists,
    stop: Flags,
) -> tuple[int, int, bool]:
    """Redelmeier's search, rooted at a cluster's first loop or, if colours are wanted, at the one with the lowest bit.

    It only counts if `found` is empty. Otherwise `found` must have the room that the same search has counted.
    """
    loops = len(supports.start) - 1
    offers, offered = np.zeros(loops + 1, np.int64), np.zeros(loops, np.int64)  # a loop is on offer once
    frames = np.zeros((5, _MAX_DISTINCT + 2), np.int64)
    cursor, copies, end, left, held = frames[0], frames[1], frames[2], frames[3], frames[4]
    count = members = 0
    steps = 0.0
    for root in range(loops):
        if wanted and not colours[root] & 1:
            continue
        depth, after = 0, -1 if wanted else root
        offers[0], cursor[0], copies[0], end[0], left[0] = root, 0, 0, 1, order
        while depth >= 0:
            memory = count * _BYTES_A_CLUSTER + members * _BYTES_A_MEMBER
            if stop[0] or memory > memory_limit or steps > MAX_STEPS or depth == _MAX_DISTINCT:
                return count, members, False
            if cursor[depth] == end[depth]:
                for at in range(end[depth - 1] if depth else 1, end[depth]):
                    offered[offers[at]] = 0
                depth -= 1
                continue
            loop = offers[cursor[depth]]
            copies[depth] += 1
            budget = left[depth] - copies[depth] * weights[loop]
            if budget < 0 or colours[loop] & held[depth] or (colours[loop] and copies[depth] > 1):
                cursor[depth], copies[depth] = cursor[depth] + 1, 0
                continue
            if held[depth] | colours[loop] == wanted and (wanted or depth > 0 or copies[0] > 1):
                ursell_steps = 1.0
                for level in range(depth + 1):
                    ursell_steps *= 2 * copies[level] + 1
                    if len(found.items):
                        for copy in range(copies[level]):
                            found.items[members + copy] = offers[cursor[level]]
                    members += copies[level]
                count, steps = count + 1, steps + ursell_steps
                if len(found.items):
                    found.start[count] = members
            if budget >= weights[max(after, 0)]:
                top = end[depth]
                for tensor in supports.items[supports.start[loop] : supports.start[loop + 1]]:
                    for other in through.items[through.start[tensor] : through.start[tensor + 1]]:
                        if weights[other] > budget:
                            break
                        if other > after and not offered[other]:
                            offers[top], offered[other] = other, 1
                            top += 1
                depth += 1
                cursor[depth], copies[depth], end[depth], left[depth] = cursor[depth - 1] + 1, 0, top, budget
                held[depth] = held[depth - 1] | colours[loop]
    return count, members, True


@kernel()
def _ursell(clusters: Clusters, supports: Lists, tensors: int, first: int, last: int) -> None:
    """Reads each coefficient off log Z, where Z sums the products of the cluster's compatible loops.

    With a(W) for the coefficient of W times its number of loops, comparing terms in Z (log Z)' = Z' gives
    a(W) = |W| [W is compatible] - sum of a(W - S) over the non-empty compatible subsets S.
    """
    holders = np.zeros(tensors, np.int64)
    distinct = np.zeros((4, _MAX_DISTINCT + 1), np.int64)
    loops, copies, stride, clashes = distinct[0], distinct[1], distinct[2], distinct[3]
    values, subsets = np.zeros(0), np.zeros((0, 3), np.int64)
    for cluster in range(first, last):
        kinds = 0
        for loop in clusters.loops.items[clusters.loops.start[cluster] : clusters.loops.start[cluster + 1]]:
            if kinds == 0 or loops[kinds - 1] != loop:
                loops[kinds], copies[kinds], clashes[kinds] = loop, 0, 0
                kinds += 1
            copies[kinds - 1] += 1
        stride[0] = 1
        for i in range(kinds):
            stride[i + 1] = stride[i] * (copies[i] + 1)
            for tensor in supports.items[supports.start[loops[i]] : supports.start[loops[i] + 1]]:
                clashes[i] |= holders[tensor]
                holders[tensor] |= 1 << i
        if len(values) < stride[kinds]:  # which is at least the 2**kinds subsets
            values, subsets = np.zeros(2 * stride[kinds]), np.zeros((2 * stride[kinds], 3), np.int64)
        compatible = 1  # rows of `subsets`: a bit mask, its index in `values` and its size; row 0 is empty
        for i in range(kinds):
            for tensor in supports.items[supports.start[loops[i]] : supports.start[loops[i] + 1]]:
                holders[tensor] = 0
            for row in range(compatible):
                if subsets[row, 0] & clashes[i] == 0:
                    subsets[compatible, 0] = subsets[row, 0] | 1 << i
                    subsets[compatible, 1] = subsets[row, 1] + stride[i]
                    subsets[compatible, 2] = subsets[row, 2] + 1
                    compatible += 1
        for index in range(1, stride[kinds]):
            absent, value = 0, 0.0
            for i in range(kinds):
                if index // stride[i] % (copies[i] + 1) == 0:
                    absent |= 1 << i
            for row in range(1, compatible):
                if subsets[row, 0] & absent == 0:
                    value += subsets[row, 2] if subsets[row, 1] == index else -values[index - subsets[row, 1]]
            values[index] = value
        clusters.numerators[cluster] = values[stride[kinds] - 1]
