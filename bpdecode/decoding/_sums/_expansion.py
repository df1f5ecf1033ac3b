"""A class's partition function, by the cumulant expansion around one of its members.

Each move that keeps the class is a spin. log Z = -weight + sum over spins j of log Z(N + j) / Z(N), where the region
N holds the cheaper spins most strongly coupled to j. The spins outside it are pinned to the member.

Columns with a prior of one half are free. They are eliminated first and struck from the spins, which is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import Floats, Indices, Reals, Record, Words, counter, inlined, lowest_bit, routine, shifted
from bpdecode.decoding._beliefs import RANKS, Ordering, order_by_rank
from bpdecode.decoding._gf2 import (
    INDEX_MASK,
    Basis,
    Pool,
    add_move,
    copy,
    extend,
    gather,
    has,
    list_bits,
    make_move,
    move_least_to_front,
    restart,
    shorten,
    sort,
    sort_key,
    toggle,
)
from bpdecode.decoding._model import Columns
from bpdecode.decoding._search import ActiveWindow, Candidates
from bpdecode.decoding._sums._regions import Regions, SumEffort, add_spin, choose_region, last_spin_odds

_MOST_COLUMNS_A_ROW = 12.0
_SPARE_COLUMNS = 16 / 3  # a member gets spins for so many columns beyond its own
_MOST_RESTARTS = 8
_NEGLIGIBLE_COST = 14.0
_FREE_ODDS = 1 - 1e-9
_LOOSE_COST = 2.0  # each column that costs less gets a spin, whether or not the member holds it


class Sum(NamedTuple):
    """A class's log Z within a window, and its parts, in nats."""

    log_z: float
    descent: float  # from the member given to the lightest one reached
    spread: float  # what the other members add to that one
    core_spread: float  # the part of it that lies in the window's core
    doubt: float  # the coupling that the regions left out
    tangle: float  # the part of that on spins that they left strongly coupled, as dense priors do


class Expansion(Record):
    """For windows of up to `rows` detectors. The pool's spare moves lead to other members that the search saw."""

    def __init__(self, columns: Columns, effort: SumEffort, rows: int) -> None:
        self.effort = effort
        self.moves = Pool(Basis(columns, rows), spare=int(2 * effort.breadth))
        self.regions = Regions(self.moves, effort)
        self.ordering = Ordering(columns.size)
        self.listed = np.zeros(columns.size, np.int32)  # it holds no column twice
        self.member, self.difference = np.zeros(columns.words, np.int64), np.zeros(columns.words, np.int64)
        self.echelon = np.zeros(len(self.moves.bits), np.int64)
        self.leaders = np.zeros(len(self.moves.slot_costs), np.int32)  # the echelon row that each slot leads, or -1
        self.free, self.loose = counter(), counter()  # how many such columns the window has
        self.free_columns, self.free_bits = np.zeros(columns.size, np.int32), np.zeros(columns.words, np.int64)
        self.free_labels = np.zeros(64, np.int64)  # an echelon basis of the labels that free columns give
        self.spins_only = counter()  # whether a sum only fills the pool, and leaves the regions out


@inlined
def _is_independent(stage: Expansion, moves: Pool, move: int, spins: int) -> bool:
    """Whether a move is no sum of the spins so far. If so it joins their echelon form."""
    words = moves.move_words
    row = shifted(stage.echelon, spins * words)
    copy(shifted(moves.bits, move * words), row, 0, words)
    for word in range(words - 1, -1, -1):  # from the free columns' slots, which few moves share
        while row[word]:
            lead = 64 * word + lowest_bit(row[word])
            if stage.leaders[lead] < 0:
                stage.leaders[lead] = spins
                return True
            for other in range(word + 1):
                row[other] ^= stage.echelon[stage.leaders[lead] * words + other]
    return False


@inlined
def _expand(stage: Expansion, window: ActiveWindow) -> tuple[float, float, float, float]:
    """The sum of the spins' terms, the core's part of it, its doubt and its tangle. It may lighten the member."""
    region, moves, effort, member = stage.regions, stage.moves, stage.effort, stage.member
    core = 0, window.model.size
    if window.number < window.windows.size:
        core_start = window.windows.core_start
        core = core_start[window.number], core_start[window.number + 1]
    count, slots, total, owned = moves.size, 64 * moves.move_words, 0.0, 0.0
    doubt = tangle = 0.0
    for restarts in range(_MOST_RESTARTS + 1 if count else 0):
        shorten(moves, member)
        if stage.spins_only or not effort.region:
            break
        for move in range(count):
            moves.keys[move] = sort_key(moves.costs[move], move)
        sort(moves.keys, count)
        for slot in range(slots):
            stage.leaders[slot] = -1
        for word in range(slots * moves.holder_words):
            region.holders[word] = 0
        for spin in range(64 * moves.holder_words):
            region.chances[spin] = 0.0
        total = owned = doubt = tangle = 0.0
        lighter = size = spin = 0
        for index in range(count):
            move = region.moves[spin] = moves.keys[index] & INDEX_MASK
            if moves.costs[move] > _NEGLIGIBLE_COST:
                break
            if not _is_independent(stage, moves, move, spin):
                continue
            size, left_out = choose_region(region, moves, spin)
            odds, lighter = last_spin_odds(region, moves, size)
            if lighter and restarts < _MOST_RESTARTS:
                break  # many regions would each count that member, so expand around it instead
            add_spin(region, moves, spin, odds)
            term, spin, lighter = math.log1p(odds), spin + 1, 0
            total += term
            doubt, tangle = doubt + term * min(left_out, 1.0), tangle + term * min(left_out, 1.0) ** 2
            owned += term if core[0] <= moves.slot_columns[moves.listed[0]] < core[1] else 0.0
        if not lighter:
            break
        for index in range(size):
            if lighter >> index & 1:
                make_move(moves, region.members[index], member)
    return total, owned, doubt, tangle


@inlined
def _log_weight(stage: Expansion, window: ActiveWindow, odds: Reals) -> float:
    """The log of the odds of the member's columns together."""
    total = 0.0
    for index in range(list_bits(stage.member, window.first_word, window.last_word, stage.listed)):
        total += math.log(odds[stage.listed[index]])
    return total


@inlined
def order_columns(stage: Expansion, window: ActiveWindow, costs: Floats, odds: Reals, strike: bool) -> None:
    """Prepares for the sums of a window's classes. Unless told to `strike` them, free columns are like the others."""
    order_by_rank(stage.ordering, window.columns, window.width, window.best_ranks, RANKS)
    for word in range(window.first_word, window.last_word):
        stage.free_bits[word] = 0
    free = loose = 0
    for index in range(window.width):
        column = window.columns[index]
        if costs[column] < _LOOSE_COST:
            if strike and odds[column] > _FREE_ODDS:
                stage.free_columns[free] = column
                toggle(stage.free_bits, column)
                free += 1
            else:
                loose += 1
    stage.free, stage.loose, stage.spins_only = free, loose, 0


@inlined
def _drop_free_moves(stage: Expansion, basis: Basis) -> int:
    """Returns how many independent moves of free columns keep the class. Each doubles Z, and needs no spin."""
    kept = 0
    for index in range(basis.num_free):
        label = basis.free_labels[index]
        for other in range(kept):
            label ^= stage.free_labels[other] if label & stage.free_labels[other] & -stage.free_labels[other] else 0
        if label:  # it stays, as a partner for the moves that change the class in the same way
            basis.free[kept], basis.free_labels[kept] = basis.free[index], basis.free_labels[index]
            stage.free_labels[kept] = label
            kept += 1
    dropped, basis.num_free = basis.num_free - kept, kept
    return dropped


@inlined
def _strike_free_slots(stage: Expansion, moves: Pool) -> None:
    for slot in range(moves.num_slots):
        if moves.slot_columns[slot] >= 0 and has(stage.free_bits, moves.slot_columns[slot]):
            holders = shifted(moves.holders, slot * moves.holder_words)
            for word in range(moves.holder_words):
                while holders[word]:
                    move = 64 * word + lowest_bit(holders[word])
                    holders[word] &= holders[word] - 1
                    toggle(shifted(moves.bits, move * moves.move_words), slot)
                    moves.costs[move] -= moves.slot_costs[slot]


@routine
def frozen_share(stage: Expansion, columns: Indices, count: int) -> float:
    """What the last sum's log Z would lose if these columns could not change: the terms of the spins that hold them."""
    moves, regions, words, total = stage.moves, stage.regions, stage.moves.holder_words, 0.0
    for word in range(words if moves.size and stage.effort.region else 0):
        spins = 0
        for index in range(count):
            slot = moves.slot_of[columns[index]]
            if slot < moves.num_slots and moves.slot_columns[slot] == columns[index]:
                spins |= regions.holders[slot * words + word]
        while spins:
            total -= math.log1p(-min(regions.chances[64 * word + lowest_bit(spins)], 0.999))
            spins &= spins - 1
    return total


@routine
def class_sum(stage: Expansion, found: Candidates, costs: Floats, odds: Reals, given: Words, label: int) -> Sum:
    """Sums the class of a given member, which has this label among the candidates."""
    window, moves, seen, breadth = found.window, stage.moves, found.seen, stage.effort.breadth
    member, listed, difference = stage.member, stage.listed, stage.difference
    first, last = window.first_word, window.last_word
    copy(given, member, first, last)
    start = _log_weight(stage, window, odds)
    for word in range(first, last):
        difference[word] = (member[word] ^ window.outside[word]) & ~stage.free_bits[word]
        member[word] |= stage.free_bits[word]  # so moves are paired as if free columns were not there
    count = held = list_bits(difference, first, last, listed)
    for index in range(min(window.width, int(min(breadth, _MOST_COLUMNS_A_ROW) * window.height) + stage.free)):
        if not has(member, stage.ordering.columns[index]):
            listed[count] = stage.ordering.columns[index]
            count += 1
    restart(moves.basis, window.detectors, window.height, window.syndrome)
    extend(moves.basis, stage.free_columns, 0, stage.free)
    doublings = _drop_free_moves(stage, moves.basis)
    extend(moves.basis, listed, 0, count)
    wanted = int(breadth * (held + _SPARE_COLUMNS) + 0.5) + stage.loose
    gather(moves, costs, member, wanted, 0)
    if stage.free:
        _strike_free_slots(stage, moves)
    count = 0
    for entry in range(seen.size):  # no more than a pool's least capacity
        moves.keys[count] = sort_key(seen.costs[entry], entry)
        count += seen.labels[entry] == label
    for index in range(move_least_to_front(moves.keys, count, moves.spare)):
        other = shifted(seen.members, (moves.keys[index] & INDEX_MASK) * window.model.words)
        for word in range(first, last):
            difference[word] = (member[word] ^ other[word]) & ~stage.free_bits[word]
        add_move(moves, costs, member, listed, list_bits(difference, first, last, listed))
    total, owned, doubt, tangle = _expand(stage, window)
    end, doubled = _log_weight(stage, window, odds), doublings * math.log(2)
    return Sum(end + total + doubled, end - start, total, owned + doubled, doubt, tangle)
