"""A shot leaves if matching on a graphlike family, reweighted by the other detectors, meets no light string.

It runs no BP. Where it does meet one, it marks out a ball for the focus.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import (
    Bytes,
    Indices,
    Lists,
    Record,
    Words,
    borrow,
    counter,
    inlined,
    kernel,
    on_demand,
    routine,
)
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._gf2 import scramble
from bpdecode.decoding._matching import (
    Ball,
    MatchingGraph,
    Strings,
    Walks,
    hear_chains,
    lightest_string,
    mark_ball,
    pair_up,
    string_odds,
    survey,
    unpair,
)
from bpdecode.decoding._model import COST_STEP, Priors
from bpdecode.decoding._reweighting import Parts, Reweighting, begin_shot
from bpdecode.decoding._rungs._events import list_events
from bpdecode.decoding._rungs._protocol import DECIDED, DEFERRED, SOLVED, Leads

_REMEMBERED = 1 << 14
_LEADS = 64  # balls that wait for the focus
_FREE = 0.05  # nats
_SPARSE = 0.06  # of the detectors
_USUAL_RELIANCE, _MOST_RELIANCE = 1.0, 3.0  # nats; depolarizing noise does not exceed the first
_SOUGHT = 13.0  # nats; of dearer strings, only those that never turn back are counted


class Screen(NamedTuple):
    margin: float = 5.5  # the lightest string must cost so much
    crowding: float = 35.0  # and more for the share of detectors that fired, as matching misjudges a crowd
    mistrust: float = 5.0  # and more for each nat of unusual reliance on the other detectors
    slack: float = 17.0  # the ball of a shot that stays holds the strings so far above the lightest
    least_gap: float = 4.0  # that it reports itself
    least_small_gap: float = 11.0  # in a model that can afford the top rung's better ones


class ScreenSpace(Record):
    """One thread's. `whole` is the whole model's number for each detector of the graph, and for each error."""

    def __init__(
        self, graph: MatchingGraph, parts: Parts, whole: tuple[Indices, Indices], settings: Screen, largest: int
    ) -> None:
        self.largest = largest
        self.graph, self.settings, self.surveyed = graph, settings, counter()
        self.walks, self.weights = Walks(graph), Reweighting(parts)
        self.strings = Strings(self.walks, self.weights)
        self.ball = Ball(self.strings, *whole)
        self.events = np.zeros(graph.detectors + 1, np.int32)
        self.num_others, self.others = counter(), np.zeros(graph.detectors + 1, np.int32)  # that fired
        self.label = counter()  # of the last prediction
        self.memory = np.zeros(2 * _REMEMBERED, np.int64)  # keys and labels, of shots that left at once
        self.lightest = np.zeros(graph.num_decided)
        self.num_leads, self.rows = counter(), np.zeros(_LEADS, np.int64)
        # A lead is added only while half of the room is free, which holds the largest.
        sizes = 2 * graph.detectors + 2, 2 * self.walks.link_capacity
        self.leads = Leads(*(Lists(np.zeros(_LEADS + 1, np.int32), np.zeros(size, np.int32)) for size in sizes))


@kernel()
def screen_shots(
    space: ScreenSpace, priors: Priors, shots: Bytes, queue: Words, place: int, max_gap: float, answers: Answers
) -> int:
    """Goes on from a place in the queue, until it ends or the leads are full. Returns the next place."""
    given, rows, out, leads = borrow(priors), borrow(queue), borrow(answers), space.leads
    space.num_leads = 0
    while place < len(queue) and space.num_leads < _LEADS:
        if leads.detectors.start[space.num_leads] > space.graph.detectors:
            break
        if leads.columns.start[space.num_leads] > space.walks.link_capacity:
            break
        shot = rows[place]
        events = list_events(borrow(shots), shot, space.graph.detectors, space.events)
        out.status[shot] = DEFERRED
        if begin_shot(space.weights, given, place, shot):
            is_plain = given.are_own and not (out.soft or given.are_updated)
            key = _key(space, events) if is_plain else 0
            slot = (scramble(key) >> 40) & (_REMEMBERED - 1)
            if not (events or out.soft):  # with no prior over one half, no class is likelier than that of no error
                out.status[shot] = SOLVED
            elif key and space.memory[2 * slot] == key:
                out.status[shot] = SOLVED
                _predict(space, space.memory[2 * slot + 1], out, shot)
            else:
                waiting = space.num_leads
                out.status[shot] = _screen(space, events, max_gap, out, shot)
                if key and out.status[shot] == SOLVED and space.num_leads == waiting:
                    space.memory[2 * slot], space.memory[2 * slot + 1] = key, space.label
        place += 1
    return place


@inlined
def _key(space: ScreenSpace, events: int) -> int:
    """A word that holds the shot's events, or 0 if they do not fit. So few are the same in many shots."""
    key = 0
    for index in range(events if events <= 4 and space.graph.detectors < 0x7FFF else 0):
        key = key << 16 | space.events[index] + 1
    return key


@inlined
def _predict(space: ScreenSpace, label: int, out: Answers, shot: int) -> None:
    space.label = label
    for observable in range(space.graph.num_observables):
        out.predictions[shot * space.graph.num_observables + observable] = label >> observable & 1


@inlined
def _screen(space: ScreenSpace, events: int, max_gap: float, out: Answers, shot: int) -> int:
    strings, walks, weights, status = space.strings, space.walks, space.weights, DEFERRED
    if space.surveyed != weights.version:
        survey(strings, weights.quiet_costs)
        space.surveyed = weights.version
    own = others = 0
    for index in range(events):
        node = strings.fired[own] = space.others[others] = space.graph.position[space.events[index]]
        own, others = own + (node < space.graph.own), others + (node >= space.graph.own)
    strings.num_fired, space.num_others = own, others
    if _pair(space):
        margin = space.settings.margin + _crowding(space) + _mistrust(space)
        doubted, margin = False, math.floor(margin / COST_STEP) * COST_STEP
        for observable in range(space.graph.num_decided):
            space.lightest[observable] = lightest_string(strings, observable, margin)
            doubted |= events > 0 and space.lightest[observable] < margin
        label = _add_lead(space, margin, shot) if doubted else 0
        for index in range(own):
            node = strings.fired[index]
            label ^= space.graph.tags[node] ^ space.graph.tags[walks.mates[node]] if walks.mates[node] > node else 0
        _predict(space, label, out, shot)
        status = SOLVED
        if out.soft and not _write_odds(space, margin, doubted, max_gap, out, shot):
            status = DECIDED
        # A ball would not follow the loose errors that lie in both families.
        if walks.overflowed or (doubted and (space.ball.height > space.largest or weights.is_tangled)):
            space.num_leads, status = space.num_leads - doubted, DEFERRED
    unpair(walks, strings.fired, own)
    unpair(walks, space.others, others)
    return status


@inlined
def _crowding(space: ScreenSpace) -> float:
    """The ends of erased edges are no crowd, since nothing about those is misjudged."""
    crowd = space.strings.num_fired
    for index in range(space.strings.num_fired if space.weights.is_irregular else 0):
        crowd -= space.walks.refunds[space.strings.fired[index]] < _FREE
    return space.settings.crowding * max(crowd / space.graph.own - _SPARSE, 0.0)


@inlined
def _mistrust(space: ScreenSpace) -> float:
    """Where nearly every fault shows in the other detectors, misreading those misleads that much more."""
    reliance = _MOST_RELIANCE if space.weights.is_tangled else space.weights.reliance[0]
    return space.settings.mistrust * max(reliance - _USUAL_RELIANCE, 0.0)


@inlined
def _pair(space: ScreenSpace) -> bool:
    """Pairs the other detectors and then the family. Returns whether the chains are an error that can happen."""
    walks, weights = space.walks, space.weights
    if space.num_others:
        if not pair_up(walks, weights.costs, space.others, space.num_others):
            return False
        hear_chains(walks, weights, space.others, space.num_others)
    if space.strings.num_fired and not pair_up(walks, weights.costs, space.strings.fired, space.strings.num_fired):
        return False
    is_possible = 1
    for link in range(walks.num_links):
        is_possible &= weights.stands_alone[walks.links[link]]
    return is_possible != 0


@on_demand
def _write_odds(space: ScreenSpace, margin: float, doubted: bool, max_gap: float, out: Answers, shot: int) -> bool:
    """For the observables that are not left to the focus. Returns whether the gap can stand."""
    graph, strings, at = space.graph, space.strings, shot * space.graph.num_observables
    within, gap = max(math.ceil(min(max_gap, _SOUGHT)), margin), math.inf
    for observable in range(graph.num_observables):
        out.flips[at + observable] = out.predictions[at + observable]
    for observable in range(graph.num_decided):
        lightest = space.lightest[observable]
        if doubted and lightest < margin:
            continue
        lightest = lightest_string(strings, observable, within) if lightest >= margin else lightest
        odds = string_odds(strings, observable, lightest if lightest < within else np.float64(math.inf))
        gap, place = min(gap, -math.log(odds)) if odds > 0 else gap, at + graph.decided[observable]
        out.flips[place] = abs(out.flips[place] - min(odds / (1 + odds), 0.5))
    out.gap[shot] = max(gap, 0.0)
    return (doubted or space.settings.least_gap <= gap < math.inf) and not space.weights.is_irregular


@routine
def _add_lead(space: ScreenSpace, margin: float, shot: int) -> int:
    """Returns the label of the error within the ball."""
    ball, leads, number = space.ball, space.leads, space.num_leads
    mark_ball(ball, space.lightest, margin, space.settings.slack + _mistrust(space), space.others, space.num_others)
    for index in range(ball.height):
        leads.detectors.items[leads.detectors.start[number] + index] = ball.detectors[index]
    for index in range(ball.width):
        leads.columns.items[leads.columns.start[number] + index] = ball.columns[index]
    leads.detectors.start[number + 1] = leads.detectors.start[number] + ball.height
    leads.columns.start[number + 1] = leads.columns.start[number] + ball.width
    space.rows[number], space.num_leads = shot, number + 1
    return ball.label
