"""Pairs the fired detectors by light chains.

Mutual nearest neighbours go first. Each detector that is left takes the cheapest walk to another or to a boundary.
That is nearly always a lightest pairing, and nothing rests on its being one: a heavier one only narrows the gap.
"""

import numpy as np

from bpdecode._native import Floats, Indices, inlined, prefetch, routine
from bpdecode.decoding._matching._walks import (
    FAR,
    JUMP,
    LONE,
    SINGLE,
    START,
    Walks,
    arrive,
    begin_walks,
    explore,
    forget_walks,
)
from bpdecode.decoding._model import COST_STEP

_AHEAD = 2.0  # nats; a walk that is dearer than the best may still come to a chain. The other detectors do without


@inlined
def _join(walks: Walks, first: int, second: int, cost: float, begin: int) -> None:
    """Makes a chain of the links from `begin` on."""
    for side in range(2):
        node, mate = (first, second) if side else (second, first)
        if node < walks.graph.detectors:
            walks.mates[node], walks.refunds[node], walks.goals[node], walks.arrivals[node] = mate, cost, FAR, FAR
            walks.chains[2 * node], walks.chains[2 * node + 1] = begin, walks.num_links


@routine
def pair_up(walks: Walks, costs: Floats, fired: Indices, count: int) -> bool:
    """Returns whether it could."""
    (start, neighbours), edges, goals = walks.graph.neighbours, walks.graph.edges, walks.goals
    for index in range(count):
        walks.mates[fired[index]], goals[fired[index]] = LONE, 0.0
        prefetch(neighbours, start[fired[index]])
        prefetch(edges, start[fired[index]])
    for index in range(count):
        node, least, nearest = fired[index], np.float32(FAR), -1
        for arc in range(start[node], start[node + 1]):
            cost = costs[edges[arc]] + goals[neighbours[arc]]
            cost = cost + cost if neighbours[arc] >= walks.graph.detectors else cost  # a boundary serves only one
            nearest, least = arc if cost < least else nearest, min(cost, least)
        walks.nearest[node] = nearest
    for index in range(count):
        node = fired[index]
        arc = walks.nearest[node]
        if arc >= 0 and node < neighbours[arc] < walks.graph.detectors:
            back = walks.nearest[neighbours[arc]]
            if back >= 0 and edges[back] == edges[arc] and walks.num_links < walks.link_capacity:
                walks.links[walks.num_links] = edges[arc]
                walks.num_links += 1
                _join(walks, node, neighbours[arc], costs[edges[arc]], walks.num_links - 1)
    for index in range(count):
        if walks.mates[fired[index]] == LONE and not _augment(walks, costs, fired[index]):
            return False
    return not walks.overflowed


@inlined
def _augment(walks: Walks, costs: Floats, node: int) -> bool:
    walks.goals[node] = FAR
    (start, neighbours), best = walks.graph.neighbours, np.float32(FAR / 2)
    for arc in range(start[node], start[node + 1]):
        best = min(best, costs[walks.graph.edges[arc]] + walks.goals[neighbours[arc]])
    ahead = _AHEAD * (node < walks.graph.own)
    begin_walks(walks, np.float64(best) + COST_STEP, np.float64(best) + COST_STEP + ahead, ahead)
    arrive(walks, node, 0.0, -1, START)
    explore(walks, costs)
    forget_walks(walks)
    step = walks.best_step
    if step < 0:
        return False
    while step >= 0:  # each stretch between two jumps becomes a chain
        end, begin, cost = walks.step_nodes[step], walks.num_links, np.float32(0)
        while walks.step_edges[step] not in (JUMP, START):
            if walks.num_links == walks.link_capacity:
                return False
            walks.links[walks.num_links] = walks.step_edges[step]
            walks.num_links += 1
            cost += costs[walks.step_edges[step]]
            step = walks.step_before[step]
        _join(walks, end, walks.step_nodes[step], float(cost), begin)
        step = walks.step_before[step]
    return True


@inlined
def chain_label(walks: Walks, node: int) -> int:
    label = 0
    for link in range(walks.chains[2 * node], walks.chains[2 * node + 1]):
        label ^= walks.graph.labels[walks.links[link]]
    return label


@routine
def unpair(walks: Walks, fired: Indices, count: int) -> None:
    """Forgets these detectors' chains, and the links of all."""
    for index in range(count):
        walks.mates[fired[index]], walks.goals[fired[index]], walks.arrivals[fired[index]] = SINGLE, FAR, -FAR
    walks.num_links = walks.overflowed = 0
