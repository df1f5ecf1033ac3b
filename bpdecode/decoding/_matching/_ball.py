"""The place of a doubt: the detectors around light strings, and the chains of both families that bear on them."""

import numpy as np

from bpdecode._native import LANES, Indices, Record, counter, inlined, routine
from bpdecode.decoding._gf2 import sort
from bpdecode.decoding._matching._graph import across
from bpdecode.decoding._matching._lanes import MOST_ENDS, NAT, UNREACHED
from bpdecode.decoding._matching._pairing import chain_label
from bpdecode.decoding._matching._strings import Strings
from bpdecode.decoding._matching._walks import FAR, START, Walks, arrive, begin_walks, explore, forget_walks
from bpdecode.decoding._reweighting import Reweighting

_NEAR, _BESIDE, _TAKEN = 1, 2, 4  # the first two put a detector in the ball; the last is on a chain's end
_AS_LIGHT = NAT


class Ball(Record):
    """Its results are in the whole model's numbers: `detectors`, and the `columns` of the chains among them."""

    def __init__(
        self, strings: Strings, walks: Walks, weights: Reweighting, detector_of: Indices, column_of: Indices
    ) -> None:
        self.strings, self.walks, self.weights, self.graph = strings, walks, weights, strings.graph
        self.detector_of, self.column_of = detector_of, column_of
        self.cores = np.zeros(self.graph.nodes, np.int32)  # for each node, the lanes whose light strings pass it
        self.num_traced, self.traced = counter(), np.zeros(2 * self.graph.nodes, np.int32)
        self.is_traced = np.zeros(2 * self.graph.nodes, np.uint8)
        self.num_cores, self.core_nodes = counter(), np.zeros(self.graph.own + 1, np.int32)  # in any lane
        self.keys = np.zeros(self.graph.own + 1, np.int64)
        self.marks = (np.arange(self.graph.nodes) >= self.graph.detectors).astype(np.uint8)  # boundaries are near
        self.num_marked, self.marked = counter(), np.zeros(self.graph.detectors + 1, np.int32)
        self.height, self.detectors = counter(), np.zeros(self.graph.detectors + 1, np.int32)
        self.width, self.columns = counter(), np.zeros(walks.link_capacity, np.int32)
        self.label = counter()  # of the family's chains in it


@routine
def trace_strings(ball: Ball, course: int, lane: int, limit: int) -> None:
    """Adds to a lane's core the strings of the last search that cost under the limit, by going back from the stops."""
    graph, (first, stops), cut = ball.graph, ball.graph.stops, ball.graph.cuts[course]
    walked, jumped, lanes = ball.strings.walked, ball.strings.jumped, ball.strings.lanes
    ball.num_traced = head = 0
    for entry in range(first[course], first[course + 1]):
        place = stops[entry]
        if place % graph.nodes >= graph.detectors:
            _trace_edges(ball, place, cut, lane, limit)
        elif min(walked[LANES * place + lane], jumped[LANES * place + lane]) < limit:
            _trace(ball, place)
    for end in range(1, lanes.num_ends + 1):  # the strings whose last step is a chain
        for sheet in range(2 if lanes.lane_of[end] == lane and lanes.mates[end] >= graph.detectors else 0):
            place = sheet * graph.nodes + lanes.nodes[end]
            boundary = across(graph, sheet, lanes.crossings[end], cut, lanes.mates[end])
            if jumped[LANES * boundary + lane] < limit and walked[LANES * place + lane] - lanes.refunds[end] < limit:
                _trace(ball, place if graph.steps[2 * graph.nodes * course + place] >= 0 else boundary)
    while head < ball.num_traced:
        place, head = ball.traced[head], head + 1
        sheet, node = place // graph.nodes, place % graph.nodes
        ball.core_nodes[ball.num_cores] = node
        ball.num_cores += ball.cores[node] == 0
        ball.cores[node] |= 1 << lane
        own, end = walked[LANES * place + lane], lanes.end_at[LANES * node + lane]
        if own < UNREACHED:
            _trace_edges(ball, place, cut, lane, (own | MOST_ENDS) + _AS_LIGHT)
        if jumped[LANES * place + lane] < UNREACHED:
            _trace(ball, across(graph, sheet, lanes.crossings[end], cut, lanes.mates[end]))
    for index in range(ball.num_traced):
        ball.is_traced[ball.traced[index]] = 0


@inlined
def _trace(ball: Ball, place: int) -> None:
    if not ball.is_traced[place] and place % ball.graph.nodes < ball.graph.detectors:
        ball.traced[ball.num_traced], ball.is_traced[place] = place, 1
        ball.num_traced += 1


@routine
def _trace_edges(ball: Ball, place: int, cut: int, lane: int, limit: int) -> None:
    """Traces the neighbours from which a place is reached for under the limit."""
    graph, strings, (start, neighbours) = ball.graph, ball.strings, ball.graph.neighbours
    sheet, node = place // graph.nodes, place % graph.nodes
    for arc in range(start[node], start[node + 1]):
        other = across(graph, sheet, graph.crossings[graph.edges[arc]], cut, neighbours[arc])
        before = min(strings.walked[LANES * other + lane], strings.jumped[LANES * other + lane])
        if strings.is_reached[other] and before + strings.lanes.costs[LANES * graph.edges[arc] + lane] < limit:
            _trace(ball, other)


@inlined
def forget_strings(ball: Ball) -> None:
    for index in range(ball.num_cores):
        ball.cores[ball.core_nodes[index]] = 0
    ball.num_cores = 0


@inlined
def _mark(ball: Ball, node: int, mark: int) -> None:
    ball.marked[ball.num_marked] = node
    ball.num_marked += ball.marks[node] == 0
    ball.marks[node] |= mark


@routine
def mark_ball(ball: Ball, lane: int, radius: float, fired: Indices, own: int, others: Indices, count: int) -> None:
    """Around a lane's core, with that shot's chains in hand. It takes both families' fired detectors."""
    walks = ball.walks
    ball.num_marked = ball.width = ball.label = 0
    _mark_near(ball, lane, radius)
    for index in range(count):
        node = others[index]
        if walks.mates[node] > node and _bears(ball, node):
            _mark_beside(ball, node)
    grown = True
    while grown:  # a chain lies wholly in the ball or wholly outside, so that its class can be told
        grown = False
        for index in range(own + count):
            node = fired[index] if index < own else others[index - own]
            is_left = walks.mates[node] > node and not ball.marks[node] & _TAKEN
            if is_left and _is_touched(ball, node):
                _take_chain(ball, node)
                grown = True
    height = 0
    for index in range(ball.num_marked):
        node = ball.marked[index]
        ball.detectors[height] = ball.detector_of[node]
        height, ball.marks[node] = height + (ball.marks[node] & (_NEAR | _BESIDE) != 0), 0
    ball.height = height


@inlined
def _mark_near(ball: Ball, lane: int, radius: float) -> None:
    """Marks what walks from the core reach."""
    walks, keys, count = ball.walks, ball.keys, 0
    for index in range(ball.num_cores):
        keys[count] = ball.core_nodes[index]
        count += ball.cores[ball.core_nodes[index]] >> lane & 1
    sort(keys, count)  # as their order depends on the other lanes
    begin_walks(walks, -FAR, radius, 0.0)  # so that no goal ends them
    for index in range(count):
        arrive(walks, keys[index], 0.0, -1, START)
    explore(walks, ball.weights.costs)
    forget_walks(walks)
    for step in range(walks.size):
        _mark(ball, walks.step_nodes[step], _NEAR)


@inlined
def _bears(ball: Ball, node: int) -> bool:
    """Whether an edge at one of the other detectors' chains shares an error with an edge near the core."""
    graph, walks, ends, (start, edges) = ball.graph, ball.walks, ball.graph.ends, ball.graph.bearings
    for link in range(2 * walks.chains[2 * node], 2 * walks.chains[2 * node + 1]):
        end, marks = ends[2 * walks.links[link >> 1] + (link & 1)], 0
        if end < graph.detectors:
            for entry in range(start[end - graph.own], start[end - graph.own + 1]):
                marks |= ball.marks[ends[2 * edges[entry]]] & ball.marks[ends[2 * edges[entry] + 1]]
        if marks & _NEAR:
            return True
    return False


@inlined
def _is_touched(ball: Ball, node: int) -> bool:
    walks, ends, marks = ball.walks, ball.graph.ends, 0
    for link in range(2 * walks.chains[2 * node], 2 * walks.chains[2 * node + 1]):
        end = ends[2 * walks.links[link >> 1] + (link & 1)]
        marks |= ball.marks[end] if end < ball.graph.detectors else 0
    return marks & (_NEAR | _BESIDE) != 0


@inlined
def _mark_beside(ball: Ball, node: int) -> None:
    """Marks the detectors beside a chain, through which it could as well run."""
    graph, walks, (start, neighbours) = ball.graph, ball.walks, ball.graph.neighbours
    for link in range(2 * walks.chains[2 * node], 2 * walks.chains[2 * node + 1]):
        end = graph.ends[2 * walks.links[link >> 1] + (link & 1)]
        _mark(ball, end, _BESIDE)
        for arc in range(start[end], start[end + 1] if end < graph.detectors else 0):
            _mark(ball, neighbours[arc], _BESIDE)


@inlined
def _take_chain(ball: Ball, node: int) -> None:
    graph, walks, weights, (start, errors) = ball.graph, ball.walks, ball.weights, ball.weights.parts.errors
    _mark(ball, node, _TAKEN)
    ball.label ^= chain_label(walks, node)
    for link in range(walks.chains[2 * node], walks.chains[2 * node + 1]):
        edge = walks.links[link]
        _mark(ball, graph.ends[2 * edge], _BESIDE)
        _mark(ball, graph.ends[2 * edge + 1], _BESIDE)
        for entry in range(start[edge], start[edge + 1]):
            if weights.parts.is_alone[errors[entry]] and weights.priors[errors[entry]] > 0:
                ball.columns[ball.width] = ball.column_of[errors[entry]]
        ball.width += 1
