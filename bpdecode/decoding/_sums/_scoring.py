"""Turns the candidates that the search found in one window into rivals with odds."""

import math

import numpy as np

from bpdecode._native import Floats, Reals, Record, Words, counter, inlined, routine, shifted
from bpdecode.decoding._gf2 import INDEX_MASK, list_bits, sort, sort_key
from bpdecode.decoding._model import Columns, Frontiers
from bpdecode.decoding._search import AS_LIGHT, MOST_CANDIDATES, Candidates, unseen_classes, unseen_members
from bpdecode.decoding._sums._annealing import Annealing, anneal, keep_spins, take_spins
from bpdecode.decoding._sums._census import Census, take_census
from bpdecode.decoding._sums._expansion import Expansion, Sum, class_sum, order_columns
from bpdecode.decoding._sums._regions import SumEffort
from bpdecode.decoding._sums._rivals import Rivals, add_rival
from bpdecode.decoding._sums._transfer import Transfer, TransferEffort, log_z_of, sum_classes
from bpdecode.decoding._sums._trust import discounted, misses_the_bulk

# Further classes are taken to have as many light members as the best. All seven of a joint window are summed.
_SOFT_SCORED, _SOFT_WITHIN = 8, 10.0
_MOST_OVERCOUNT = 4.0  # nats; if the transfer matrix is further below the regions, it has dropped the class's states
_TANGLED = 2.0  # the tangle of two sums beyond which their difference is measured by annealing
_TANGLED_A_ROW = 0.03  # and so much more for each detector, where a transfer matrix can do better
_TANGLE_A_DEVIATION = 4.0  # the tangle that leaves a gap uncertain by one nat
_CLEAR = 0.1  # a smaller tangle is none
_STEPS_A_SPIN = 8  # of annealing, for each spin that a region may hold
_ERASED = 0.01  # nats; so light a move is free, and its floor counts all the classes like it
_HEAVY = 40.0  # nats; so heavy a move bounds nothing


class Sums(Record):
    """For windows of up to `rows` detectors."""

    def __init__(
        self, columns: Columns, frontiers: Frontiers, effort: SumEffort, transfer: TransferEffort, rows: int
    ) -> None:
        self.effort = effort
        self.expansion = Expansion(columns, effort, rows)
        self.transfer = Transfer(columns, frontiers, transfer)
        self.annealing, self.census = Annealing(columns, self.expansion.moves), Census(columns, effort.visits)
        self.own_spins, self.own_sites = counter(), counter()  # of the annealing, from the error's class
        self.order = np.zeros(MOST_CANDIDATES, np.int64)  # the candidates, the lightest first
        self.log_z = np.zeros(MOST_CANDIDATES, np.float64)  # in that order
        self.counted = np.zeros(MOST_CANDIDATES, np.float64)  # the census's log-odds, or -inf
        self.hits = np.zeros(MOST_CANDIDATES, np.int64)
        self.biases = np.zeros(columns.num_detectors, np.float64)
        self.move = np.zeros(columns.words, np.int64)
        self.listed = np.zeros(columns.size, np.int32)


@routine
def sum_candidates(
    stage: Sums, found: Candidates, costs: Floats, odds: Reals, soft: bool, error: Words, rivals: Rivals
) -> float:
    """Adds as rivals those that could win, or all if `soft`. Returns the core's log Z over the error's weight."""
    window, effort, transfer = found.window, stage.effort, stage.transfer
    joint = window.windows.joint[window.number] != 0
    # Two classes' sums over their lightest members differ less where there is little to rearrange.
    count, within = 0, effort.within * min(1.0, 0.5 + window.events / 40)
    for entry in range(found.size):
        stage.order[count] = sort_key(found.costs[entry], entry)
        count += soft or found.costs[entry] < within
    if not soft and not (count and effort.region):
        return 0.0
    sort(stage.order, count)
    count = count if soft else min(count, effort.rivals)
    for index in range(count):
        stage.order[index] &= INDEX_MASK
    order_columns(stage.expansion, window, costs, odds, True)
    base = class_sum(stage.expansion, found, costs, odds, error, 0)
    complete = soft and transfer.frontiers.complete[window.number] != 0
    for index in range(count):
        stage.counted[index] = -math.inf
    # Where the error's own class varies freely, the census would take its variations for members of the rival.
    plain = not stage.expansion.free and max(base.tangle, base.descent) < _CLEAR and effort.region > 0
    if (
        soft
        and joint
        and plain
        and not complete
        and effort.visits
        and count
        and found.costs[stage.order[0]] > effort.far
    ):
        take_census(stage.census, stage.expansion, found, stage.order, count, costs, error, stage.counted)
    unsure, annealed = _sum_rivals(stage, found, costs, odds, soft, complete, error, count, base)
    own = best = base.log_z
    for index in range(count):
        best = max(best, stage.log_z[index])
    if (unsure or complete) and not annealed and transfer.frontiers.states[window.number]:
        own = _settle(stage, found, odds, error, count, own, best, complete)
    lost = soft and not complete and effort.region > 0
    lost = lost and misses_the_bulk(window, costs, odds, best, max(base.spread, base.core_spread), stage.biases)
    for index in range(count):
        gap, weight = own - stage.log_z[index], _weigh_move(stage, found, stage.order[index], costs, odds, error)
        gap = min(max(gap / (1 + abs(gap)) if lost else gap, -weight), weight)
        unseen = floor = 0.0
        if soft and not joint:
            unseen = unseen_classes(best - own + gap, stage.hits[index]) if weight > _ERASED else 0.0
            floor = 1 / (1 + np.exp(abs(gap) if annealed or lost else weight))
        label = found.labels[stage.order[index]]
        add_rival(rivals, window, stage.move, label, -gap, np.log(unseen) + best - own, floor)
    return base.descent + base.core_spread + own - base.log_z


@inlined
def _sum_rivals(
    stage: Sums,
    found: Candidates,
    costs: Floats,
    odds: Reals,
    soft: bool,
    complete: bool,
    error: Words,
    count: int,
    base: Sum,
) -> tuple[bool, bool]:
    """Fills `log_z` and `hits`. Returns whether a call is too close for the regions, and whether any was annealed."""
    window, transfer = found.window, stage.transfer
    joint, narrow = window.windows.joint[window.number] != 0, transfer.frontiers.states[window.number] != 0
    tangled = math.inf if complete else _TANGLED + _TANGLED_A_ROW * window.height * narrow
    _keep_own_spins(stage, base, tangled)
    lead, unsure = 0.0, False  # of the best class so far over the error's
    annealed_costs = annealed_gaps = 0.0  # a rival that is not summed narrows as these did
    for index in range(count):
        entry = stage.order[index]
        cost, spread, stage.hits[index] = found.costs[entry], base.spread, found.hits[entry]
        gap = cost * annealed_gaps / annealed_costs if annealed_costs else cost
        if index == 0 or joint or (index < _SOFT_SCORED and cost < _SOFT_WITHIN):
            member = shifted(found.members, entry * window.model.words)
            rival = class_sum(stage.expansion, found, costs, odds, member, found.labels[entry])
            gap, spread = base.log_z - rival.log_z, rival.spread
            doubt, tangle = rival.doubt + base.doubt, rival.tangle + base.tangle
            if rival.descent > AS_LIGHT:
                stage.hits[index] = 1
            if tangle > tangled and (soft or gap < tangle or stage.expansion.spins_only):
                lightest = cost + base.descent - rival.descent
                gap, spread = _remeasure(stage, found, entry, costs, error, gap, tangle, lightest), 0.0
                annealed_costs, annealed_gaps = annealed_costs + cost + 1, annealed_gaps + max(min(gap, cost), 0.0)
            close = abs(gap + lead) < transfer.effort.close_call * doubt * (4 if soft else 1)
            unsure |= close and doubt > transfer.effort.tolerance
            lead = max(lead, -gap)
        if stage.counted[index] > -math.inf:
            gap = min(gap, -stage.counted[index])
        elif soft:
            gap -= unseen_members(gap + lead, stage.hits[index], spread)
        stage.log_z[index] = base.log_z - gap
    return unsure, annealed_costs > 0


@routine
def _list_move(stage: Sums, found: Candidates, entry: int, error: Words) -> int:
    """Writes the move to a candidate in `move` and `listed`. Returns its length."""
    window = found.window
    for word in range(window.first_word, window.last_word):
        stage.move[word] = found.members[entry * window.model.words + word] ^ error[word]
    return list_bits(stage.move, window.first_word, window.last_word, stage.listed)


@inlined
def _weigh_move(stage: Sums, found: Candidates, entry: int, costs: Floats, odds: Reals, error: Words) -> float:
    """Lists the move to a candidate. Returns the most that it can cost in any error, which bounds the gap."""
    length, rough, weight = _list_move(stage, found, entry, error), 0.0, 0.0
    for index in range(length):
        rough += costs[stage.listed[index]]
    if rough > _HEAVY:
        return rough
    for index in range(length):
        weight -= np.log(odds[stage.listed[index]])
    return weight


@inlined
def _keep_own_spins(stage: Sums, base: Sum, tangled: float) -> None:
    """Gives the annealing the spins of the error's class, which has just been summed, if they may be needed."""
    annealing, stage.annealing.crowded = stage.annealing, 0
    keep_spins(annealing, 0, 0)
    if base.tangle > _CLEAR and tangled < math.inf:
        take_spins(annealing, stage.expansion.moves)
    stage.own_spins, stage.own_sites = annealing.spins, annealing.sites
    stage.expansion.spins_only = base.tangle > 4 * tangled  # no rival's regions could then be of any use


@inlined
def _remeasure(
    stage: Sums, found: Candidates, entry: int, costs: Floats, error: Words, gap: float, tangle: float, lightest: float
) -> float:
    """The gap of the candidate that has just been summed: that of its regions or of annealing, whichever is surer."""
    annealing, variance = stage.annealing, (tangle / _TANGLE_A_DEVIATION) ** 2
    keep_spins(annealing, stage.own_spins, stage.own_sites)
    take_spins(annealing, stage.expansion.moves)
    length, steps = _list_move(stage, found, entry, error), _STEPS_A_SPIN * max(stage.effort.region, 4)
    measured, scatter = anneal(annealing, costs, error, stage.listed, length, steps)
    if scatter < variance or stage.expansion.spins_only:
        gap, variance = measured, scatter
    return discounted(gap, variance, lightest)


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
