"""Turns the candidates that the search found in one window into rivals with odds."""

import math

import numpy as np

from bpdecode._native import Floats, Reals, Record, Words, inlined, plain_int, routine, shifted
from bpdecode.decoding._gf2 import INDEX_MASK, list_bits, sort, sort_key
from bpdecode.decoding._model import Columns, Frontiers
from bpdecode.decoding._search import AS_LIGHT, MOST_CANDIDATES, Candidates, unseen_classes, unseen_members
from bpdecode.decoding._sums._expansion import Expansion, class_sum, order_columns
from bpdecode.decoding._sums._regions import SumEffort
from bpdecode.decoding._sums._rivals import Rivals, add_rival
from bpdecode.decoding._sums._transfer import Transfer, TransferEffort, log_z_of, sum_classes

# Further classes are taken to have as many light members as the best. All seven of a joint window are summed.
_SOFT_SCORED, _SOFT_WITHIN = 8, 10.0
_MOST_OVERCOUNT = 4.0  # nats; if the transfer matrix is further below the regions, it has dropped the class's states


class Sums(Record):
    """For windows of up to `rows` detectors."""

    def __init__(
        self, columns: Columns, frontiers: Frontiers, effort: SumEffort, transfer: TransferEffort, rows: int
    ) -> None:
        self.effort = effort
        self.expansion = Expansion(columns, effort, rows)
        self.transfer = Transfer(columns, frontiers, transfer)
        self.order = np.zeros(MOST_CANDIDATES, np.int64)  # the candidates, the lightest first
        self.log_z = np.zeros(MOST_CANDIDATES, np.float64)  # in that order
        self.hits = np.zeros(MOST_CANDIDATES, np.int64)
        self.move = np.zeros(columns.words, np.int64)
        self.listed = np.zeros(columns.size, np.int32)


@routine
def sum_candidates(
    stage: Sums, found: Candidates, costs: Floats, odds: Reals, soft: bool, error: Words, rivals: Rivals
) -> float:
    """Adds as rivals those that could win, or all if `soft`. Returns the core's log Z over the error's weight."""
    window, effort, transfer = found.window, stage.effort, stage.transfer
    joint, words = window.windows.joint[window.number] != 0, window.model.words
    # Two classes' sums over their lightest members differ less where there is little to rearrange.
    count, within = 0, effort.within * min(1.0, 0.5 + window.events / 40)
    for entry in range(found.size):
        stage.order[count] = sort_key(found.costs[entry], entry)
        count += soft or found.costs[entry] < within
    if not soft and not (count and effort.region):
        return 0.0
    sort(stage.order, count)
    order_columns(stage.expansion, window)
    base = class_sum(stage.expansion, found, costs, odds, error, plain_int(0))
    complete = soft and transfer.frontiers.roomy[window.number] != 0
    count, own, best, unsure = count if soft else min(count, effort.rivals), base.log_z, base.log_z, complete
    for index in range(count):
        entry = stage.order[index] = stage.order[index] & INDEX_MASK
        log_z, spread, stage.hits[index] = own - found.costs[entry], base.spread, found.hits[entry]
        if index == 0 or joint or (index < _SOFT_SCORED and found.costs[entry] < _SOFT_WITHIN):
            member = shifted(found.members, entry * words)
            rival = class_sum(stage.expansion, found, costs, odds, member, found.labels[entry])
            log_z, spread, doubt = rival.log_z, rival.spread, rival.doubt + base.doubt
            if rival.descent > AS_LIGHT:
                stage.hits[index] = 1
            close = abs(log_z - best) < transfer.effort.close_call * doubt * (4 if soft else 1)
            unsure |= close and doubt > transfer.effort.tolerance
            best = max(best, log_z)
        stage.log_z[index] = log_z + (unseen_members(best - log_z, stage.hits[index], spread) if soft else 0.0)
    if unsure and transfer.frontiers.states[window.number]:
        own = _settle(stage, found, odds, error, count, own, best, complete)
    for index in range(count):
        entry = stage.order[index]
        for word in range(window.first_word, window.last_word):
            stage.move[word] = found.members[entry * words + word] ^ error[word]
        unseen = unseen_classes(best - stage.log_z[index], stage.hits[index]) if soft and not joint else 0.0
        add_rival(
            rivals, window, stage.move, found.labels[entry], stage.log_z[index] - own, np.log(unseen) + best - own
        )
    return base.descent + base.core_spread + own - base.log_z


@inlined
def _settle(
    stage: Sums, found: Candidates, odds: Reals, error: Words, count: int, own: float, best: float, complete: bool
) -> float:
    """Sums the first `count` rivals again by the transfer matrix. Returns the log Z of the error's own class."""
    window, label = found.window, 0
    scale = sum_classes(stage.transfer, window, odds, complete)
    for word in range(window.first_word, window.last_word):
        stage.move[word] = error[word] ^ window.outside[word]
    for index in range(list_bits(stage.move, window.first_word, window.last_word, stage.listed)):
        label ^= window.model.labels[stage.listed[index]]
    for index in range(count):
        # The states of a class that is far behind are the first to be dropped.
        overcount = _MOST_OVERCOUNT if stage.log_z[index] > best - _MOST_OVERCOUNT else 0.0
        log_z = log_z_of(stage.transfer, window.number, label ^ found.labels[stage.order[index]]) + scale
        stage.log_z[index] = _reconciled(log_z, stage.log_z[index], overcount, complete)
    return _reconciled(log_z_of(stage.transfer, window.number, label) + scale, own, _MOST_OVERCOUNT, complete)


@inlined
def _reconciled(by_transfer: float, by_regions: float, overcount: float, complete: bool) -> float:
    """A class's log Z, given by how much the regions may have overcounted it."""
    if not math.isfinite(by_transfer):
        return by_regions if complete else by_regions - overcount
    return by_transfer if complete else max(by_transfer, by_regions - overcount)
