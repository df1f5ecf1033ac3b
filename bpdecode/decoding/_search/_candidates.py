"""The candidates of one window: the lightest error found in each other logical class.

An error that differs from the lightest in several separate places is taken apart. Each piece is a move by itself:
those that lower the weight are made, and those that change the class give candidates. So every run of the search helps
wherever it did well, however badly it did elsewhere.

A window's columns are cut into 16 equal stretches, and a mask of those tells where a piece lies.
"""

import numpy as np

from bpdecode._native import LANES, Floats, Record, Words, counter, inlined, routine, shifted
from bpdecode.decoding._gf2 import copy, list_bits, root_of, scramble, signed_cost, toggle
from bpdecode.decoding._search._seen import SeenErrors, remember
from bpdecode.decoding._search._window import ActiveWindow

NEAR_CANDIDATES, FAR_CANDIDATES = 24, 63  # the limits of the near search and of the far one
LABEL_BITS = 64
MOST_CANDIDATES = FAR_CANDIDATES + LABEL_BITS  # and then one for each bit of a label
AS_LIGHT = 1.0  # nats; a run that comes this close to a class's lightest member has hit it
_AGREEMENT = 3.0  # nats; a piece that keeps the class and costs no more is no dissent
_WORTH_REMEMBERING = 5.0  # nats above the lightest error, for one in the same class


class Candidates(Record):
    """Labels and costs are relative to the lightest error, which the caller holds.

    At `limit`, which is at most `MOST_CANDIDATES`, a new candidate replaces the heaviest.
    """

    def __init__(self, window: ActiveWindow) -> None:
        columns = window.model
        self.window, self.size, self.limit = window, counter(), counter()
        self.members = np.zeros(MOST_CANDIDATES * columns.words, np.int64)
        self.labels = np.zeros(MOST_CANDIDATES, np.int64)
        self.costs = np.zeros(MOST_CANDIDATES, np.float64)
        self.stale = np.zeros(MOST_CANDIDATES, np.uint8)  # whether the lightest error has changed since
        self.hits = np.zeros(MOST_CANDIDATES, np.int64)  # how many runs have found so light a member
        self.last_hit = np.zeros(MOST_CANDIDATES, np.int64)  # the last of them
        self.seen = SeenErrors(columns.words)

        self.run = counter()  # the number of the run in hand
        self.switched = counter()  # the stretches where it has changed the lightest error's class
        self.trial = np.zeros(columns.words, np.int64)
        self.changed = np.zeros(columns.size, np.int32)  # the columns in which a trial differs
        self.pieces = np.zeros(columns.size, np.int32)  # a union-find forest over those
        self.piece_costs = np.zeros(columns.size, np.float64)
        self.piece_labels = np.zeros(columns.size, np.int64)
        self.piece_keys = np.zeros(columns.size, np.int64)
        self.piece_spans = np.zeros(columns.size, np.int64)  # the stretches that hold its columns
        self.toucher = np.full(columns.num_detectors, -1, np.int64)  # one of those columns on each detector, or -1


@routine
def _claim(found: Candidates, label: int, cost: float, hits: int) -> int:
    """The entry that a member with so many hits should be written to, or -1 if it is not worth keeping."""
    count, entry = found.size, -1
    for other in range(count):
        if found.labels[other] == label:
            entry = other
            break
        if count >= found.limit and (entry < 0 or found.costs[other] > found.costs[entry]):
            entry = other
    if entry < 0:
        entry = count
        found.size += 1
    else:
        if found.labels[entry] == label and abs(cost - found.costs[entry]) <= AS_LIGHT:
            hits = found.hits[entry] = max(hits, found.hits[entry] + (found.last_hit[entry] != found.run))
            found.last_hit[entry] = found.run
        if found.costs[entry] <= cost:
            return -1
    found.hits[entry], found.last_hit[entry] = hits, found.run
    found.labels[entry], found.costs[entry], found.stale[entry] = label, cost, 0
    return entry


@routine
def _take_apart(found: Candidates, costs: Floats, error: Words) -> int:
    """Splits the columns in which the trial differs into connected pieces. Returns the number of columns."""
    columns, first, last = found.window.model, found.window.first_word, found.window.last_word
    for word in range(first, last):
        found.trial[word] ^= error[word]
    count, scale = list_bits(found.trial, first, last, found.changed), LANES / (64 * (last - first))
    for index in range(count):
        column = found.changed[index]
        found.pieces[index], found.piece_costs[index], found.piece_labels[index] = index, 0.0, 0
        found.piece_keys[index] = found.piece_spans[index] = 0
        for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
            detector = columns.detectors.items[entry]
            if found.toucher[detector] >= 0:
                found.pieces[root_of(found.pieces, found.toucher[detector])] = index
            found.toucher[detector] = index
    for index in range(count):
        column = found.changed[index]
        piece = found.pieces[index] = root_of(found.pieces, index)
        found.piece_costs[piece] += signed_cost(costs, error, column)
        found.piece_labels[piece] ^= columns.labels[column]
        found.piece_spans[piece] |= 1 << int((column - 64 * first) * scale)
        found.piece_keys[piece] += scramble(column + 1)
        for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
            found.toucher[columns.detectors.items[entry]] = -1
    return count


@inlined
def _write(found: Candidates, error: Words, count: int, piece: int, members: Words, offset: int) -> None:
    """Writes the error with one piece changed, unless the offset is negative."""
    if offset >= 0:
        member = shifted(members, offset)
        copy(error, member, found.window.first_word, found.window.last_word)
        for index in range(count):
            if found.pieces[index] == piece:
                toggle(member, found.changed[index])


@inlined
def _filled(span: int) -> int:
    """The stretches from the first of these to the last."""
    low = span & -span
    for shift in (1, 2, 4, 8):
        span |= span >> shift
    return span & -low


@routine
def offer(found: Candidates, costs: Floats, error: Words) -> tuple[float, int]:
    """Takes what is good from `found.trial`, which it spoils.

    Returns its cost over the new lightest error, and the stretches where it disagrees with that one.
    """
    columns, first, last = found.window.model, found.window.first_word, found.window.last_word
    trial_cost, dissent, waiting, hits = 0.0, 0, -1, 1
    while True:
        count = _take_apart(found, costs, error)
        for index in range(count):
            if found.piece_costs[found.pieces[index]] < 0:
                toggle(error, found.changed[index])
        for piece in range(count):
            label, cost = found.piece_labels[piece], found.piece_costs[piece]
            if cost < 0:
                found.switched |= _filled(found.piece_spans[piece]) if label else 0
                for entry in range(found.size):
                    found.labels[entry] ^= label
                    found.costs[entry] -= cost
                    found.stale[entry] = 1
                for entry in range(found.seen.size):
                    found.seen.labels[entry] ^= label
                    found.seen.costs[entry] -= cost
            elif waiting < 0:
                trial_cost += cost
                dissent |= _filled(found.piece_spans[piece]) if label or cost > _AGREEMENT else 0
        for piece in range(count):
            label, cost = found.piece_labels[piece], abs(found.piece_costs[piece])
            if found.pieces[piece] == piece and (label or cost < _WORTH_REMEMBERING):
                entry = remember(found.seen, found.piece_keys[piece], label, cost)
                _write(found, error, count, piece, found.seen.members, entry * columns.words)
            if label:
                _write(found, error, count, piece, found.members, _claim(found, label, cost, hits) * columns.words)
        waiting = end = found.size - 1
        while waiting >= 0 and not found.stale[waiting]:
            waiting -= 1
        if waiting < 0:
            return trial_cost, dissent
        member = shifted(found.members, waiting * columns.words)
        copy(member, found.trial, first, last)
        copy(shifted(found.members, end * columns.words), member, first, last)
        found.labels[waiting], found.costs[waiting] = found.labels[end], found.costs[end]
        hits, found.hits[waiting], found.last_hit[waiting] = found.hits[waiting], found.hits[end], found.last_hit[end]
        found.stale[waiting], found.size = found.stale[end], end


@routine
def add_products(found: Candidates, costs: Floats, error: Words) -> None:
    """Tries the candidates two at a time."""
    columns, first, last = found.window.model, found.window.first_word, found.window.last_word
    for one in range(found.size):
        for two in range(one):
            for word in range(first, last):
                found.trial[word] = (
                    found.members[one * columns.words + word] ^ found.members[two * columns.words + word]
                )
            cost = 0.0
            for index in range(list_bits(found.trial, first, last, found.changed)):
                column = found.changed[index]
                cost += signed_cost(costs, error, column)
            entry = _claim(found, found.labels[one] ^ found.labels[two], cost, min(found.hits[one], found.hits[two]))
            if entry >= 0:
                for word in range(first, last):
                    found.members[entry * columns.words + word] = found.trial[word] ^ error[word]
