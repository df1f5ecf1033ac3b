"""Loads shots into the lanes of a family, with the weights that each shot's other detectors give."""

import math

import numpy as np

from bpdecode._native import (
    LANES,
    STEPS_A_NAT,
    Bytes,
    Record,
    Words,
    below,
    counter,
    in_nats,
    inlined,
    load,
    on_demand,
    routine,
    shifted,
)
from bpdecode.decoding._model import Priors
from bpdecode.decoding._reweighting import Parts, Reweighting, begin_shot, finish_hearing, hear
from bpdecode.decoding._rungs._events import list_events
from bpdecode.decoding._rungs._lanes import Lanes, clear_lanes, rank_lanes, spread_costs
from bpdecode.decoding._rungs._protocol import DEFERRED

_AUDIBLE = -6.2  # the least log-odds of another detectors' column that reweight the family
_MOST_RELIANCE = 1.5  # nats; where the other detectors see nearly every fault, they decide
_SHOWN = 0.5  # the chance of one whose detectors have all fired, where no BP says more


class FamilyLanes(Record):
    """`hashes` are the whole model's `parity_hashes`, by input detector."""

    def __init__(self, own: Lanes, others: Lanes, parts: Parts, hashes: Words) -> None:
        self.own, self.others, self.weights, self.hashes = own, others, Reweighting(parts), hashes
        self.num_heard, self.heard = counter(), np.zeros(others.columns.size + 1, np.int32)
        self.heard_lanes = np.zeros(others.columns.size + 1, np.int32)


@on_demand
def load_family(
    stage: FamilyLanes,
    priors: Priors,
    shots: Bytes,
    queue: Words,
    place: int,
    end: int,
    sweeps: int,
    soft: bool,
    status: Bytes,
) -> int:
    """As `load_shots`, with so many sweeps of BP on the other detectors.

    It defers a shot with a prior over one half, and one that may be impossible.
    """
    own, others, weights = stage.own, stage.others, stage.weights
    weights.skips_others = not sweeps
    clear_lanes(own)
    clear_lanes(others)
    while place < end and own.filled < LANES:
        lane, events, parities = own.filled, list_events(shots, queue[place], own.inputs, own.events), 0
        for index in range(events):
            parities ^= stage.hashes[own.events[index]]
        if (
            not begin_shot(weights, priors, place, queue[place])
            or weights.narrowed
            or parities
            or weights.reliance[0] > _MOST_RELIANCE
        ):
            status[queue[place]] = DEFERRED
        elif events or soft:
            for index in range(events):
                own.fired[own.position[own.events[index]]] |= 1 << lane
                others.fired[others.position[own.events[index]]] |= 1 << lane
            own.places[lane], own.filled = place, lane + 1
            if sweeps:
                _set_costs(others, weights, weights.parts.own, lane, priors.rows > 1)
            else:
                _hear_fired(stage, lane, events)
                _set_own_costs(stage, lane, priors.rows > 1)
        place += 1
    if sweeps and own.filled:
        rank_lanes(others, sweeps)
        _hear_beliefs(stage, priors, queue)
    return place


@inlined
def _hear_fired(stage: FamilyLanes, lane: int, events: int) -> None:
    others, (start, detectors) = stage.others, stage.others.columns.detectors
    for index in range(events):
        detector = min(others.position[stage.own.events[index]], others.columns.num_detectors)
        for column in range(
            others.columns.led[detector], others.columns.led[min(detector + 1, others.columns.num_detectors)]
        ):
            is_shown = others.fired[detectors[start[column + 1] - 1]] >> lane & 1
            for entry in range(start[column], start[column + 1] if is_shown else 0):
                is_shown &= others.fired[detectors[entry]] >> lane
            if is_shown:
                hear(stage.weights, stage.weights.parts.own + column, _SHOWN)


@inlined
def _hear_beliefs(stage: FamilyLanes, priors: Priors, queue: Words) -> None:
    log_odds, count = stage.others.bp.log_odds, 0
    for column in range(stage.others.columns.size):
        stage.heard[count], stage.heard_lanes[count] = column, below(_AUDIBLE, in_nats(load(log_odds, LANES * column)))
        count += stage.heard_lanes[count] != 0
    for lane in range(stage.own.filled):
        place = stage.own.places[lane]
        begin_shot(stage.weights, priors, place, queue[place])
        for index in range(count):
            if stage.heard_lanes[index] >> lane & 1:
                against = math.exp(-log_odds[LANES * stage.heard[index] + lane] / STEPS_A_NAT)
                hear(stage.weights, stage.weights.parts.own + stage.heard[index], 1 / (1 + against))
        _set_own_costs(stage, lane, priors.rows > 1)


@routine
def _set_own_costs(stage: FamilyLanes, lane: int, all_differ: bool) -> None:
    finish_hearing(stage.weights)
    _set_costs(stage.own, stage.weights, 0, lane, all_differ)
    row = shifted(stage.own.weights.costs, lane * stage.own.columns.size)
    for column in range(stage.own.columns.size):
        row[column] = stage.weights.costs[column]


@routine
def _set_costs(lanes: Lanes, weights: Reweighting, first: int, lane: int, all_differ: bool) -> None:
    """Gives a lane of BP the costs from the `first` column on."""
    if not lane:
        spread_costs(lanes, shifted(weights.quiet_costs, first))
    for index in range(lanes.columns.size if all_differ else weights.num_touched):
        column = index if all_differ else weights.touched[index] - first
        if 0 <= column < lanes.columns.size:
            lanes.by_column[LANES * column + lane] = weights.costs[first + column]
