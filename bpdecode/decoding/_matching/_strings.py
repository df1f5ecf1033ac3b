"""The strings that would flip an observable: the walks from the starts of its course to the stops.

Any rival differs from the error by such a string, and by loops that could as well be added to the error. So the
lightest string bounds the gap. A string pays for each edge, is refunded each chain that it jumps along, and takes no
chain twice. They are found by Bellman and Ford's method, in all lanes at once. What happens in a lane never depends on
the others.
"""

import numpy as np

from bpdecode._native import (
    LANES,
    Record,
    Vector,
    aligned_zeros,
    below,
    counter,
    inlined,
    load,
    lowest_bit,
    minimum,
    repeated,
    routine,
    store,
    where,
)
from bpdecode.decoding._matching._graph import across
from bpdecode.decoding._matching._lanes import MOST_ENDS, UNREACHED, ChainLanes

_MOST_SWEEPS = 256


class Strings(Record):
    """A place is a node on one of the two sheets. Distances have a vector of lanes for each."""

    def __init__(self, lanes: ChainLanes) -> None:
        graph = lanes.graph
        self.lanes, self.graph, places = lanes, graph, 2 * graph.nodes
        self.walked = aligned_zeros(LANES * places, np.int32)  # whose last step is an edge
        self.jumped = aligned_zeros(LANES * places, np.int32)  # or a chain
        for distances in (self.walked, self.jumped):
            distances.reshape(places, LANES)[np.unique(graph.order.items)] = UNREACHED
        self.waiting = np.zeros(places, np.int32)  # the lanes in which a distance has fallen
        self.num_reached, self.reached = counter(), np.zeros(places + 1, np.int32)
        self.is_reached = np.zeros(places, np.uint8)
        self.before = np.zeros(len(lanes.nodes), np.int32)  # for a chain's end, the one that its walk took before
        self.course, self.horizon = counter(), counter()  # in hand; no place after that step of its order is waiting
        self.bounds = aligned_zeros(LANES, np.int32)  # the caller's: a walk that costs so much takes no further edge
        self.lightest = aligned_zeros(LANES, np.int32)  # of the last search
        self.unfinished = counter()  # the lanes in which a search gave up
        self.sums = aligned_zeros(LANES * places, np.float64)
        self.caught = np.zeros(LANES * 2 * (graph.nodes - graph.detectors))  # what chains bring to each boundary


@inlined
def distances_of(stage: Strings, place: int) -> Vector:
    return minimum(load(stage.walked, LANES * place), load(stage.jumped, LANES * place))


@routine
def find_strings(stage: Strings, course: int) -> None:
    """Finds the distances from a course's starts, and its `lightest` strings."""
    graph, waiting, (first, order) = stage.graph, stage.waiting, stage.graph.order
    cut, bounds, active, reached = graph.cuts[course], load(stage.bounds, 0), 0, 0
    _begin(stage, course, cut)
    for sweep in range(_MOST_SWEEPS + 1):  # the last only clears up
        active, step = 0, first[course]
        while step <= stage.horizon:
            place, step = order[step], step + 1
            if waiting[place]:
                fallen, waiting[place], stage.reached[reached] = waiting[place], 0, place
                active, reached, stage.is_reached[place] = active | fallen, reached + 1 - stage.is_reached[place], 1
                if sweep < _MOST_SWEEPS:
                    stage.horizon = max(stage.horizon, graph.horizons[step - 1])
                    _leave(stage, place, cut, fallen, bounds)
        if not active:
            break
    stage.unfinished, stage.num_reached, least = stage.unfinished | active, reached, repeated(UNREACHED)
    for entry in range(graph.stops.start[course], graph.stops.start[course + 1]):
        least = minimum(least, distances_of(stage, graph.stops.items[entry]))
    store(stage.lightest, 0, least & ~MOST_ENDS)


@inlined
def _begin(stage: Strings, course: int, cut: int) -> None:
    graph, lanes, walked, jumped, filled = stage.graph, stage.lanes, stage.walked, stage.jumped, stage.lanes.filled
    boundaries = graph.nodes - graph.detectors
    for index in range(stage.num_reached + 2 * boundaries):
        number = index - stage.num_reached
        place = stage.reached[index] if number < 0 else (number & 1) * graph.nodes + graph.detectors + (number >> 1)
        store(walked, LANES * place, repeated(UNREACHED))
        store(jumped, LANES * place, repeated(UNREACHED))
        stage.is_reached[place] = stage.waiting[place] = 0
    stage.course, stage.horizon = course, graph.horizons[graph.order.start[course]]
    zero = where((1 << filled) - 1, 0, repeated(UNREACHED))
    for entry in range(graph.starts.start[course], graph.starts.start[course + 1]):
        place = graph.starts.items[entry]
        if place % graph.nodes < graph.detectors:
            store(walked, LANES * place, zero)
            for lane in range(filled):
                _wake(stage, place, lane)
        else:
            store(walked, LANES * place, repeated(-UNREACHED))  # so that no walk comes back
            _walk_on(stage, place, cut, zero)
    for end in range(1, lanes.num_ends + 1):
        for sheet in range(2 if lanes.mates[end] >= graph.detectors else 0):
            if walked[LANES * (sheet * graph.nodes + lanes.mates[end])] == -UNREACHED:
                place = across(graph, sheet, lanes.crossings[end], cut, lanes.nodes[end])
                if graph.steps[2 * graph.nodes * course + place] >= 0:
                    jumped[LANES * place + lanes.lane_of[end]], stage.before[end] = end - lanes.refunds[end], 0
                    _wake(stage, place, lanes.lane_of[end])


@inlined
def _leave(stage: Strings, place: int, cut: int, fallen: int, bounds: Vector) -> None:
    sheet = int(place >= stage.graph.nodes)
    paired = fallen & stage.lanes.fired[place - sheet * stage.graph.nodes]
    while paired:
        _jump(stage, place, sheet, cut, lowest_bit(paired))
        paired &= paired - 1
    own = distances_of(stage, place)
    fallen &= below(own, bounds)
    if fallen:
        _walk_on(stage, place, cut, where(fallen, own, repeated(UNREACHED)))


@inlined
def _walk_on(stage: Strings, place: int, cut: int, own: Vector) -> None:
    graph, costs = stage.graph, stage.lanes.costs
    (start, neighbours), sheet = graph.neighbours, int(place >= graph.nodes)
    node = place - sheet * graph.nodes
    if sheet or graph.cuts_at[node] & cut:
        for arc in range(start[node], start[node + 1]):
            crossings = graph.crossings[graph.edges[arc]] if graph.cuts_at[node] else 0
            other = across(graph, sheet, crossings, cut, neighbours[arc])
            _lower(stage, other, own + load(costs, LANES * graph.edges[arc]))
        return
    for arc in range(start[node], start[node + 1]):
        _lower(stage, neighbours[arc], own + load(costs, LANES * graph.edges[arc]))


@inlined
def _lower(stage: Strings, place: int, total: Vector) -> None:
    old = load(stage.walked, LANES * place)
    fallen = below(total, old & ~MOST_ENDS)
    store(stage.walked, LANES * place, where(fallen, total, old))
    stage.waiting[place] |= fallen


@inlined
def _jump(stage: Strings, place: int, sheet: int, cut: int, lane: int) -> None:
    lanes, walked, jumped, node = stage.lanes, stage.walked, stage.jumped, place - sheet * stage.graph.nodes
    own, end = walked[LANES * place + lane], lanes.end_at[LANES * node + lane]
    mate, after = lanes.mates[end], max((own | MOST_ENDS) - lanes.refunds[end], MOST_ENDS - UNREACHED)
    other = across(stage.graph, sheet, lanes.crossings[end], cut, mate)
    if own < UNREACHED and after < min(walked[LANES * other + lane], jumped[LANES * other + lane]):
        taken = own & MOST_ENDS
        while taken and lanes.nodes[taken] != node and lanes.nodes[taken] != mate:
            taken = stage.before[taken]
        if not taken:
            jumped[LANES * other + lane], stage.before[end] = after - MOST_ENDS + end, own & MOST_ENDS
            _wake(stage, other, lane)


@inlined
def _wake(stage: Strings, place: int, lane: int) -> None:
    stage.waiting[place] |= 1 << lane
    stage.horizon = max(stage.horizon, stage.graph.steps[2 * stage.graph.nodes * stage.course + place])
