"""Each column's probability in a wide window: the derivative, by its weight, of the expansion of log Z.

A spin's term log Z(N + j) / Z(N) has the derivative <column> in N + j, less <column> in N. The classes are then mixed.
"""

import math

import numpy as np

from bpdecode._native import LANES, Floats, Reals, Record, Words, inlined, routine, shifted
from bpdecode.decoding._gf2 import INDEX_MASK, Pool, has, sort, sort_key
from bpdecode.decoding._model import Columns
from bpdecode.decoding._search import MOST_CANDIDATES, Candidates
from bpdecode.decoding._sums._expansion import Expansion, class_sum, order_columns
from bpdecode.decoding._sums._regions import Regions, SumEffort, _find_patterns, add_spin, choose_region, last_spin_odds

_MOST_CLASSES, _WITHIN = 16, 10.0  # the rivals that are mixed in, and the most nats that each may cost


class Derivatives(Record):
    """For windows of up to `rows` detectors."""

    def __init__(self, columns: Columns, effort: SumEffort, rows: int) -> None:
        self.expansion = Expansion(columns, effort, rows)
        self.order = np.zeros(MOST_CANDIDATES, np.int64)
        self.changes = np.zeros(columns.size, np.float64)  # that a class differs from its member; 0 between classes
        self.signs = np.zeros(len(self.expansion.regions.energies), np.float64)


@routine
def expand_window(stage: Derivatives, found: Candidates, costs: Floats, odds: Reals, error: Words, out: Reals) -> None:
    """Writes the probability of each column of the window that can happen."""
    window, expansion, count = found.window, stage.expansion, 0
    for entry in range(found.size):
        stage.order[count] = sort_key(found.costs[entry], entry)
        count += found.costs[entry] < _WITHIN
    sort(stage.order, count)
    order_columns(expansion, window, costs, odds, False)
    log_total = -math.inf
    for index in range(-1, min(count, _MOST_CLASSES)):
        member, label = error, 0
        if index >= 0:
            entry = stage.order[index] & INDEX_MASK
            member, label = shifted(found.members, entry * window.model.words), found.labels[entry]
        log_z = class_sum(expansion, found, costs, odds, member, label).log_z
        _differentiate(stage)
        log_total = max(log_z, log_total) + math.log1p(math.exp(-abs(log_z - log_total)))
        share = math.exp(log_z - log_total)
        for place in range(window.width):
            column = window.columns[place]
            change, stage.changes[column] = min(max(stage.changes[column], 0.0), 1.0), 0.0
            out[column] += share * ((1 - change if has(expansion.member, column) else change) - out[column])


@inlined
def _differentiate(stage: Derivatives) -> None:
    """Goes again through the regions of the class that was last summed."""
    expansion, spins = stage.expansion, 0
    regions, moves = expansion.regions, expansion.moves
    if not (moves.size and regions.effort.region):
        return
    for slot in range(64 * moves.move_words):
        spins += expansion.leaders[slot] >= 0
    for word in range(64 * moves.move_words * moves.holder_words):
        regions.holders[word] = 0
    for spin in range(spins):
        regions.chances[spin] = 0.0
    for spin in range(spins):
        size = choose_region(regions, moves, spin)[0]
        odds = last_spin_odds(regions, moves, size)[0]
        _add_term(stage, regions, moves, size)
        add_spin(regions, moves, spin, odds)


@inlined
def _add_term(stage: Derivatives, regions: Regions, moves: Pool, size: int) -> None:
    """Adds to `changes` what freeing the last spin does, from the settings' log weights that `last_spin_odds` left."""
    last, signs, top = size - 1, stage.signs, -math.inf
    half, settings = max(LANES, 1 << last), 1 << last
    for setting in range(settings):
        top = max(top, regions.energies[setting])
    for setting in range(settings):
        signs[setting] = math.exp(regions.energies[setting] - top)
        signs[settings + setting] = math.exp(min(regions.energies[half + setting] - top, 60.0))
    for bit in range(last):  # a Walsh-Hadamard transform of each half gives every parity's weighted sign
        stride = 1 << bit
        for pair in range(settings):
            at = pair + (pair & -stride)
            signs[at], signs[at + stride] = signs[at] + signs[at + stride], signs[at] - signs[at + stride]
    for index in range(_find_patterns(regions, moves, size)):
        slot = regions.slots[index]
        pattern, regions.slot_patterns[slot] = regions.slot_patterns[slot], 0
        pinned, flipped = signs[pattern & (settings - 1)], signs[pattern | settings]
        freed = (pinned - flipped if pattern >> last else pinned + flipped) / (signs[0] + signs[settings])
        stage.changes[moves.slot_columns[slot]] += (pinned / signs[0] - freed) / 2
