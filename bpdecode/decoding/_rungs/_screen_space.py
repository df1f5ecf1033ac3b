"""The screen's settings, with the default preset's values in nats, and its scratch space."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import LANES, Indices, Lists, Record, counter
from bpdecode.decoding._matching import Ball, ChainLanes, MatchingGraph, Strings, Walks
from bpdecode.decoding._reweighting import Parts, Reweighting
from bpdecode.decoding._rungs._protocol import Leads

REMEMBERED = 1 << 14  # answers
MOST_LEADS, ROOM = 64, 1 << 16  # balls that wait for the focus


class Screen(NamedTuple):
    margin: float = 5.5  # the lightest string must cost so much
    crowding: float = 35.0  # and more for the share of detectors that fired, as matching misjudges a crowd
    mistrust: float = 5.0  # and more for each nat of unusual reliance on the other detectors
    radius: float = 9.0  # of the ball around the strings of a shot that stays
    least_gap: float = 4.0  # that it reports itself
    least_small_gap: float = 11.0  # in a model that can afford the top rung's better ones


class ScreenSpace(Record):
    """One thread's. `whole` is the whole model's number for each detector of the graph, and for each error."""

    def __init__(
        self, graph: MatchingGraph, parts: Parts, whole: tuple[Indices, Indices], settings: Screen, largest: int
    ) -> None:
        self.largest = largest
        self.graph, self.settings = graph, settings
        self.walks, self.weights, self.lanes = Walks(graph), Reweighting(parts), ChainLanes(graph, parts.own)
        self.strings = Strings(self.lanes)
        self.ball = Ball(self.strings, self.walks, self.weights, *whole)
        self.num_events, self.events = counter(), np.zeros(graph.detectors + 1, np.int32)  # of the shot in hand
        self.num_fired, self.fired = counter(), np.zeros(graph.own + 1, np.int32)  # those in the family, as nodes
        self.num_others, self.others = counter(), np.zeros(graph.detectors + 1, np.int32)
        self.memory = np.zeros(2 * REMEMBERED, np.int64)  # keys and labels, of shots that left at once

        self.places, self.keys, self.labels = (np.zeros(LANES, np.int64) for _ in range(3))  # by lane
        self.margins = np.zeros(LANES)
        self.factors = np.zeros(LANES)  # on the odds, as the other detectors may have misled
        self.irregular, self.doubted = counter(), counter()  # masks of lanes
        self.odds = np.zeros(LANES * graph.num_observables)  # of each observable's strings that no ball holds

        self.num_leads, self.rows = counter(), np.zeros(MOST_LEADS + LANES, np.int64)
        # Lanes are filled only while the leads hold under `ROOM` items, so there is room for all to add the largest.
        sizes = ROOM + LANES * (graph.detectors + 1), ROOM + LANES * self.walks.link_capacity
        starts = len(self.rows) + 1
        self.leads = Leads(*(Lists(np.zeros(starts, np.int32), np.zeros(size, np.int32)) for size in sizes))
