"""Counts a rival's light members one by one, wherever they lie.

An expansion sees only what is near its member. But a class that is far behind has many members of nearly equal cost
with little in common, as a logical error can lie in many places. So this starts from all that the search saw, and
rewrites the moves that lead to them, one or two columns at a time. The distinct moves add up to a lower bound.
The work is doubled until that stops growing, and what the last doubling added stands for all further ones.
"""

import math

import numpy as np

from bpdecode._native import (
    LANES,
    Floats,
    Reals,
    Record,
    Words,
    aligned_zeros,
    below,
    counter,
    inlined,
    lane_min,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    minimum,
    on_demand,
    rough_exp,
    routine,
    shifted,
    splat,
    store,
)
from bpdecode.decoding._gf2 import Table, clear_table, has, list_bits, place_of, scramble, signed_cost
from bpdecode.decoding._model import NEVER, Columns
from bpdecode.decoding._search import ActiveWindow, Candidates
from bpdecode.decoding._sums._expansion import Expansion, frozen_share

_LONGEST = 64  # columns in a move
_CHANGES = 4  # columns that one rewriting toggles
_ROW = _LONGEST + _CHANGES
_FOUND_A_VISIT = 48
_MOST_SEEDS = 128
_WITHIN = 7.0  # nats above the lightest member; a dearer move is not entered
_DELAY = 1.0  # nats, each time that a move is found again
_FIRST_VISITS, _SETTLED = 8, 0.15  # nats that a doubling must add for there to be another
_FILTER_BITS_A_COLUMN = 32
_BEHIND = 4.0  # nats; a rival so far behind the first gets an eighth of the visits


class Census(Record):
    """Room to visit `visits` moves. A move that is found is a visited one and its changes; a seed has no changes."""

    def __init__(self, columns: Columns, visits: int) -> None:
        size, found = columns.size if visits else 0, _FOUND_A_VISIT * visits + _MOST_SEEDS
        self.columns, self.visits, self.capacity, self.none = columns, visits, found, size
        # By column, with one more that stands for none.
        self.effects = np.zeros(size + 1, np.int64)  # a hash, linear in its detectors and its label
        self.prices = np.full(size + 1, NEVER, np.float32)  # of toggling it in the move in hand
        self.prices[size] = 0.0
        self.by_effect, self.effect_mask = Table(size + 1), counter()
        self.filter = np.zeros(_FILTER_BITS_A_COLUMN * size // 32 + 2, np.int64)  # some bits of each effect
        self.filter_mask = counter()

        self.size, self.rows, self.mask = counter(), counter(), counter()
        self.by_key = Table(found)
        self.costs = aligned_zeros(found + LANES, np.float32)
        self.turns = aligned_zeros(found + LANES, np.float32)  # the least is visited next
        self.parents = np.zeros(found, np.int32)
        self.changes = np.zeros(_CHANGES * found, np.int32)
        self.lengths = np.zeros(visits + _MOST_SEEDS, np.int32)  # by row: the seeds, and then the visited moves
        self.moves = np.zeros((visits + _MOST_SEEDS) * _ROW, np.int32)
        self.listed, self.move = np.zeros(size, np.int32), np.zeros(columns.words, np.int64)


@inlined
def _filter_place(stage: Census, effect: int) -> int:
    return (effect >> 32) & stage.filter_mask


@inlined
def _index(stage: Census, column: int, effect: int) -> None:
    stage.effects[column] = effect
    stage.by_effect.values[place_of(stage.by_effect, stage.effect_mask, effect)] = column
    stage.filter[_filter_place(stage, effect) >> 6] |= 1 << (_filter_place(stage, effect) & 63)


@inlined
def _open(stage: Census, window: ActiveWindow, costs: Floats, error: Words) -> None:
    """Prices the window's columns, and files them by their effects."""
    (start, detectors), words = stage.columns.detectors, 1
    while 64 * words < _FILTER_BITS_A_COLUMN * window.width:
        words *= 2
    for word in range(words):
        stage.filter[word] = 0
    stage.filter_mask, stage.effect_mask = 64 * words - 1, clear_table(stage.by_effect, window.width + 1)
    _index(stage, stage.none, 0)
    for index in range(window.width):
        column = window.columns[index]
        effect, stage.prices[column] = stage.columns.labels[column], signed_cost(costs, error, column)
        for entry in range(start[column], start[column + 1]):
            effect ^= scramble(detectors[entry] + 1)
        _index(stage, column, effect)


@inlined
def _key(stage: Census, column: int) -> int:
    return scramble(column + 1) if column != stage.none else 0


@routine
def _enter(stage: Census, key: int, cost: float, parent: int) -> int:
    """The entry of a new move, or -1. One that is found again lies among known ones, so its turn comes later."""
    place = place_of(stage.by_key, stage.mask, key)
    if stage.by_key.values[place] >= 0:
        stage.turns[stage.by_key.values[place]] += _DELAY
        return -1
    if stage.size == stage.capacity:
        return -1
    entry = stage.by_key.values[place] = stage.size
    store(stage.costs, entry, splat(NEVER))
    store(stage.turns, entry, splat(NEVER))
    stage.costs[entry] = stage.turns[entry] = cost
    stage.parents[entry], stage.size = parent, entry + 1
    for change in range(_CHANGES):
        stage.changes[_CHANGES * entry + change] = stage.none
    return entry


@inlined
def _seed(stage: Census, own: Expansion, found: Candidates, member: Words, error: Words) -> None:
    first, last = found.window.first_word, found.window.last_word
    for word in range(first, last):
        stage.move[word] = member[word] ^ error[word]
    length, key, cost = list_bits(stage.move, first, last, stage.listed), 0, 0.0
    if length <= _LONGEST and stage.rows < _MOST_SEEDS:
        for index in range(length):
            column = stage.moves[_ROW * stage.rows + index] = stage.listed[index]
            key, cost = key ^ _key(stage, column), cost + stage.prices[column]
        stage.lengths[stage.rows] = length
        stage.rows += _enter(stage, key, cost + frozen_share(own, stage.listed, length), stage.rows) >= 0


@inlined
def _next_entry(stage: Census) -> int:
    """The move whose turn it is, or -1."""
    turns = splat(NEVER)
    for at in range(0, stage.size, LANES):
        turns = minimum(turns, load(stage.turns, at))
    least, at = lane_min(turns), 0
    if least > NEVER / 2:
        return -1
    while below(least, load(stage.turns, at)) == (1 << LANES) - 1:
        at += LANES
    return at + lowest_bit(~below(least, load(stage.turns, at)))


@inlined
def _write_out(stage: Census, entry: int) -> int:
    """Lists a found move's columns in a new row. Returns how many they are."""
    move, length = shifted(stage.moves, _ROW * stage.rows), stage.lengths[stage.parents[entry]]
    for index in range(length):
        move[index] = stage.moves[_ROW * stage.parents[entry] + index]
    for change in range(_CHANGES):
        column, index = stage.changes[_CHANGES * entry + change], 0
        while index < length and move[index] != column:
            index += 1
        if index < length:
            move[index], length = move[length - 1], length - 1
        elif column != stage.none:
            move[length], length = column, length + 1
    stage.lengths[stage.rows] = length
    return length


@inlined
def _pivot_detector(stage: Census, one: int, two: int) -> int:
    """The detector with the fewest columns that just one of these flips. It is -1 unless they are one, or touch."""
    (start, detectors), rows = stage.columns.detectors, stage.columns.rows.start
    best, touch = -1, two == stage.none
    for side in range(1 if touch else 2):
        own, other = (two, one) if side else (one, two)
        for entry in range(start[own], start[own + 1]):
            detector, shared = detectors[entry], False
            for place in range(start[other], start[other + (other != stage.none)]):
                shared |= detectors[place] == detector
            touch |= shared
            if not shared and (best < 0 or rows[detector + 1] - rows[detector] < rows[best + 1] - rows[best]):
                best = detector
    return best if touch else -1


@routine
def _rewrite(stage: Census, one: int, two: int, key: int, cost: float, limit: float) -> None:
    """Enters the moves in which one or two other columns do what these do in the move in hand."""
    columns, effects, prices = stage.columns, stage.effects, stage.prices
    detector, wanted = _pivot_detector(stage, one, two), effects[one] ^ effects[two]
    if detector < 0:
        return
    key, cost = key ^ _key(stage, one) ^ _key(stage, two), cost + prices[one] + prices[two]
    for place in range(columns.rows.start[detector], columns.rows.start[detector + 1]):
        third = columns.rows.items[place]
        if not has(stage.filter, _filter_place(stage, wanted ^ effects[third])) or third in (one, two):
            continue
        fourth = stage.by_effect.values[place_of(stage.by_effect, stage.effect_mask, wanted ^ effects[third])]
        if fourth >= 0 and cost + prices[third] + prices[fourth] < limit:
            new_key = key ^ _key(stage, third) ^ _key(stage, fourth)
            at = _CHANGES * _enter(stage, new_key, cost + prices[third] + prices[fourth], stage.rows)
            if at >= 0:
                changes = shifted(stage.changes, at)
                changes[0], changes[1], changes[2], changes[3] = one, two, third, fourth


@inlined
def _visit(stage: Census, own: Expansion, entry: int, limit: float) -> None:
    move, length, key, cost = shifted(stage.moves, _ROW * stage.rows), _write_out(stage, entry), 0, 0.0
    stage.turns[entry] = NEVER
    if length > _LONGEST:
        return
    for index in range(length):
        key, cost = key ^ _key(stage, move[index]), cost + stage.prices[move[index]]
        stage.prices[move[index]] = -stage.prices[move[index]]
    stage.costs[entry] = cost = cost + frozen_share(own, move, length)
    for one in range(length):
        for two in range(one + 1):
            other = move[two] if two < one else stage.none
            _rewrite(stage, move[one], other, key, cost, limit)
    for index in range(length):
        stage.prices[move[index]] = -stage.prices[move[index]]
    stage.rows += 1


@inlined
def _count(stage: Census, own: Expansion, found: Candidates, entry: int, error: Words, visits: int) -> float:
    """The log-odds, against the error's class, of a candidate's members."""
    seen, words, lightest = found.seen, stage.columns.words, found.costs[entry]
    stage.size, stage.rows, stage.mask = 0, 0, clear_table(stage.by_key, stage.capacity)
    for other in range(-1, seen.size):
        if other < 0 or seen.labels[other] == found.labels[entry]:
            member = shifted(found.members, entry * words) if other < 0 else shifted(seen.members, other * words)
            _seed(stage, own, found, member, error)
    done, log_total, growth = 0, -math.inf, math.inf
    while stage.size and done < visits and growth > _SETTLED:
        for _ in range(min(max(done, _FIRST_VISITS), visits - done)):
            turn, done = _next_entry(stage), done + 1
            if turn >= 0:
                _visit(stage, own, turn, lightest + _WITHIN)
        total = splat(0.0)
        for at in range(0, stage.size, LANES):
            total = total + rough_exp(minimum(maximum(lightest - load(stage.costs, at), -80.0), 80.0))
        log_total, growth = np.log(lane_sum(total)), np.log(lane_sum(total)) - log_total
    return log_total - lightest + (max(growth, 0.0) if growth < math.inf else 0.0)


@on_demand
def take_census(
    stage: Census, own: Expansion, found: Candidates, order: Words, count: int, costs: Floats, error: Words, out: Reals
) -> None:
    """Writes the log-odds of each candidate in `order`. `own` has just summed the error's class."""
    window = found.window
    _open(stage, window, costs, error)
    for index in range(count):
        cost = found.costs[order[index]]
        visits = stage.visits // 8 if cost > found.costs[order[0]] + _BEHIND else stage.visits
        out[index] = _count(stage, own, found, order[index], error, visits)
    for index in range(window.width):
        stage.prices[window.columns[index]] = NEVER
