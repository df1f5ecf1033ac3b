"""The odds of all of an observable's strings together, which are its rivals however many are nearly as light.

Detectors are taken in the order of their distance from the first side in a quiet shot. Strings that follow that order
take no edge twice, and are summed in one pass.
"""

import math

from bpdecode._native import inlined, plain_int, routine, shifted
from bpdecode.decoding._gf2 import INDEX_MASK, sort, sort_key
from bpdecode.decoding._matching._strings import Strings, is_on_side

_LEAST_ODDS = 1e-100


@routine
def string_odds(stage: Strings, observable: int, lightest: float) -> float:
    """The lightest string, which may turn back, is added if the sum shows that it lacks it."""
    graph, walks, weights, sums, odds = stage.graph, stage.walks, stage.weights, stage.sums, stage.odds
    if not stage.ordered:
        _order(stage)
    for index in range(weights.num_touched):
        if weights.touched[index] < weights.parts.own:
            odds[weights.touched[index]] = math.exp(-weights.costs[weights.touched[index]])
    for node in range(graph.nodes):
        sums[node] = node >= graph.detectors and is_on_side(stage, node, 2 * observable)
    (start, before), total = stage.arcs, 0.0
    for place in range(observable * graph.own, (observable + 1) * graph.own):
        node, value = plain_int(stage.order[place]), 0.0
        for arc in range(start[place], start[place + 1]):
            value += odds[stage.arc_edges[arc]] * sums[before[arc]]
        mate = walks.mates[node]
        if mate >= 0 and sums[mate] > 0:
            value += _jump_odds(stage, node) * sums[mate]
        elif mate >= graph.detectors:
            total += _jump_odds(stage, node) * value
        sums[node] = value
    first, neighbours = graph.neighbours
    for boundary in range(graph.detectors, graph.nodes - 1):
        for arc in range(first[boundary], 0 if is_on_side(stage, boundary, 2 * observable) else first[boundary + 1]):
            total += odds[graph.edges[arc]] * sums[neighbours[arc]]
    for index in range(weights.num_touched):
        if weights.touched[index] < weights.parts.own:
            odds[weights.touched[index]] = stage.quiet_odds[weights.touched[index]]
    return total + math.exp(-lightest) if total < math.exp(-lightest) else total


@inlined
def _order(stage: Strings) -> None:
    graph, keys, is_before, count = stage.graph, stage.walks.heap, stage.sums, 0
    start, neighbours = graph.neighbours
    for edge in range(stage.weights.parts.own):
        stage.odds[edge] = stage.quiet_odds[edge] = math.exp(-stage.weights.quiet_costs[edge])
    for observable in range(graph.num_decided):
        distances = shifted(stage.quiet, 2 * observable * graph.nodes)
        for node in range(graph.nodes):
            keys[node] = sort_key(distances[node], node)
            is_before[node] = node >= graph.detectors and is_on_side(stage, node, 2 * observable)
        sort(keys, graph.own)
        for index in range(graph.own):
            node = stage.order[observable * graph.own + index] = keys[index] & INDEX_MASK
            for arc in range(start[node], start[node + 1]):
                stage.arcs.items[count], stage.arc_edges[count] = neighbours[arc], graph.edges[arc]
                count += is_before[neighbours[arc]] > 0
            is_before[node], stage.arcs.start[observable * graph.own + index + 1] = 1.0, count
    stage.ordered = 1


@routine
def _jump_odds(stage: Strings, node: int) -> float:
    """What a string gains by a node's chain, which stands for all ways of two edges between its ends."""
    (start, neighbours), edges, mate = stage.graph.neighbours, stage.graph.edges, stage.walks.mates[node]
    first, last = stage.walks.chains[2 * node], stage.walks.chains[2 * node + 1]
    if last - first == 1:  # the pass has taken its edge already, as though it were not in the error
        return 1 / max(stage.odds[stage.walks.links[first]], _LEAST_ODDS) - stage.odds[stage.walks.links[first]]
    direct = total = 0.0
    for arc in range(start[node], start[node + 1]):
        middle = neighbours[arc]
        direct += stage.odds[edges[arc]] if middle == mate else 0.0
        for second in range(start[middle], start[middle + 1] if middle < stage.graph.detectors else 0):
            if neighbours[second] == mate:
                total += stage.odds[edges[arc]] * stage.odds[edges[second]]
    return max(1 / max(direct + total, math.exp(-stage.walks.refunds[node]), _LEAST_ODDS) - direct, 0.0)
