"""Loads shots into BP's 16 lanes."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import (
    LANES,
    Bytes,
    Floats,
    Indices,
    Lists,
    Reals,
    Record,
    Words,
    aligned_zeros,
    counter,
    inlined,
    routine,
    shifted,
    splat,
    store,
)
from bpdecode.decoding._beliefs import Beliefs, Schedule, plan, propagate
from bpdecode.decoding._gf2 import list_bits
from bpdecode.decoding._model import Columns, Priors, Weights, weigh_row
from bpdecode.decoding._rungs._events import list_events


class Lane(NamedTuple):
    """One of the shots in hand, once BP has run."""

    shot: int  # its row
    number: int
    costs: Floats
    odds: Reals
    flipped: Words
    ranks: Bytes


class Lanes(Record):
    """The shots in hand. `position` numbers the input's detectors as the model does, with -1 for those it lacks."""

    def __init__(self, columns: Columns, tanner: Lists, twins: Lists, position: Indices, seed: int) -> None:
        self.columns, self.twins, self.filled, spare = columns, twins, counter(), columns.num_detectors + 1
        self.bp, self.schedule = Beliefs(columns, tanner, seed), Schedule(columns, tanner)
        self.inputs, self.position = len(position), np.where(position < 0, spare, position).astype(np.int32)
        self.events = np.zeros(len(position) + 1, np.int32)  # of the last shot listed
        self.counting = np.arange(max(columns.size, columns.num_detectors), dtype=np.int32)
        self.places = np.zeros(LANES, np.int32)  # in the queue of shots, and in the rows of their priors
        self.weights = Weights.blank(LANES, columns.size)  # in row 0 alone if all shots share them
        self.holds_own = counter()  # whether that row is for the model's own priors
        self.by_column = aligned_zeros(LANES * columns.size, np.float32)  # the costs, as BP takes them
        self.is_spread = counter()  # whether every lane of those has row 0
        self.fired = np.zeros(spare + 1, np.int32)  # a mask of lanes; the last is for the detectors it lacks
        self.ranks = aligned_zeros(LANES * columns.size, np.uint8)
        self.num_flipped, self.flipped = counter(), np.zeros(columns.size, np.int32)  # in the last row weighed


@routine
def weigh_lane(lanes: Lanes, priors: Priors, place: int, lane: int) -> None:
    words = lanes.columns.words
    weigh_row(lanes.twins, shifted(priors.values, place * priors.errors), lanes.weights, lane)
    lanes.num_flipped = list_bits(shifted(lanes.weights.flipped, lane * words), 0, words, lanes.flipped)


@inlined
def share_priors(lanes: Lanes, priors: Priors) -> None:
    """Begins a queue."""
    if not (priors.are_own and lanes.holds_own):
        weigh_lane(lanes, priors, 0, 0)
        lanes.is_spread = 0
    lanes.holds_own = priors.are_own


@inlined
def clear_lanes(lanes: Lanes) -> None:
    lanes.filled = 0
    for detector in range(lanes.columns.num_detectors):
        lanes.fired[detector] = 0


@routine
def spread_costs(lanes: Lanes, costs: Floats) -> None:
    """Gives them to every lane."""
    for column in range(lanes.columns.size):
        store(lanes.by_column, LANES * column, splat(costs[column]))


@routine
def rank_lanes(lanes: Lanes, sweeps: int) -> None:
    if not lanes.schedule.size:
        plan(lanes.schedule, lanes.counting, lanes.columns.size, lanes.counting, lanes.columns.num_detectors)
    propagate(lanes.bp, lanes.schedule, lanes.by_column, lanes.fired, sweeps, 0, lanes.ranks)


@inlined
def load_shots(lanes: Lanes, priors: Priors, shots: Bytes, queue: Words, place: int, end: int, soft: bool) -> int:
    """Fills the lanes with the shots from this place on that need decoding. Returns the next place."""
    size, (start, detectors) = lanes.weights.size, lanes.columns.detectors
    clear_lanes(lanes)
    if not lanes.is_spread:
        spread_costs(lanes, lanes.weights.costs)
    lanes.is_spread = priors.rows == 1
    while place < end and lanes.filled < LANES:
        lane, events = lanes.filled, list_events(shots, queue[place], lanes.inputs, lanes.events)
        if priors.rows > 1:
            weigh_lane(lanes, priors, place, lane)
        for index in range(lanes.num_flipped):
            for entry in range(start[lanes.flipped[index]], start[lanes.flipped[index] + 1]):
                lanes.fired[detectors[entry]] ^= 1 << lane
        for index in range(events):
            lanes.fired[lanes.position[lanes.events[index]]] ^= 1 << lane
        # With no event and no prior over one half, no class is likelier than that of no error.
        if events or lanes.num_flipped or soft:
            for column in range(size if priors.rows > 1 else 0):
                lanes.by_column[LANES * column + lane] = lanes.weights.costs[lane * size + column]
            lanes.places[lane], lanes.filled = place, lane + 1
        place += 1
    return place
