"""The strings that would flip an observable: walks from a boundary on one side of it to one on the other.

Any rival differs from the error by such a string, and by loops that could as well be added to the error. So the
lightest string bounds the gap. The distances of a quiet shot are known, and a shot only lowers them around its chains
and its cheapened edges.
"""

import numpy as np

from bpdecode._native import Bytes, Floats, Lists, Record, counter, inlined, plain_int, routine, shifted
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


class Strings(Record):
    """Distances have two rows for each decided observable, one from each side. The caller lists the `fired`."""

    def __init__(self, walks: Walks, weights: Reweighting) -> None:
        graph = walks.graph
        self.walks, self.weights, self.graph = walks, weights, graph
        self.num_fired, self.fired = counter(), np.zeros(graph.own + 1, np.int32)
        self.quiet = np.zeros(2 * graph.num_decided * graph.nodes, np.float32)
        self.distances = np.zeros(len(self.quiet), np.float32)
        self.lengths = np.zeros(graph.num_decided, np.float32)  # of the lightest string in a quiet shot
        self.order = np.zeros(graph.num_decided * graph.own, np.int32)  # the detectors, nearest the first side first
        self.sums = np.zeros(graph.nodes)
        # For each observable and each detector in that order, its arcs to those before it and to the first side.
        self.ordered = counter()  # whether these are for the last survey
        self.arcs = Lists(
            np.zeros(len(self.order) + 1, np.int32), np.zeros(graph.num_decided * weights.parts.own + 1, np.int32)
        )
        self.arc_edges = np.zeros(len(self.arcs.items), np.int32)
        self.odds, self.quiet_odds = np.zeros(weights.parts.own), np.zeros(weights.parts.own)


@inlined
def is_on_side(stage: Strings, boundary: int, row: int) -> bool:
    return stage.graph.tags[boundary] >> stage.graph.decided[row >> 1] & 1 == row & 1


@routine
def survey(stage: Strings, costs: Floats) -> None:
    """Finds the distances with these costs and no chain."""
    walks, graph, (start, neighbours) = stage.walks, stage.graph, stage.graph.neighbours
    for row in range(2 * graph.num_decided):
        distances, quiet = shifted(stage.distances, row * graph.nodes), shifted(stage.quiet, row * graph.nodes)
        begin_walks(walks, FAR / 2, FAR / 4, 2 * FAR)
        for node in range(graph.nodes):
            distances[node] = 0.0 if graph.detectors <= node < graph.nodes - 1 and is_on_side(stage, node, row) else FAR
        for boundary in range(graph.detectors, graph.nodes - 1):
            for arc in range(start[boundary], start[boundary + 1] if is_on_side(stage, boundary, row) else 0):
                cost, node = np.float64(costs[graph.edges[arc]]), plain_int(neighbours[arc])
                arrive(walks, distances, walks.distances, node, cost, plain_int(-1), plain_int(START))
        explore(walks, costs, distances, walks.distances)
        length = FAR
        for node in range(graph.nodes):
            quiet[node] = distances[node]
            if graph.detectors <= node < graph.nodes - 1 and not is_on_side(stage, node, row):
                length = min(length, distances[node])
        if not row & 1:
            stage.lengths[row >> 1] = length
    stage.ordered = 0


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
    begin_walks(
        walks, min(within, length), slack + _REFUNDS_AHEAD * np.float64(ahead), slack + np.float64(gains) + COST_STEP
    )
    if length - gains >= within + slack and length < FAR:
        return within
    for index in range(stage.num_fired):
        node = plain_int(stage.fired[index])
        if walks.mates[node] >= graph.detectors and is_on_side(stage, walks.mates[node], row):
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
