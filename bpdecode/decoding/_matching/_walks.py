"""The cheapest walks on a graph whose fired detectors are paired by chains of edges.

A walk pays for each edge. At one end of a chain it may jump to the other, and is paid the chain's cost, since adding
the walk to the error removes that chain. It takes no chain twice, and ends at a goal: a
boundary, or a fired detector that has no chain yet.
"""

import numpy as np

from bpdecode._native import Floats, Record, counter, inlined, routine
from bpdecode.decoding._matching._graph import MatchingGraph
from bpdecode.decoding._model import COST_STEP

FAR = 2.0**28  # further than any walk, and nearer than an edge that cannot happen
JUMP, START = -1, -2  # in place of an edge
SINGLE, LONE = -1, -2  # in place of a mate: a node that did not fire, and one that did
_STEP_BITS = 32


class Walks(Record):
    """A step is the end of a walk, and points to the one before. Where they would not fit, `overflowed` is set."""

    def __init__(self, graph: MatchingGraph) -> None:
        nodes = graph.nodes
        self.graph, self.overflowed = graph, counter()
        self.mates = np.full(nodes, SINGLE, np.int32)  # a boundary has none, however many chains end there
        self.refunds = np.zeros(nodes, np.float32)  # the cost of each node's chain
        self.chains = np.zeros(2 * nodes, np.int32)  # where its edges start and end
        self.link_capacity, self.num_links = 8 * nodes, counter()
        self.links = np.zeros(self.link_capacity, np.int32)
        self.arrivals = np.full(nodes, -FAR, np.float32)  # the least that has taken each chain; -FAR without one

        self.capacity, self.size = 16 * nodes + 1024, counter()
        self.step_nodes, self.step_edges = np.zeros(self.capacity, np.int32), np.zeros(self.capacity, np.int32)
        self.step_before = np.zeros(self.capacity, np.int32)
        self.step_jump = np.zeros(self.capacity, np.int32)  # the last jump of its walk, or -1
        self.waiting, self.heap = counter(), np.zeros(self.capacity + 1, np.int64)
        self.best_step, self.bounds = counter(), np.zeros(3, np.float32)  # by the names below

        self.distances = np.full(nodes, FAR, np.float32)
        self.goals = np.where(np.arange(nodes) < graph.detectors, FAR, 0).astype(np.float32)
        self.nearest = np.zeros(nodes, np.int32)


BEST, LIMIT, AHEAD = range(3)  # a walk goes on while it costs under the limit, which is ahead of the best one's cost


@inlined
def begin_walks(walks: Walks, best: float, limit: float, ahead: float) -> None:
    walks.size = walks.waiting = 0
    walks.best_step = -1
    walks.bounds[BEST], walks.bounds[LIMIT], walks.bounds[AHEAD] = best, limit, ahead


@inlined
def _add_step(walks: Walks, node: int, before: int, edge: int) -> int:
    step = min(walks.size, walks.capacity - 1)
    walks.size = step + 1
    walks.step_nodes[step], walks.step_before[step], walks.step_edges[step] = node, before, edge
    walks.step_jump[step] = step if edge == JUMP else walks.step_jump[before] if before >= 0 else -1
    return step


@routine
def _improve(walks: Walks, node: int, cost: float, before: int, edge: int) -> None:
    step, bounds = _add_step(walks, node, before, edge), walks.bounds
    walks.distances[node] = cost
    if cost + walks.goals[node] < bounds[BEST]:
        bounds[BEST], bounds[LIMIT], walks.best_step = cost, cost + bounds[AHEAD], step
    if node < walks.graph.detectors and cost < bounds[LIMIT]:
        heap, place, key = walks.heap, walks.waiting, int(cost / COST_STEP) << _STEP_BITS | step
        walks.waiting = place + 1
        while place and heap[(place - 1) >> 1] > key:
            heap[place] = heap[(place - 1) >> 1]
            place = (place - 1) >> 1
        heap[place] = key


@routine
def arrive(walks: Walks, node: int, cost: float, before: int, edge: int) -> None:
    """Continues a walk to a node, and over its chain if it has one."""
    if walks.size + 3 > walks.capacity:
        walks.overflowed = 1
        return
    if cost < walks.arrivals[node]:
        mate, after = walks.mates[node], cost - walks.refunds[node]
        if after < min(walks.distances[mate], walks.bounds[LIMIT]):
            jump = walks.step_jump[before] if before >= 0 else -1
            while jump >= 0 and walks.step_nodes[jump] != node and walks.step_nodes[jump] != mate:
                jump = walks.step_jump[walks.step_before[jump]]
            if jump < 0:
                walks.arrivals[node] = cost
                _improve(walks, mate, after, _add_step(walks, node, before, edge), JUMP)
    if cost < min(walks.distances[node], walks.bounds[LIMIT]):
        _improve(walks, node, cost, before, edge)


@inlined
def _pop(walks: Walks) -> int:
    heap, count, place = walks.heap, walks.waiting - 1, 0
    top, key = heap[0], heap[count]
    walks.waiting = count
    while 2 * place + 1 < count:
        child = 2 * place + 1 + (heap[2 * place + 2] < heap[2 * place + 1])
        if heap[child] >= key:
            break
        heap[place], place = heap[child], child
    heap[place] = key
    return top


@routine
def explore(walks: Walks, costs: Floats) -> None:
    """Extends the walks, cheapest first, up to the limit."""
    (start, neighbours), edges, arrivals = walks.graph.neighbours, walks.graph.edges, walks.arrivals
    distances = walks.distances
    while walks.waiting:
        key = _pop(walks)
        step, cost = key & ((1 << _STEP_BITS) - 1), np.float32((key >> _STEP_BITS) * COST_STEP)
        node, bounds = walks.step_nodes[step], walks.bounds
        if cost >= bounds[LIMIT]:
            return
        if cost > distances[node]:
            continue
        for arc in range(start[node], start[node + 1]):
            other, total = neighbours[arc], cost + costs[edges[arc]]
            if (total < arrivals[other]) | (total < min(distances[other], bounds[LIMIT])):
                arrive(walks, other, total, step, edges[arc])


@inlined
def forget_walks(walks: Walks) -> None:
    """Frees the nodes and the chains for other walks. The steps stay."""
    for step in range(walks.size):
        node = walks.step_nodes[step]
        walks.distances[node], walks.arrivals[node] = FAR, FAR if walks.mates[node] >= 0 else -FAR
