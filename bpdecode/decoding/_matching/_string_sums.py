"""The odds of all of a course's strings together, which are its rivals however many are nearly as light.

Detectors are taken in the order of their distance from the starts. Strings that follow that order take no edge twice,
and are summed in one pass.
"""

import math

from bpdecode._native import LANES, WORDS, Indices, Reals, inlined, load, lowest_bit, on_demand, store
from bpdecode.decoding._matching._graph import across
from bpdecode.decoding._matching._lanes import MOST_ENDS, NAT, UNREACHED
from bpdecode.decoding._matching._strings import Strings

_MISSED = 0.85  # and not 1, as the lightest string's costs are rounded


@on_demand
def sum_strings(stage: Strings, course: int, barred: Indices, chosen: int, odds: Reals) -> None:
    """Adds to each observable's lanes of `odds`, once the course's strings have been found.

    In the chosen lanes, it leaves out the strings through the nodes that are `barred` in them.
    """
    graph, cut, share = stage.graph, stage.graph.cuts[course], stage.graph.shares[course]
    if share:
        _sweep(stage, course, barred, chosen)
    for entry in range(graph.stops.start[course], graph.stops.start[course + 1]):
        place = graph.stops.items[entry]
        if share:
            _gather(stage, place, cut)
        for lane in range(stage.lanes.filled):
            at = LANES * place + lane
            total = stage.sums[at] + stage.caught[_catch(stage, place) + lane] if share else 0.0
            lightest = min(stage.walked[at], stage.jumped[at]) & ~MOST_ENDS
            # The lightest string, which may turn back, is added if the sum shows that it lacks it.
            alone = math.exp(-lightest / NAT) if lightest < UNREACHED and not chosen >> lane & 1 else 0.0
            total, label = total + alone if total < _MISSED * alone else total, graph.stop_labels[entry]
            while label:
                own, label = LANES * lowest_bit(label) + lane, label & (label - 1)
                odds[own] = odds[own] + share * total if share else max(odds[own], total)
        _fill(stage, graph.stops.items, entry, entry + 1, 0.0)
    for start, places in (graph.starts, graph.order):  # a sum is zero until its turn
        _fill(stage, places, start[course], start[course + 1], 0.0)


@inlined
def _catch(stage: Strings, boundary: int) -> int:
    return LANES * (2 * (boundary % stage.graph.nodes - stage.graph.detectors) + boundary // stage.graph.nodes)


@inlined
def _sweep(stage: Strings, course: int, barred: Indices, chosen: int) -> None:
    graph, lanes, sums = stage.graph, stage.lanes, stage.sums
    (first, order), cut = graph.order, graph.cuts[course]
    for at in range(2 * LANES * (graph.nodes - graph.detectors)):
        stage.caught[at] = 0.0
    _fill(stage, graph.starts.items, graph.starts.start[course], graph.starts.start[course + 1], 1.0)
    for step in range(first[course], first[course + 1]):
        place = order[step]
        sheet = int(place >= graph.nodes)
        node = place - sheet * graph.nodes
        _gather(stage, place, cut)
        closed = barred[node] & chosen
        paired = lanes.fired[node] & ~closed
        while closed:
            sums[LANES * place + lowest_bit(closed)], closed = 0.0, closed & (closed - 1)
        while paired:
            lane, paired = lowest_bit(paired), paired & (paired - 1)
            end = lanes.end_at[LANES * node + lane]
            mate = across(graph, sheet, lanes.crossings[end], cut, lanes.mates[end])
            sums[LANES * place + lane] += lanes.gains[end] * sums[LANES * mate + lane]
            if lanes.mates[end] >= graph.detectors:
                stage.caught[_catch(stage, mate) + lane] += lanes.gains[end] * sums[LANES * place + lane]


@inlined
def _fill(stage: Strings, places: Indices, first: int, last: int, value: float) -> None:
    for entry in range(first, last):
        at = LANES * places[entry]
        for lane in range(LANES):
            stage.sums[at + lane] = value


@inlined
def _gather(stage: Strings, place: int, cut: int) -> None:
    graph, sums, odds = stage.graph, stage.sums, stage.lanes.odds
    (start, neighbours), sheet = graph.neighbours, int(place >= graph.nodes)
    node = place - sheet * graph.nodes
    is_plain = not (sheet or graph.cuts_at[node] & cut)
    low, high = load(sums, LANES * place), load(sums, LANES * place + WORDS)
    for arc in range(start[node], start[node + 1]):
        other, edge = neighbours[arc], graph.edges[arc]
        other = other if is_plain else across(graph, sheet, graph.crossings[edge], cut, other)
        low = low + load(odds, LANES * edge) * load(sums, LANES * other)
        high = high + load(odds, LANES * edge + WORDS) * load(sums, LANES * other + WORDS)
    store(sums, LANES * place, low)
    store(sums, LANES * place + WORDS, high)
