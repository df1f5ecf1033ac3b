"""The strings that would flip an observable: walks from a boundary on one side of it to one on the other.

Any rival differs from the error by such a string, and by loops that could as well be added to the error. So the
lightest string bounds the gap. The distances of a quiet shot are known, and a shot only lowers them around its chains
and its cheapened edges.
"""

import math

import numpy as np

from bpdecode._native import Bytes, Floats, Record, counter, inlined, plain_int, routine, shifted
from bpdecode.decoding._gf2 import INDEX_MASK, sort, sort_key
from bpdecode.decoding._matching._walks import (
    BEST,
    FAR,
    START,
    Walks,
    arrive,
    begin_walks,
    explore,
    forget_step,
    leave_boundary,
)
from bpdecode.decoding._model import COST_STEP
from bpdecode.decoding._reweighting import Reweighting

_REFUNDS_AHEAD = 0.6  # times the largest
_MOST_REFUND, _SAME_COST = 500.0, 0.01


class Strings(Record):
    """Distances have two rows for each decided observable, one from each side. The caller lists the `fired`."""

    def __init__(self, walks: Walks, weights: Reweighting) -> None:
        graph = walks.graph
        self.walks, self.weights, self.graph = walks, weights, graph
        self.num_fired, self.fired = counter(), np.zeros(graph.own + 1, np.int32)
        self.quiet = np.zeros(2 * graph.num_decided * graph.nodes, np.float32)
        self.distances = np.zeros(len(self.quiet), np.float32)
        self.lengths = np.zeros(graph.num_decided, np.float32)  # of the lightest string in a quiet shot
        self.reached = np.zeros(graph.num_decided, np.int64)  # how many detectors the first side reaches
        self.order = np.zeros(graph.num_decided * graph.own, np.int32)  # those, the nearest first
        self.odds = np.zeros(weights.parts.own)  # of the edges, for the costs beside them
        self.odds_costs = np.full(weights.parts.own, -1, np.float32)
        self.sums, self.least = np.zeros(graph.nodes), np.zeros(graph.nodes, np.float32)


@inlined
def _is_on_side(stage: Strings, boundary: int, row: int) -> bool:
    return stage.graph.tags[boundary] >> stage.graph.decided[row >> 1] & 1 == row & 1


@routine
def survey(stage: Strings, costs: Floats) -> None:
    """Finds the distances with these costs and no chain."""
    walks, graph, (start, neighbours) = stage.walks, stage.graph, stage.graph.neighbours
    for row in range(2 * graph.num_decided):
        distances, quiet = shifted(stage.distances, row * graph.nodes), shifted(stage.quiet, row * graph.nodes)
        begin_walks(walks, FAR / 2, FAR / 4, 2 * FAR)
        for node in range(graph.nodes):
            distances[node] = (
                0.0 if graph.detectors <= node < graph.nodes - 1 and _is_on_side(stage, node, row) else FAR
            )
        for boundary in range(graph.detectors, graph.nodes - 1):
            for arc in range(start[boundary], start[boundary + 1] if _is_on_side(stage, boundary, row) else 0):
                cost, node = np.float64(costs[graph.edges[arc]]), plain_int(neighbours[arc])
                arrive(walks, distances, walks.distances, node, cost, plain_int(-1), plain_int(START))
        explore(walks, costs, distances, walks.distances)
        length = FAR
        for node in range(graph.nodes):
            quiet[node] = distances[node]
            if graph.detectors <= node < graph.nodes - 1 and not _is_on_side(stage, node, row):
                length = min(length, distances[node])
        if not row & 1:
            stage.lengths[row >> 1] = length
            _order_by_distance(stage, quiet, row >> 1)


@inlined
def _order_by_distance(stage: Strings, distances: Floats, observable: int) -> None:
    """The order in which `string_odds` takes the detectors."""
    order, keys, count = shifted(stage.order, observable * stage.graph.own), stage.walks.heap, 0
    for node in range(stage.graph.own):
        keys[count] = sort_key(distances[node], node)
        count += distances[node] < FAR
    sort(keys, count)
    for index in range(count):
        order[index] = keys[index] & INDEX_MASK
    stage.reached[observable] = count


@routine
def _walk_from(stage: Strings, row: int, within: float, slack: float) -> float:
    """Lowers one side's distances, as far as strings up to `slack` over the lightest, or over `within`, need."""
    walks, graph, weights, ahead = stage.walks, stage.graph, stage.weights, np.float32(0)
    distances, remaining = shifted(stage.distances, row * graph.nodes), shifted(stage.quiet, (row ^ 1) * graph.nodes)
    quiet, start = shifted(stage.quiet, row * graph.nodes), plain_int(START)
    gains, length = np.float32(0), stage.lengths[row >> 1]
    for index in range(stage.num_fired):
        node = plain_int(stage.fired[index])
        ahead = max(ahead, walks.refunds[node])
        if walks.mates[node] > node:
            gains += walks.refunds[node] + abs(remaining[node] - remaining[walks.mates[node]])
    for index in range(weights.num_touched):
        edge = weights.touched[index]
        if edge < weights.parts.own:
            step = abs(remaining[graph.ends[2 * edge]] - remaining[graph.ends[2 * edge + 1]])
            gains += max(step - weights.costs[edge], np.float32(0))
    # A string can be dearer on the way than in the end, by the refunds that are still to come.
    begin_walks(walks, min(within, length), slack + _REFUNDS_AHEAD * ahead, slack + gains + COST_STEP)
    if length - gains >= within + slack and length < FAR:
        return within
    for index in range(stage.num_fired):
        node = plain_int(stage.fired[index])
        if walks.mates[node] >= graph.detectors and _is_on_side(stage, walks.mates[node], row):
            leave_boundary(walks, distances, remaining, node)
        else:
            arrive(walks, distances, remaining, node, np.float64(quiet[node]), plain_int(-1), start)
    for index in range(weights.num_touched):
        edge = weights.touched[index]
        if edge < weights.parts.own:
            near, far = plain_int(graph.ends[2 * edge]), plain_int(graph.ends[2 * edge + 1])
            near, far = (near, far) if quiet[near] < quiet[far] else (far, near)
            if quiet[near] + weights.costs[edge] < quiet[far]:
                cost = np.float64(quiet[near] + weights.costs[edge])
                arrive(walks, distances, remaining, far, cost, plain_int(-1), start)
    explore(walks, weights.costs, distances, remaining)
    return walks.bounds[BEST]


@inlined
def _restore(stage: Strings, row: int) -> None:
    at = row * stage.graph.nodes
    for step in range(stage.walks.size):
        node = forget_step(stage.walks, step)
        stage.distances[at + node] = stage.quiet[at + node]


@routine
def lightest_string(stage: Strings, observable: int, within: float) -> float:
    """The cost of the lightest string for one of the decided observables, or `within` if that is less."""
    cost = _walk_from(stage, 2 * observable, within, np.float64(0))
    _restore(stage, 2 * observable)
    return cost


@routine
def mark_strings(stage: Strings, observable: int, lightest: float, slack: float, marks: Bytes) -> None:
    """Sets the lowest bit for the boundaries, and the detectors on strings up to `slack` over the lightest or zero."""
    nodes, row = stage.graph.nodes, 2 * observable
    for side in range(2):
        _walk_from(stage, row + side, lightest, slack + max(-lightest, 0.0))
        for step in range(stage.walks.size):
            forget_step(stage.walks, step)
    distances, quiet = shifted(stage.distances, row * nodes), shifted(stage.quiet, row * nodes)
    for node in range(nodes):
        marks[node] |= (
            node >= stage.graph.detectors or distances[node] + distances[nodes + node] < max(lightest, 0.0) + slack
        )
    for node in range(2 * nodes):
        distances[node] = quiet[node]


@inlined
def _odds(stage: Strings, edge: int) -> float:
    cost = stage.weights.costs[edge]
    if stage.odds_costs[edge] != cost:
        stage.odds_costs[edge], stage.odds[edge] = cost, math.exp(-cost)
    return stage.odds[edge]


@inlined
def _jump_odds(stage: Strings, node: int) -> float:
    """What a string gains by a node's chain, which stands for every way of one or two edges between the same ends."""
    (start, neighbours), edges, mate = stage.graph.neighbours, stage.graph.edges, stage.walks.mates[node]
    direct = total = 0.0
    for arc in range(start[node], start[node + 1]):
        middle = neighbours[arc]
        direct += _odds(stage, edges[arc]) if middle == mate else 0.0
        for second in range(start[middle], start[middle + 1] if middle < stage.graph.detectors else 0):
            if neighbours[second] == mate:
                total += _odds(stage, edges[arc]) * _odds(stage, edges[second])
    return max(1 / max(direct + total, math.exp(-min(stage.walks.refunds[node], _MOST_REFUND))) - direct, 0.0)


@routine
def string_odds(stage: Strings, observable: int, lightest: float) -> float:
    """The odds of all strings that never turn back towards the first side, and of the lightest if that does."""
    graph, walks, sums, least, costs = stage.graph, stage.walks, stage.sums, stage.least, stage.weights.costs
    (start, neighbours), order = graph.neighbours, shifted(stage.order, observable * graph.own)
    for node in range(graph.nodes):
        is_source = graph.detectors <= node and _is_on_side(stage, node, 2 * observable)
        sums[node], least[node] = is_source, 0.0 if is_source else FAR
    total, nearest, reached = 0.0, FAR, stage.reached[observable]
    for index in range(reached + graph.nodes - 1 - graph.detectors):
        node = order[index] if index < reached else graph.detectors + index - reached
        odds, cost = 0.0, np.float32(FAR)
        for arc in range(start[node], start[node + 1]):
            odds += _odds(stage, graph.edges[arc]) * sums[neighbours[arc]]
            cost = min(cost, costs[graph.edges[arc]] + least[neighbours[arc]])
        mate = walks.mates[node]
        if mate >= 0 and sums[mate] > 0:
            odds, cost = odds + _jump_odds(stage, node) * sums[mate], min(cost, least[mate] - walks.refunds[node])
        elif mate >= graph.detectors:
            total, nearest = total + _jump_odds(stage, node) * odds, min(nearest, cost - walks.refunds[node])
        if index < reached:
            sums[node], least[node] = odds, cost
        elif not _is_on_side(stage, node, 2 * observable):
            total, nearest = total + odds, min(nearest, cost)
    return total + (math.exp(-lightest) if lightest < nearest - _SAME_COST else 0.0)
