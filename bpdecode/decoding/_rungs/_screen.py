"""A shot leaves if matching on a graphlike family, reweighted by the other detectors, meets no light string.

It runs no BP. Where it does meet one, it marks out a ball for the focus.
"""

import math

import numpy as np

from bpdecode._native import LANES, Bytes, Words, borrow, inlined, kernel, load, routine, store
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._gf2 import scramble
from bpdecode.decoding._matching import (
    MOST_ENDS,
    NAT,
    add_lane,
    chain_label,
    empty_lanes,
    find_strings,
    forget_strings,
    hear_chains,
    in_units,
    mark_ball,
    pair_up,
    sum_strings,
    trace_strings,
    unpair,
)
from bpdecode.decoding._model import Priors
from bpdecode.decoding._reweighting import begin_shot
from bpdecode.decoding._rungs._events import list_events
from bpdecode.decoding._rungs._protocol import DECIDED, DEFERRED, SOLVED
from bpdecode.decoding._rungs._screen_space import MOST_LEADS, REMEMBERED, ROOM, ScreenSpace

_CORE = 3.0  # nats; a ball grows from the strings under the margin, or within this of the lightest
_LAST_EDGE = 3.0  # nats that the step onto a chain nearly always costs
_FURTHER = 6.0  # nats past the margin; of dearer strings, only those that never turn back are counted
_MOST_NARROWING = 1.5  # nats; under a strong bias the margin is wide, and the gaps past it are no worse
_FREE = 0.05  # nats
_FEW_FAULTS = 0.015  # a detector; among so few, regions settle close calls as well as a transfer matrix does
_SPARSE = 0.06  # of the detectors
_USUAL_RELIANCE, _MOST_RELIANCE = 0.5, 3.0  # nats; the first is a surface code's under depolarizing noise


@kernel()
def screen_shots(
    space: ScreenSpace, priors: Priors, shots: Bytes, queue: Words, place: int, least_gap: float, answers: Answers
) -> int:
    """Goes on from a place in the queue, until it ends or the leads are full. Returns the next place."""
    given, rows, out, leads = borrow(priors), borrow(queue), borrow(answers), space.leads
    space.num_leads = 0
    while place < len(queue) and space.num_leads < MOST_LEADS:
        if max(leads.detectors.start[space.num_leads], leads.columns.start[space.num_leads]) > ROOM:
            break
        place = _fill_lanes(space, given, borrow(shots), rows, place, len(queue), out)
        if not space.lanes.filled:
            continue
        _judge_lanes(space, out.soft)
        for lane in range(space.lanes.filled):
            shot = rows[space.places[lane]]
            if _answer(space, lane, given, borrow(shots), shot, out):
                out.status[shot] = (
                    DECIDED if out.soft and not _write_odds(space, lane, least_gap, out, shot) else SOLVED
                )
        if space.doubted:
            forget_strings(space.ball)
    return place


@inlined
def _fill_lanes(
    space: ScreenSpace, priors: Priors, shots: Bytes, queue: Words, first: int, end: int, out: Answers
) -> int:
    """Pairs shots from this place on, but for those that are answered at once. Returns the next place."""
    lanes, is_plain = space.lanes, priors.are_own and not (out.soft or priors.are_updated)
    empty_lanes(lanes, out.soft)
    space.irregular = 0
    for place in range(first, end):
        shot, lane = queue[place], lanes.filled
        events = space.num_events = list_events(shots, shot, space.graph.detectors, space.events)
        if lane == LANES or (lane and lanes.num_ends + events > MOST_ENDS):
            return place
        out.status[shot] = DEFERRED
        key = _key(space, events) if is_plain else 0
        if key and space.memory[_slot(key)] == key:
            out.status[shot] = SOLVED
            _predict(space, space.memory[_slot(key) + 1], out, shot)
        elif begin_shot(space.weights, priors, place, shot):
            if not (events or out.soft):  # with no prior over one half, no class is likelier than that of no error
                out.status[shot] = SOLVED
                continue
            if _pair(space) and add_lane(lanes, space.walks, space.weights, space.fired, space.num_fired):
                _note_lane(space, lane)
                space.places[lane], space.keys[lane] = place, key
            _unpair(space)
    return end


@inlined
def _slot(key: int) -> int:
    return 2 * ((scramble(key) >> 40) & (REMEMBERED - 1))


@inlined
def _key(space: ScreenSpace, events: int) -> int:
    """A word that holds the shot's events, or 0 if they do not fit. So few are the same in many shots."""
    key = 0
    for index in range(events if events <= 4 and space.graph.detectors < 0x7FFF else 0):
        key = key << 16 | space.events[index] + 1
    return key


@inlined
def _predict(space: ScreenSpace, label: int, out: Answers, shot: int) -> None:
    for observable in range(space.graph.num_observables):
        out.predictions[shot * space.graph.num_observables + observable] = label >> observable & 1


@inlined
def _note_lane(space: ScreenSpace, lane: int) -> None:
    walks, label, dearest = space.walks, 0, 0.0
    for index in range(space.num_fired):
        node = space.fired[index]
        label ^= chain_label(walks, node) if walks.mates[node] > node else 0
        dearest = max(dearest, walks.refunds[node])
    margin = space.settings.margin + _crowding(space) + _mistrust(space)
    space.labels[lane], space.margins[lane] = label, margin if space.num_events else -math.inf
    ahead = dearest if space.weights.is_irregular else max(dearest - _LAST_EDGE, 0.0)  # that a string may yet gain
    space.strings.bounds[lane] = in_units(max(margin, 0.0) + ahead)
    space.factors[lane] = math.exp(min(_mistrust(space), _MOST_NARROWING)) if space.lanes.has_odds else 1.0
    space.irregular |= (space.weights.is_irregular != 0) << lane


@inlined
def _judge_lanes(space: ScreenSpace, soft: bool) -> None:
    """Finds each course's strings, and traces those of the lanes that they put in doubt."""
    strings, filled = space.strings, space.lanes.filled
    space.doubted = strings.unfinished = 0
    for at in range(LANES * space.graph.num_observables if soft else 0):
        space.odds[at] = 0.0
    for course in range(space.graph.num_courses):
        find_strings(strings, course)
        doubted = 0
        for lane in range(filled):
            if strings.lightest[lane] / NAT < space.margins[lane]:
                doubted |= 1 << lane
                limit = max(strings.lightest[lane] + in_units(_CORE), in_units(space.margins[lane]) + 1)
                trace_strings(space.ball, course, lane, limit)
        space.doubted |= doubted
        if soft:
            _weigh_course(space, course, doubted)


@inlined
def _weigh_course(space: ScreenSpace, course: int, doubted: int) -> None:
    """Looks further first, for the strings that turn back. That must not change what a hard call would do."""
    strings, unfinished = space.strings, space.strings.unfinished
    bounds = load(strings.bounds, 0)
    store(strings.bounds, 0, bounds + in_units(_FURTHER))
    find_strings(strings, course)
    store(strings.bounds, 0, bounds)
    strings.unfinished = unfinished
    sum_strings(strings, course, space.ball.cores, doubted, space.odds)


@inlined
def _answer(space: ScreenSpace, lane: int, priors: Priors, shots: Bytes, shot: int, out: Answers) -> bool:
    """Writes the prediction of a lane, or of all but its ball. Returns whether it could."""
    label, key, is_doubted = space.labels[lane], space.keys[lane], space.doubted >> lane & 1
    if space.strings.unfinished >> lane & 1:
        return False
    if is_doubted:
        space.num_events = list_events(shots, shot, space.graph.detectors, space.events)
        begin_shot(space.weights, priors, space.places[lane], shot)
        _pair(space)
        radius = space.settings.radius + _mistrust(space) / 2
        mark_ball(space.ball, lane, radius, space.fired, space.num_fired, space.others, space.num_others)
        is_whole = not space.walks.overflowed
        _unpair(space)
        # A ball would not follow the loose errors that lie in both families.
        if (space.ball.height > space.largest and not _is_mild(space)) or space.weights.is_tangled or not is_whole:
            return False
        _add_lead(space, shot)
        label ^= space.ball.label
    elif key:
        space.memory[_slot(key)], space.memory[_slot(key) + 1] = key, label
    _predict(space, label, out, shot)
    return True


@inlined
def _is_mild(space: ScreenSpace) -> bool:
    """Whether the noise is weak, and shared between the families much as depolarizing noise is."""
    weights = space.weights
    is_weak = weights.faults[0] <= _FEW_FAULTS * space.graph.own and not weights.is_irregular
    return is_weak and weights.reliance[0] <= 2 * _USUAL_RELIANCE


@inlined
def _crowding(space: ScreenSpace) -> float:
    """The ends of erased edges are no crowd, since nothing about those is misjudged."""
    crowd = space.num_fired
    for index in range(space.num_fired if space.weights.is_irregular else 0):
        crowd -= space.walks.refunds[space.fired[index]] < _FREE
    return space.settings.crowding * max(crowd / space.graph.own - _SPARSE, 0.0)


@inlined
def _mistrust(space: ScreenSpace) -> float:
    """Where nearly every fault shows in the other detectors, misreading those misleads that much more."""
    reliance = _MOST_RELIANCE if space.weights.is_tangled else space.weights.reliance[0]
    return space.settings.mistrust * max(reliance - _USUAL_RELIANCE, 0.0)


@routine
def _pair(space: ScreenSpace) -> bool:
    """Pairs the other detectors and then the family. Returns whether the chains are an error that can happen."""
    walks, weights, own, others = space.walks, space.weights, 0, 0
    for index in range(space.num_events):
        node = space.fired[own] = space.others[others] = space.graph.position[space.events[index]]
        own, others = own + (node < space.graph.own), others + (node >= space.graph.own)
    space.num_fired, space.num_others = own, others
    if space.num_others:
        if not pair_up(walks, weights.costs, space.others, space.num_others):
            return False
        hear_chains(walks, weights, space.others, space.num_others)
    if space.num_fired and not pair_up(walks, weights.costs, space.fired, space.num_fired):
        return False
    is_possible = 1
    for link in range(walks.num_links):
        is_possible &= weights.stands_alone[walks.links[link]]
    return is_possible != 0 and own <= MOST_ENDS


@inlined
def _unpair(space: ScreenSpace) -> None:
    unpair(space.walks, space.fired, space.num_fired)
    unpair(space.walks, space.others, space.num_others)


@inlined
def _write_odds(space: ScreenSpace, lane: int, least_gap: float, out: Answers, shot: int) -> bool:
    """Of the strings that are not left to the focus. Returns whether the gap can stand."""
    graph, at, largest = space.graph, shot * space.graph.num_observables, 0.0
    for observable in range(graph.num_observables):
        odds = space.odds[LANES * observable + lane] * space.factors[lane]
        out.flips[at + observable] = abs(out.predictions[at + observable] - min(odds / (1 + odds), 0.5))
        largest = max(largest, odds)
    gap = out.gap[shot] = max(-np.log(largest), 0.0)
    caution = max(space.margins[lane] - space.settings.margin, 0.0)  # what widens the margin misleads the gap too
    is_sound = space.doubted >> lane & 1 or least_gap + caution <= gap < math.inf
    return bool(is_sound) and not space.irregular >> lane & 1


@inlined
def _add_lead(space: ScreenSpace, shot: int) -> None:
    ball, leads, number = space.ball, space.leads, space.num_leads
    for index in range(ball.height):
        leads.detectors.items[leads.detectors.start[number] + index] = ball.detectors[index]
    for index in range(ball.width):
        leads.columns.items[leads.columns.start[number] + index] = ball.columns[index]
    leads.detectors.start[number + 1] = leads.detectors.start[number] + ball.height
    leads.columns.start[number + 1] = leads.columns.start[number] + ball.width
    space.rows[number], space.num_leads = shot, number + 1
