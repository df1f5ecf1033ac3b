"""The place of a doubt: the detectors on light strings, and the chains of both families that bear on them."""

import numpy as np

from bpdecode._native import Indices, Reals, Record, counter, inlined, plain_int, routine
from bpdecode.decoding._matching._strings import Strings, mark_strings

_ON_STRING, _BESIDE = 1, 2


class Ball(Record):
    """Its results are in the whole model's numbers: `detectors`, and the `columns` of the chains among them."""

    def __init__(self, strings: Strings, detector_of: Indices, column_of: Indices) -> None:
        self.strings, self.graph, self.detector_of, self.column_of = strings, strings.graph, detector_of, column_of
        self.marks = np.zeros(self.graph.nodes, np.uint8)
        self.height, self.detectors = counter(), np.zeros(self.graph.detectors + 1, np.int32)
        self.width, self.columns = counter(), np.zeros(strings.walks.link_capacity, np.int32)
        self.label = counter()  # of the family's chains in it
        self.is_taken = np.zeros(self.graph.nodes, np.uint8)  # at the lower end of a chain


@routine
def mark_ball(ball: Ball, lightest: Reals, margin: float, slack: float, others: Indices, count: int) -> None:
    """Around the observables whose lightest strings are under the margin. `others` are the other fired detectors."""
    graph, strings, walks = ball.graph, ball.strings, ball.strings.walks
    for node in range(graph.nodes):
        ball.marks[node] = ball.is_taken[node] = 0
    ball.height = ball.width = ball.label = 0
    for observable in range(graph.num_decided):
        if lightest[observable] < margin:
            mark_strings(strings, observable, lightest[observable], slack, ball.marks)
    for index in range(count):
        if walks.mates[others[index]] > others[index] and _bears_on_strings(ball, plain_int(others[index])):
            _take_chain(ball, plain_int(others[index]))
    grown = True
    while grown:  # a chain lies wholly in the ball or wholly outside, so that its class can be told
        grown = False
        for index in range(strings.num_fired + count):
            node = plain_int(strings.fired[index] if index < strings.num_fired else others[index - strings.num_fired])
            if walks.mates[node] > node and not ball.is_taken[node] and _is_touched(ball, node):
                _take_chain(ball, node)
                grown = True
    for node in range(graph.detectors):
        ball.detectors[ball.height] = ball.detector_of[node]
        ball.height += ball.marks[node] != 0


@inlined
def _is_touched(ball: Ball, node: int) -> bool:
    walks, ends, marks = ball.strings.walks, ball.graph.ends, 0
    for link in range(2 * walks.chains[2 * node], 2 * walks.chains[2 * node + 1]):
        end = ends[2 * walks.links[link >> 1] + (link & 1)]
        marks |= ball.marks[end] if end < ball.graph.detectors else 0
    return marks != 0


@inlined
def _bears_on_strings(ball: Ball, node: int) -> bool:
    """Whether an edge beside one of the other detectors' chains shares an error with an edge of the strings.

    If so, it marks the detectors beside the chain, through which it could as well run.
    """
    graph, walks, parts, bears = ball.graph, ball.strings.walks, ball.strings.weights.parts, False
    for marking in range(2):
        for link in range(2 * walks.chains[2 * node], 2 * walks.chains[2 * node + 1] if bears or not marking else 0):
            end = graph.ends[2 * walks.links[link >> 1] + (link & 1)]
            for arc in range(
                graph.neighbours.start[end], graph.neighbours.start[end + 1] if end < graph.detectors else 0
            ):
                ball.marks[graph.neighbours.items[arc]] |= _BESIDE * marking
                edge = graph.edges[arc]
                for entry in range(parts.errors.start[edge], parts.errors.start[edge + 1] if not bears else 0):
                    own = parts.own_column[parts.errors.items[entry]]
                    if own < parts.own:
                        bears |= ball.marks[graph.ends[2 * own]] & ball.marks[graph.ends[2 * own + 1]] & _ON_STRING != 0
    return bears


@routine
def _take_chain(ball: Ball, node: int) -> None:
    graph, walks, weights = ball.graph, ball.strings.walks, ball.strings.weights
    (start, errors), ball.is_taken[node] = weights.parts.errors, 1
    ball.label ^= graph.tags[node] ^ graph.tags[walks.mates[node]]
    for link in range(walks.chains[2 * node], walks.chains[2 * node + 1]):
        edge = walks.links[link]
        ball.marks[graph.ends[2 * edge]] |= _BESIDE
        ball.marks[graph.ends[2 * edge + 1]] |= _BESIDE
        for entry in range(start[edge], start[edge + 1]):
            if weights.parts.is_alone[errors[entry]] and weights.priors[errors[entry]] > 0:
                ball.columns[ball.width] = ball.column_of[errors[entry]]
        ball.width += 1
