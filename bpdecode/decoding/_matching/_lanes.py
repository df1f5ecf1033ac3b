"""The costs and the chains of up to 16 shots, one in each lane, whose strings are then sought together.

A cost is an integer whose low bits are left free, so that a distance can carry the last chain end that its walk took.
"""

import math

import numpy as np

from bpdecode._native import LANES, Indices, Record, aligned_zeros, counter, inlined, repeated, routine, store
from bpdecode.decoding._matching._graph import MatchingGraph
from bpdecode.decoding._matching._walks import Walks
from bpdecode.decoding._reweighting import Reweighting

END_BITS = 16
MOST_ENDS = (1 << END_BITS) - 1  # in all lanes together; it is also the mask of those bits
_STEPS_A_NAT = 16
NAT = _STEPS_A_NAT << END_BITS
UNREACHED = 512 * NAT
_DEAREST_EDGE, _DEAREST_CHAIN = 1023.0, 128.0  # nats, which keep sums within range
_LEAST_ODDS = 1e-100


class ChainLanes(Record):
    """Each edge and node has a vector of lanes. The chains' ends, which are the fired detectors, count from one."""

    def __init__(self, graph: MatchingGraph, edges: int) -> None:
        self.graph, self.filled, self.has_odds = graph, counter(), counter()
        self.has_cuts = bool(graph.crossings.any())
        self.costs, self.odds = aligned_zeros(LANES * edges, np.int32), aligned_zeros(LANES * edges, np.float64)
        self.version = counter()  # of the quiet weights that every lane has, but for the `changed` edges
        self.num_changed, self.changed = counter(), np.zeros(edges + 1, np.int32)
        self.is_changed = np.zeros(edges, np.uint8)
        self.fired = np.zeros(graph.nodes, np.int32)  # a mask of lanes
        self.end_at = np.zeros(LANES * graph.own, np.int32)
        ends = min(LANES * graph.own, MOST_ENDS) + 1
        self.num_ends, self.nodes, self.mates = counter(), np.zeros(ends, np.int32), np.zeros(ends, np.int32)
        self.lane_of, self.refunds = np.zeros(ends, np.int32), np.zeros(ends, np.int32)
        self.crossings = np.zeros(ends, np.int64)
        self.gains = np.zeros(ends)  # in a string's odds


@inlined
def in_units(nats: float) -> int:
    return math.floor(min(nats, _DEAREST_EDGE) * _STEPS_A_NAT + 0.5) << END_BITS


@inlined
def _odds_of(chance: float) -> float:
    return min(chance, 0.5) / (1 - min(chance, 0.5))


@inlined
def empty_lanes(lanes: ChainLanes, with_odds: bool) -> None:
    for end in range(1, lanes.num_ends + 1):
        lanes.fired[lanes.nodes[end]] = 0
    lanes.filled = lanes.num_ends = 0
    lanes.version, lanes.has_odds = lanes.version if with_odds == lanes.has_odds else -1, with_odds


@routine
def add_lane(lanes: ChainLanes, walks: Walks, weights: Reweighting, fired: Indices, count: int) -> bool:
    """Takes the shot in hand, if its costs are within range. The caller checks that there is room for its ends."""
    lane, edges = lanes.filled, weights.parts.own
    for index in range(count):
        if walks.refunds[fired[index]] > _DEAREST_CHAIN:
            return False
    if not lane:
        _make_quiet(lanes, weights)
    is_new = lanes.version != weights.version
    for index in range(edges if is_new else weights.num_touched):
        edge = index if is_new else weights.touched[index]
        if edge < edges:
            lanes.costs[LANES * edge + lane], lanes.changed[lanes.num_changed] = in_units(weights.costs[edge]), edge
            lanes.num_changed += 1 - lanes.is_changed[edge]
            lanes.is_changed[edge] = 1
            if lanes.has_odds:
                lanes.odds[LANES * edge + lane] = _odds_of(weights.chances[edge])
    for index in range(count):
        node, end = fired[index], lanes.num_ends + 1 + index
        lanes.mates[end] = walks.mates[node]
        lanes.nodes[end], lanes.lane_of[end], lanes.refunds[end] = node, lane, in_units(walks.refunds[node])
        lanes.end_at[LANES * node + lane] = end
        lanes.fired[node] |= 1 << lane
        lanes.crossings[end] = 0
        for link in range(walks.chains[2 * node], walks.chains[2 * node + 1] if lanes.has_cuts else 0):
            lanes.crossings[end] ^= lanes.graph.crossings[walks.links[link]]
        if lanes.has_odds:
            lanes.gains[end] = _gain(walks, weights, node)
    lanes.filled, lanes.num_ends = lane + 1, lanes.num_ends + count
    return True


@inlined
def _make_quiet(lanes: ChainLanes, weights: Reweighting) -> None:
    is_new = lanes.version != weights.version
    for index in range(weights.parts.own if is_new else lanes.num_changed):
        edge = index if is_new else lanes.changed[index]
        store(lanes.costs, LANES * edge, repeated(in_units(weights.quiet_costs[edge])))
        lanes.is_changed[edge] = 0
        if lanes.has_odds:
            odds = _odds_of(weights.quiet_chances[edge])
            for lane in range(LANES):
                lanes.odds[LANES * edge + lane] = odds
    lanes.num_changed, lanes.version = 0, weights.version


@inlined
def _gain(walks: Walks, weights: Reweighting, node: int) -> float:
    """What a string's odds gain by a node's chain, which stands for all ways of two edges between its ends."""
    (start, neighbours), edges, mate = walks.graph.neighbours, walks.graph.edges, walks.mates[node]
    first, last = walks.chains[2 * node], walks.chains[2 * node + 1]
    if last - first == 1:  # the sum takes its edge too, as though it were not in the error
        odds = _odds_of(weights.chances[walks.links[first]])
        return 1 / max(odds, _LEAST_ODDS) - odds
    direct = total = 0.0
    for arc in range(start[node], start[node + 1]):
        middle = neighbours[arc]
        direct += _odds_of(weights.chances[edges[arc]]) if middle == mate else 0.0
        for second in range(start[middle], start[middle + 1] if middle < walks.graph.detectors else 0):
            if neighbours[second] == mate:
                total += _odds_of(weights.chances[edges[arc]]) * _odds_of(weights.chances[edges[second]])
    return max(1 / max(direct + total, math.exp(-walks.refunds[node]), _LEAST_ODDS) - direct, 0.0)
