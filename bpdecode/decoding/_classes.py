"""The lightest error found in each class of one tile.

An error that differs from the lightest in several separate places is taken apart. Each piece is a move by itself:
those that lower the weight are made, and those that change the class are rivals. So every run of the search helps
wherever it did well, however badly it did elsewhere.

A tile's columns are cut into 16 equal stretches, and a mask of those tells where a piece lies.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, shifted
from bpdecode._simd import LANES
from bpdecode.decoding._bits import copy, has, list_bits, scramble, toggle, wide
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._sightings import Sightings, sight, sightings

CLASSES, FIRST_WORD, LAST_WORD, SWITCHED, RUN, LIMIT = range(6)
CLOSE_CLASSES, FAR_CLASSES = 24, 63  # the limits of the first search and of the far one
MOST_CLASSES = FAR_CLASSES + 64  # and then one for each bit of a label
AS_LIGHT = 1.0  # nats; a run that comes this close to a class's lightest member has hit it
_AGREEMENT = 3.0  # nats; a piece that keeps the class and costs no more is no dissent
_WORTH_SIGHTING = 5.0  # nats above the lightest error, for one in the same class


class Classes(NamedTuple):
    """Labels and costs are relative to the lightest error, which the caller holds."""

    counts: Pointer  # CLASSES, the tile's words, the stretches where the class has SWITCHED, the run in hand, LIMIT
    members: Pointer
    labels: Pointer
    costs: Pointer
    stale: Pointer  # whether the lightest error has changed since
    hits: Pointer  # how many runs have found so light a member
    last_hit: Pointer  # the last of them
    order: Pointer
    log_z: Pointer
    trial: Pointer
    changed: Pointer  # the columns in which a trial differs
    pieces: Pointer  # a union-find forest over those
    piece_costs: Pointer
    piece_labels: Pointer
    piece_keys: Pointer
    piece_spans: Pointer  # the stretches that hold its columns
    seen: Sightings
    toucher: Pointer  # for each detector, one of those columns on it, or -1


def classes(columns: Columns) -> Classes:
    return Classes(
        np.zeros(6, np.int64),
        np.zeros(MOST_CLASSES * columns.words, np.int64),
        np.zeros(MOST_CLASSES, np.int64),
        np.zeros(MOST_CLASSES),
        np.zeros(MOST_CLASSES, np.uint8),
        np.zeros(MOST_CLASSES, np.int64),
        np.zeros(MOST_CLASSES, np.int64),
        np.zeros(MOST_CLASSES, np.int64),
        np.zeros(MOST_CLASSES),
        np.zeros(columns.words, np.int64),
        np.zeros(columns.size, np.int32),
        np.zeros(columns.size, np.int64),
        np.zeros(columns.size),
        np.zeros(columns.size, np.int64),
        np.zeros(columns.size, np.int64),
        np.zeros(columns.size, np.int64),
        sightings(columns.words),
        np.full(columns.num_detectors, -1, np.int64),
    )


@inlined
def _root(parents: Pointer, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@routine
def claim(found: Classes, label: int, cost: float, hits: int) -> int:
    """The entry that a member with so many hits should be written to, or -1 if it is not worth keeping."""
    count, entry = found.counts[CLASSES], -1
    for other in range(count):
        if found.labels[other] == label:
            entry = other
            break
        if count == found.counts[LIMIT] and (entry < 0 or found.costs[other] > found.costs[entry]):
            entry = other
    if entry < 0:
        entry = count
        found.counts[CLASSES] += 1
    else:
        if found.labels[entry] == label and abs(cost - found.costs[entry]) <= AS_LIGHT:
            hits = found.hits[entry] = max(hits, found.hits[entry] + (found.last_hit[entry] != found.counts[RUN]))
            found.last_hit[entry] = found.counts[RUN]
        if found.costs[entry] <= cost:
            return -1
    found.hits[entry], found.last_hit[entry] = hits, found.counts[RUN]
    found.labels[entry], found.costs[entry], found.stale[entry] = label, cost, 0
    return entry


@routine
def _take_apart(found: Classes, columns: Columns, costs: Pointer, error: Pointer) -> int:
    """Splits the columns in which the trial differs into connected pieces. Returns the number of columns."""
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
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
                found.pieces[_root(found.pieces, found.toucher[detector])] = index
            found.toucher[detector] = index
    for index in range(count):
        column = found.changed[index]
        piece = found.pieces[index] = _root(found.pieces, index)
        found.piece_costs[piece] += -costs[column] if has(error, column) else costs[column]
        found.piece_labels[piece] ^= columns.labels[column]
        found.piece_spans[piece] |= 1 << int((column - 64 * first) * scale)
        found.piece_keys[piece] += scramble(column + 1)
        for entry in range(columns.detectors.start[column], columns.detectors.start[column + 1]):
            found.toucher[columns.detectors.items[entry]] = -1
    return count


@inlined
def _write(found: Classes, error: Pointer, count: int, piece: int, members: Pointer, offset: int) -> None:
    """Writes the error with one piece changed, unless the offset is negative."""
    if offset >= 0:
        member = shifted(members, offset)
        copy(error, member, found.counts[FIRST_WORD], found.counts[LAST_WORD])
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
def offer(found: Classes, columns: Columns, costs: Pointer, error: Pointer) -> tuple[float, int]:
    """Takes what is good from `found.trial`, which it spoils.

    Returns its cost over the new lightest error, and the stretches where it disagrees with that one.
    """
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
    trial_cost, dissent, waiting, hits = 0.0, 0, -1, wide(1)
    while True:
        count = _take_apart(found, columns, costs, error)
        for index in range(count):
            if found.piece_costs[found.pieces[index]] < 0:
                toggle(error, found.changed[index])
        for piece in range(count):
            label, cost = found.piece_labels[piece], found.piece_costs[piece]
            if cost < 0:
                found.counts[SWITCHED] |= _filled(found.piece_spans[piece]) if label else 0
                for entry in range(found.counts[CLASSES]):
                    found.labels[entry] ^= label
                    found.costs[entry] -= cost
                    found.stale[entry] = 1
                for entry in range(found.seen.size[0]):
                    found.seen.labels[entry] ^= label
                    found.seen.costs[entry] -= cost
            elif waiting < 0:
                trial_cost += cost
                dissent |= _filled(found.piece_spans[piece]) if label or cost > _AGREEMENT else 0
        for piece in range(count):
            label, cost = found.piece_labels[piece], abs(found.piece_costs[piece])
            if found.pieces[piece] == piece and (label or cost < _WORTH_SIGHTING):
                entry = sight(found.seen, found.piece_keys[piece], label, cost)
                _write(found, error, count, piece, found.seen.members, entry * columns.words)
            if label:
                _write(found, error, count, piece, found.members, claim(found, label, cost, hits) * columns.words)
        waiting = end = found.counts[CLASSES] - 1
        while waiting >= 0 and not found.stale[waiting]:
            waiting -= 1
        if waiting < 0:
            return trial_cost, dissent
        member = shifted(found.members, waiting * columns.words)
        copy(member, found.trial, first, last)
        copy(shifted(found.members, end * columns.words), member, first, last)
        found.labels[waiting], found.costs[waiting] = found.labels[end], found.costs[end]
        hits, found.hits[waiting], found.last_hit[waiting] = found.hits[waiting], found.hits[end], found.last_hit[end]
        found.stale[waiting], found.counts[CLASSES] = found.stale[end], end


@routine
def add_products(found: Classes, columns: Columns, costs: Pointer, error: Pointer) -> None:
    """Tries the rivals two at a time."""
    first, last = found.counts[FIRST_WORD], found.counts[LAST_WORD]
    for one in range(found.counts[CLASSES]):
        for two in range(one):
            for word in range(first, last):
                found.trial[word] = (
                    found.members[one * columns.words + word] ^ found.members[two * columns.words + word]
                )
            cost = 0.0
            for index in range(list_bits(found.trial, first, last, found.changed)):
                column = found.changed[index]
                cost += -costs[column] if has(error, column) else costs[column]
            entry = claim(found, found.labels[one] ^ found.labels[two], cost, min(found.hits[one], found.hits[two]))
            if entry >= 0:
                for word in range(first, last):
                    found.members[entry * columns.words + word] = found.trial[word] ^ error[word]
