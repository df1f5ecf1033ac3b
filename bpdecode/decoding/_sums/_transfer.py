"""Sums all classes of a narrow window at once, with a transfer matrix that keeps only its likeliest states.

Near a large code's threshold, so many spins are tied together that small regions misjudge close calls. This settles
those. It is exact while the frontier has no more states than are kept, and otherwise too low.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._native import LANES, Reals, Record, inlined, on_demand
from bpdecode.decoding._beliefs import EVEN_RANK, RANKS_A_NAT
from bpdecode.decoding._gf2 import Table, clear_table, place_of
from bpdecode.decoding._model import CLASS_BITS, MOST_DETECTORS_A_COLUMN, Columns, Frontiers
from bpdecode.decoding._search import ActiveWindow

_SLACK = 4  # a step keeps at most so many times the states aimed at
_LEAST_SHARE = 1e-9


class TransferEffort(NamedTuple):
    """A sum's doubt is the coupling that its regions left out."""

    states: int  # on a narrow frontier; 0 for no transfer matrix
    tolerance: float  # a smaller doubt is let pass
    close_call: float  # a lead of fewer than so many doubts


class Transfer(Record):
    """A state's bits are the parities that the columns ahead must still give."""

    def __init__(self, columns: Columns, frontiers: Frontiers, effort: TransferEffort) -> None:
        kept, steps = _SLACK * int(frontiers.states.max()) + 1, int(np.diff(frontiers.order.start).max(initial=0))
        self.frontiers, self.effort = frontiers, effort
        self.states = np.zeros(2 * kept, np.int64)  # each that is kept gives at most two
        # Times the odds that the columns ahead give those parities, each detector taken alone.
        self.weights = np.zeros(2 * kept, np.float64)
        self.pairs = np.zeros(kept, np.int64)  # of states that the column in hand turns into each other
        self.pair_weights = np.zeros(2 * kept, np.float64)
        self.table = Table(2 * kept)
        self.ahead = np.zeros(columns.num_detectors, np.float64)  # the odds of an odd parity
        self.ahead_after = np.zeros(steps * MOST_DETECTORS_A_COLUMN, np.float64)  # the same after each column
        self.opened = np.zeros(columns.num_detectors, np.uint8)
        # By the pattern of the column's detectors: removes those odds from a weight, and puts the new ones in.
        self.undo = np.zeros(1 << MOST_DETECTORS_A_COLUMN, np.float64)
        self.redo = np.zeros(1 << MOST_DETECTORS_A_COLUMN, np.float64)
        self.sums = np.zeros(1 << CLASS_BITS, np.float64)  # each class's share


@inlined
def _look_ahead(stage: Transfer, window: ActiveWindow, begin: int, end: int, odds: Reals) -> None:
    order, (start, detectors) = stage.frontiers.order.items, window.model.detectors
    for step in range(begin, end):
        for entry in range(start[order[step]], start[order[step] + 1]):
            stage.ahead[detectors[entry]] = stage.opened[detectors[entry]] = 0
    for step in range(end - 1, begin - 1, -1):
        column = order[step]
        own = odds[column]
        if own > 0:  # BP sees the events ahead, but has also seen those behind, so it is half believed
            own = 0.5 * (own + np.exp(min(0.0, (EVEN_RANK - window.best_ranks[LANES * column]) / RANKS_A_NAT)))
        for entry in range(start[column], start[column + 1]):
            later = stage.ahead[detectors[entry]]
            stage.ahead_after[(step - begin) * MOST_DETECTORS_A_COLUMN + entry - start[column]] = later
            stage.ahead[detectors[entry]] = (later + own) / (1 + later * own)


@on_demand
def sum_classes(stage: Transfer, window: ActiveWindow, odds: Reals, complete: bool) -> float:
    """Fills `sums` with each class's Z, over a common factor whose log it returns."""
    plan, number, (start, detectors) = stage.frontiers, window.number, window.model.detectors
    begin, end = plan.order.start[number], plan.order.start[number + 1]
    _look_ahead(stage, window, begin, end, odds)
    stage.states[0], stage.weights[0] = 0, 1.0
    count, total, share, log_scale = 1, 1.0, 0.0 if complete else _LEAST_SHARE, 0.0
    states = plan.states[number]
    for step in range(begin, end):
        column, mask, fired = plan.order.items[step], plan.masks[step], 0
        degree, places = start[column + 1] - start[column], step * MOST_DETECTORS_A_COLUMN
        stage.undo[0], stage.redo[0] = 1 / total, 1.0
        log_scale += np.log(total)
        for index in range(degree):
            detector = detectors[start[column] + index]
            before, after = stage.ahead[detector], stage.ahead_after[places - begin * MOST_DETECTORS_A_COLUMN + index]
            if not stage.opened[detector]:
                before, fired = 1.0, fired | window.syndrome[detector] << plan.places[places + index]
            stage.ahead[detector], stage.opened[detector] = after, 1
            for pattern in range(1 << index):
                stage.undo[pattern + (1 << index)] = stage.undo[pattern] / max(before, 1e-30)
                stage.redo[pattern + (1 << index)] = stage.redo[pattern] * (max(after, 1e-30) if after else 0.0)
        kept = 0
        for index in range(count):
            stage.states[kept], stage.weights[kept] = stage.states[index] ^ fired, stage.weights[index]
            kept += stage.weights[index] > share * total
        kept = min(kept, _SLACK * states)
        if not complete:
            share = max(share * min(max(kept / states, 0.8), 2.0) ** 2, _LEAST_SHARE)
        table_mask, pairs = clear_table(stage.table, 2 * kept), 0
        for index in range(kept):
            side = int(stage.states[index] & mask & -mask != 0)
            pair = stage.states[index] ^ (mask & -side)
            place = place_of(stage.table, table_mask, pair)
            stage.pairs[pairs], stage.pair_weights[2 * pairs], stage.pair_weights[2 * pairs + 1] = pair, 0.0, 0.0
            known = stage.table.values[place]
            stage.table.values[place] = entry = pairs if known < 0 else known
            pairs += known < 0
            stage.pair_weights[2 * entry + side] = stage.weights[index]
        total, count, every = 0.0, 2 * pairs, (1 << degree) - 1
        for index in range(pairs):
            pair, pattern = stage.pairs[index], 0
            for bit in range(degree):
                pattern |= (pair >> plan.places[places + bit] & 1) << bit
            one = stage.pair_weights[2 * index] * stage.undo[pattern]
            two = stage.pair_weights[2 * index + 1] * stage.undo[pattern ^ every]
            one, two = (
                (one + odds[column] * two) * stage.redo[pattern],
                (two + odds[column] * one) * stage.redo[pattern ^ every],
            )
            stage.states[2 * index], stage.states[2 * index + 1] = pair, pair ^ mask
            stage.weights[2 * index], stage.weights[2 * index + 1] = one, two
            total += one + two
    for code in range(1 << CLASS_BITS):
        stage.sums[code] = 0.0
    for index in range(count):
        stage.sums[stage.states[index] & ((1 << CLASS_BITS) - 1)] += stage.weights[index]
    return log_scale


@inlined
def log_z_of(stage: Transfer, number: int, label: int) -> float:
    """The log of a class's entry in `sums`. It is not finite if the class's states were all dropped."""
    for code in range(1 << CLASS_BITS):
        if stage.frontiers.labels[(number << CLASS_BITS) + code] == label:
            return np.log(stage.sums[code])
    return -np.inf
