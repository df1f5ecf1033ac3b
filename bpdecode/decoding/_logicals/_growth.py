"""Grows logical errors from one column, a column at a time.

While a partial error fires a detector, one of that detector's columns must belong to the rest of it. Trying them all
finds every logical error that holds the first column and has no smaller one inside. A run keeps only a `width` of
partial errors at each size, those that fire least, and reports the least that any of the others could have cost. So
a narrow run is a quick guess, and a wide one is a proof.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._dem import column_hashes, random_words
from bpdecode._native import Lists, Reals, Words, kernel, lowest_bit, routine
from bpdecode.decoding._gf2 import scramble
from bpdecode.decoding._logicals._stock import TIE
from bpdecode.decoding._model import Columns

MOST_WIDTH = 1 << 16
_MOST_STATES, _FIRED_A_STATE, _MOST_FOUND = 1 << 21, 24, 256

_STATE = np.dtype(
    [("key", "i8"), ("label", "i8"), ("cost", "f8"), ("rest", "f8")]
    + [(name, "i4") for name in ("parent", "column", "first", "last")]
)
"""A partial error: a hash of all that it flips, its label, its cost, the least cost of the rest, the error that it
extends, the column that it adds, and where its fired detectors are listed."""


class _Model(NamedTuple):
    detectors: Lists
    rows: Lists
    labels: Words
    keys: Words
    costs: Reals
    shares: Reals  # for each detector, the least cost of a column there over that column's detectors


class _Room(NamedTuple):
    states: np.ndarray
    offers: np.ndarray  # extensions of the last states, twice the width
    scores: Reals
    slots: np.ndarray  # a hash table of states. It is never cleared: a slot counts if its state's `homes` agrees
    homes: np.ndarray
    fired: np.ndarray  # [2, room], the lists of the last states and of the next
    signs: Reals  # what toggling each detector adds to a state's `rest`
    found: Words  # [_MOST_FOUND, 2], a state and the column that closes it


class Growth:
    """The runs on one model, which share their memory."""

    def __init__(self, columns: Columns, costs: Reals) -> None:
        detectors, rows = columns.detectors, columns.rows
        degrees = np.diff(detectors.start)
        shares = np.full(columns.num_detectors, np.inf)
        np.minimum.at(shares, detectors.items, np.repeat(costs / np.maximum(degrees, 1), degrees))
        keys = column_hashes(detectors.matrix(columns.num_detectors).T, random_words(columns.num_detectors, 3))
        self._model = _Model(detectors, rows, columns.labels, keys, costs, shares)
        self._widest_column, self._usual_cost = int(degrees.max(initial=0)), float(np.median(costs))
        self._room = self._room_for(1, 1)

    def run(
        self, column: int, bounds: Reals, width: int, rng: np.random.Generator
    ) -> tuple[list[list[int]], float, int]:
        """Seeks errors that cost no more than `bounds[bit]` for some bit of their label.

        Returns them, the least that an error which was missed could cost, and the work done.
        """
        depth = min(bounds.max() / self._usual_cost, _MOST_STATES)
        states = int(min(width * (2 * depth + 8), _MOST_STATES))
        if states > len(self._room.states) or 2 * width > len(self._room.offers):
            self._room = self._room_for(max(width, len(self._room.offers) // 2), max(states, len(self._room.states)))
        room, salt, greed = self._room, int(rng.integers(1 << 62)), rng.uniform(1.5, 5)
        count, floor, work = _grow(self._model, room, column, bounds.copy(), width, states, salt, greed)
        errors = []
        for state, last in room.found[:count].tolist():
            errors.append([last])
            while state > 0:
                errors[-1].append(int(room.states["column"][state]))
                state = room.states["parent"][state]
        return errors, floor, work

    def _room_for(self, width: int, states: int) -> _Room:
        return _Room(
            np.zeros(states, _STATE),
            np.zeros(2 * width, _STATE),
            np.zeros(2 * width),
            np.zeros(2 << states.bit_length(), np.int32),
            np.zeros(states, np.int32),
            np.zeros((2, _FIRED_A_STATE * width + 4 * self._widest_column), np.int32),
            self._model.shares.copy(),
            np.zeros((_MOST_FOUND, 2), np.int64),
        )


@routine
def _slot_of(room: _Room, key: int, count: int, mask: int) -> tuple[int, int]:
    """The slot of a key, and its state, or -1 if it has none."""
    slot = (key >> 20) & mask
    while 0 < room.slots[slot] < count and room.homes[room.slots[slot]] == slot:
        if room.states[room.slots[slot]].key == key:
            return slot, room.slots[slot]
        slot = (slot + 1) & mask
    return slot, -1


@routine
def _keep_best(room: _Room, count: int, width: int) -> float:
    """Moves the `width` offers of least score to the front, and returns the least that another could cost."""
    scores, offers, low, high = room.scores, room.offers, 0, count - 1
    while low < high:
        pivot, i, j = scores[(low + high) >> 1], low, high
        while i <= j:
            while scores[i] < pivot:
                i += 1
            while scores[j] > pivot:
                j -= 1
            if i <= j:
                scores[i], scores[j] = scores[j], scores[i]
                room.states[0], offers[i] = offers[i], offers[j]
                offers[j] = room.states[0]
                i, j = i + 1, j - 1
        low, high = (low, j) if width - 1 <= j else (i, high) if width - 1 >= i else (high, high)
    floor = np.inf
    for offer in range(width, count):
        floor = min(floor, offers[offer].cost + offers[offer].rest)
    return floor


@routine
def _list_fired(model: _Model, old: np.ndarray, column: int, out: np.ndarray, at: int) -> int:
    """Writes the detectors that are in just one of an ascending list and a column, and returns where they end."""
    start, detectors = model.detectors
    i, j = 0, start[column]
    while i < len(old) or j < start[column + 1]:
        if j == start[column + 1] or (i < len(old) and old[i] < detectors[j]):
            out[at], at, i = old[i], at + 1, i + 1
        elif i == len(old) or detectors[j] < old[i]:
            out[at], at, j = detectors[j], at + 1, j + 1
        else:
            i, j = i + 1, j + 1
    return at


@routine
def _improves(bounds: Reals, label: int, cost: float) -> bool:
    """Lowers the bounds that an error meets to just under its cost, so that a run reports no two that tie."""
    improves = False
    while label:
        bit, label = lowest_bit(label), label & (label - 1)
        if cost <= bounds[bit] + TIE:
            bounds[bit], improves = cost - 2 * TIE, True
    return improves


@kernel(_nrt=False)
def _grow(
    model: _Model, room: _Room, root: int, bounds: Reals, width: int, capacity: int, salt: int, greed: float
) -> tuple[int, float, int]:
    """State 0 is scratch space, and stands for the empty error. A score is the cost plus `greed` times `rest`."""
    (start, detectors), (row_start, row_columns), states, offers = model.detectors, model.rows, room.states, room.offers
    mask, floor, found, work, side = 1, np.inf, 0, 0, 0
    while mask < 2 * capacity - 1:
        mask = 2 * mask + 1
    first, count = 0, 1
    empty = states[0]
    empty.key, empty.label, empty.cost, empty.rest, empty.first, empty.last = 0, 0, 0.0, 0.0, 0, 0
    while first < count:
        bound, offered, worst = 0.0, 0, np.inf
        for own in bounds:
            bound = max(bound, own + TIE)
        for parent in range(first, count):
            state = states[parent]
            label, cost, rest = state.label, state.cost, state.rest
            key = state.key ^ scramble(label) if parent else 0  # of its detectors alone
            fired, begin, end = room.fired[side][state.first : state.last], 0, 1 << 30
            for detector in fired:
                room.signs[detector] = -model.shares[detector]
                if row_start[detector + 1] - row_start[detector] < end - begin:
                    begin, end = row_start[detector], row_start[detector + 1]
            for entry in range(begin, end if parent else 1):
                column, left = row_columns[entry] if parent else root, rest
                for at in range(start[column], start[column + 1]):
                    left += room.signs[detectors[at]]
                spent, work = cost + model.costs[column], work + 1
                if spent + left > bound:
                    continue
                if key == model.keys[column]:  # no detector fires
                    if _improves(bounds, label ^ model.labels[column], spent):
                        floor = floor if found < _MOST_FOUND else min(floor, spent)
                        found = min(found + 1, _MOST_FOUND)
                        room.found[found - 1, 0], room.found[found - 1, 1] = parent, column
                    continue
                score = spent + greed * left
                if score > worst:
                    floor = min(floor, spent + left)
                    continue
                mixed = (key ^ model.keys[column]) ^ scramble(label ^ model.labels[column])
                score += 1e-9 * (scramble(mixed ^ salt) >> 44 & 0xFFFFF)  # a random choice among equals
                known, work = _slot_of(room, mixed, count, mask)[1], work + 3
                if known >= 0 and states[known].cost <= spent + TIE:
                    continue
                offer = offers[offered]
                offer.key, offer.label, offer.cost, offer.rest = mixed, label ^ model.labels[column], spent, left
                offer.parent, offer.column = parent, column
                room.scores[offered], offered = score, offered + 1
                if offered == 2 * width:
                    floor = min(floor, _keep_best(room, offered, width))
                    offered, worst = width, room.scores[width - 1]
            for detector in fired:
                room.signs[detector] = model.shares[detector]
        if offered > width:
            floor, offered = min(floor, _keep_best(room, offered, width)), width
        first, listed = count, 0
        for number in range(offered):
            offer = offers[number]
            slot, known = _slot_of(room, offer.key, count, mask)
            if known >= 0 and states[known].cost <= offer.cost + TIE:
                continue
            earlier = states[offer.parent]
            old = room.fired[side][earlier.first : earlier.last] if offer.parent else room.fired[side][:0]
            if (
                count == capacity
                or listed + len(old) + start[offer.column + 1] - start[offer.column] > room.fired.shape[1]
            ):
                floor = min(floor, offer.cost + offer.rest)
                continue
            offer.first, offer.last = listed, _list_fired(model, old, offer.column, room.fired[1 - side], listed)
            states[count], room.slots[slot], room.homes[count] = offer, count, slot
            count, listed, work = count + 1, offer.last, work + 8
        side = 1 - side
    return found, floor, work
