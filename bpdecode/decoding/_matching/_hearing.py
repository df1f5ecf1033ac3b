"""Reweights the family by the other detectors' chains, and by the ways in which those could as well have run."""

import math

from bpdecode._native import Indices, inlined, routine
from bpdecode.decoding._matching._walks import Walks
from bpdecode.decoding._reweighting import Reweighting, expect, finish_hearing, hear

_OTHER_PAIRING = 0.25  # the chance of an edge between two fired detectors that are not paired
_AS_LIGHT = 3.0  # nats


@inlined
def hear_chains(walks: Walks, weights: Reweighting, fired: Indices, count: int) -> None:
    (start, neighbours), edges = walks.graph.neighbours, walks.graph.edges
    for link in range(walks.num_links):
        expect(weights, walks.links[link])
    for index in range(count):
        node = fired[index]
        mate, first, last = walks.mates[node], walks.chains[2 * node], walks.chains[2 * node + 1]
        for arc in range(start[node], start[node + 1] if count > 2 else 0):
            if (walks.mates[neighbours[arc]] >= 0) & (neighbours[arc] > node) & (neighbours[arc] != mate):
                hear(weights, edges[arc], _OTHER_PAIRING)
        if mate > node and last - first == 2:
            _hear_two_steps(walks, weights, node)
        elif mate > node:
            for link in range(first, last):
                hear(weights, walks.links[link], 1.0)
    finish_hearing(weights)


@routine
def _hear_two_steps(walks: Walks, weights: Reweighting, node: int) -> None:
    (start, neighbours), edges, total = walks.graph.neighbours, walks.graph.edges, 0.0
    for is_known in range(2):
        for arc in range(start[node], start[node + 1]):
            middle = neighbours[arc]
            for second in range(start[middle], start[middle + 1] if middle < walks.graph.detectors else 0):
                if neighbours[second] == walks.mates[node]:
                    excess = weights.costs[edges[arc]] + weights.costs[edges[second]] - walks.refunds[node]
                    if not is_known:
                        total += math.exp(-excess)
                    elif excess < _AS_LIGHT:
                        hear(weights, edges[arc], math.exp(-excess) / total)
                        hear(weights, edges[second], math.exp(-excess) / total)
