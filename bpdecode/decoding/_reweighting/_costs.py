"""A Y error has a part in each family. Where the other detectors have seen its part there, it is that much likelier,
as in correlated matching, and where they are quiet it is nearly ruled out.

The family's own columns come first, and then those of the other detectors, whose costs are just their priors'.
"""

import math

import numpy as np
import scipy.sparse

from bpdecode._dem import Family, column_of
from bpdecode._native import Lists, Reals, Record, counter, inlined, lists_of, prefetch, routine, shifted
from bpdecode.decoding._model import COST_STEP, NEVER, Priors

_UNHEARD = 0.05  # what is left of an error's prior where the other detectors do not show it; they can be misread
_LOOSE, _MOST_CHANCE = 0.12, 0.5
_TOUCHED, _HEARD = 1, 2
_CANCELLED = 1e-6  # a sum that updates take so low is added up again, as a zero must be exact
_LOG_TWO, _BULGE = math.log(2), 0.3466  # the second is that of log2 over its chord from 1 to 2


class Parts(Record):
    """Which columns each error lies in."""

    def __init__(self, family: Family, priors: Reals) -> None:
        own, others, errors = family.own.twins, family.others.twins, len(priors)
        self.can_happen = (priors > 0).astype(np.uint8)
        self.own, self.size, self.num_errors = own.rows, own.rows + others.rows, errors
        start = np.append(own.start, own.start[-1] + others.start[1:]).astype(np.int32)
        self.errors = Lists(start, np.append(own.items, others.items))
        ones = np.ones(start[-1], bool)
        self.columns = lists_of(scipy.sparse.csr_matrix((ones, self.errors.items, start), (self.size, errors)).tocsc())
        self.own_column = column_of(family.own, errors)
        # Each error's own column and then its other one, where `size` stands for none.
        pairs = [
            np.where(self.own_column < self.own, self.own_column, self.size),
            column_of(family.others, errors) + self.own,
        ]
        self.pairs = np.column_stack(pairs).astype(np.int32).ravel()
        # Beside the entries of `errors`, so that hearing a column reads them in a row.
        self.own_beside, self.priors_beside = self.pairs[2 * self.errors.items], priors[self.errors.items]
        self.is_alone = (np.diff(self.columns.start) == 1).astype(np.uint8)


class Reweighting(Record):
    """`touched` holds no column twice. `version` changes whenever the quiet costs do."""

    def __init__(self, parts: Parts) -> None:
        self.parts, self.priors = parts, np.zeros(parts.num_errors)
        self.holds_own, self.version, self.last_row = counter(), counter(), counter()  # the last is one too high
        self.likely, self.quiet_likely = counter(), counter()  # how many priors are over one half
        # Whether some syndrome may be impossible that is not so with the model's own priors.
        self.narrowed, self.quiet_narrowed = counter(), counter()
        # Whether sums over strings would mislead: a column is loose, or an update has made it dearer than when quiet.
        self.is_irregular, self.quiet_irregular = counter(), counter()
        # Whether a column is loose only together with another family's, so that neither can be decoded first.
        self.is_tangled, self.quiet_tangled = counter(), counter()
        self.faults = np.zeros(1)  # how many the family is expected to have
        self.reliance = np.zeros(1)  # what the other detectors' silence adds to the cost of a typical fault
        self.chances, self.quiet_chances = np.zeros(parts.size + 1), np.zeros(parts.size)
        self.costs, self.quiet_costs = np.zeros(parts.size, np.float32), np.zeros(parts.size, np.float32)
        # Whether an error that has no other part can give the column.
        self.stands_alone, self.quiet_alone = np.zeros(parts.size, np.uint8), np.zeros(parts.size, np.uint8)
        self.skips_others = counter()  # the caller's: whether updates may leave the other detectors' columns alone
        self.num_heard, self.heard = counter(), np.zeros(parts.size + 1, np.int32)  # those of the touched
        self.num_touched, self.touched = counter(), np.zeros(parts.size + 1, np.int32)
        self.is_touched = np.zeros(parts.size + 1, np.uint8)
        self.is_touched[-1] = (
            _TOUCHED | _HEARD
        )  # an error with no own part goes to one more column, which is never listed
        self.num_updated, self.updated = counter(), np.zeros(parts.num_errors, np.int32)
        self.replaced = np.zeros(parts.num_errors)
        # Four for each column: the quiet priors of its errors that have no other part, and of all; then their changes.
        self.sums, self.fresh = np.zeros(4 * parts.size + 4), np.zeros(parts.size)  # the latter is of the touched
        self.changes, self.pairs = (
            np.zeros(parts.num_errors),
            np.zeros(2 * parts.num_errors, np.int32),
        )  # of the updated


@inlined
def _cost(chance: float) -> float:
    """Within 0.01 nats, as the library's logarithm would take much of a shot's time."""
    odds = min(chance, _MOST_CHANCE) / (1 - min(chance, _MOST_CHANCE))
    power = np.float64(odds).view(np.int64) * 2.0**-52 - 1023  # type: ignore[operator]
    fraction = power - np.floor(power)
    cost = -_LOG_TWO * (power + _BULGE * fraction * (1 - fraction))
    return max(np.floor(cost / COST_STEP), 1.0) * COST_STEP if chance > 0 else NEVER


@routine
def _sums_of(stage: Reweighting, column: int) -> tuple[float, float]:
    parts, alone, total = stage.parts, 0.0, 0.0
    for entry in range(parts.errors.start[column], parts.errors.start[column + 1]):
        error = parts.errors.items[entry]
        total += stage.priors[error]
        alone += stage.priors[error] * parts.is_alone[error]
    return alone, total


@inlined
def _weighed(is_own: bool, alone: float, total: float) -> tuple[float, bool, bool]:
    """A column's chance, whether it is loose, and whether it is tangled."""
    chance = alone + _UNHEARD * (total - alone) if is_own else total
    return chance, total > _LOOSE, is_own & (total - alone > max(_LOOSE, 3 * alone))


@inlined
def begin_shot(stage: Reweighting, priors: Priors, place: int, row: int) -> bool:
    """Gives the quiet weights of the shot at this place of a queue. Returns whether a family can answer for it."""
    chances, costs, alone, is_touched = stage.chances, stage.costs, stage.stands_alone, stage.is_touched
    quiet_chances, quiet_costs, quiet_alone = stage.quiet_chances, stage.quiet_costs, stage.quiet_alone
    touched, held, updated, replaced = stage.touched, stage.priors, stage.updated, stage.replaced
    for index in range(stage.num_touched):
        column = touched[index]
        chances[column], costs[column], is_touched[column] = quiet_chances[column], quiet_costs[column], 0
    for index in range(stage.num_touched if stage.num_updated else 0):
        alone[touched[index]] = quiet_alone[touched[index]]
    for index in range(stage.num_updated):
        held[updated[index]] = replaced[index]
    stage.num_touched = stage.num_heard = stage.num_updated = 0
    if priors.rows > 1 or not (stage.holds_own if priors.are_own else place):
        _weigh_row(stage, priors, place)
    stage.likely, stage.narrowed, stage.is_irregular = stage.quiet_likely, stage.quiet_narrowed, stage.quiet_irregular
    stage.is_tangled = stage.quiet_tangled
    if priors.are_updated:
        _update(stage, priors, row)
    return not stage.likely


@routine
def _weigh_row(stage: Reweighting, priors: Priors, place: int) -> None:
    given, likely, total, quiet = shifted(priors.values, place * priors.errors), 0, 0.0, 0.0
    for error in range(priors.errors):
        stage.priors[error] = given[error]
        likely += given[error] > 0.5
        total += given[error] * (stage.parts.own_column[error] < stage.parts.own)
    stage.is_irregular = stage.is_tangled = 0
    for column in range(stage.parts.size):
        alone, both = stage.sums[4 * column], stage.sums[4 * column + 1] = _sums_of(stage, column)
        chance, loose, tangled = _weighed(column < stage.parts.own, alone, both)
        stage.is_irregular, stage.is_tangled = stage.is_irregular | loose, stage.is_tangled | tangled
        stage.chances[column], stage.costs[column], stage.stands_alone[column] = chance, _cost(chance), alone > 0
        stage.quiet_chances[column], stage.quiet_costs[column] = stage.chances[column], stage.costs[column]
        stage.quiet_alone[column] = stage.stands_alone[column]
        quiet += stage.chances[column] * (column < stage.parts.own)
    stage.faults[0], stage.reliance[0] = total, math.log(total / quiet) if quiet > 0 else 0.0
    stage.quiet_narrowed, stage.quiet_irregular, stage.quiet_tangled = 0, stage.is_irregular, stage.is_tangled
    for error in range(priors.errors):
        stage.quiet_narrowed |= given[error] <= 0 and _is_missed(stage, error)
    stage.holds_own, stage.quiet_likely, stage.version = priors.are_own, likely, stage.version + 1


@routine
def _update(stage: Reweighting, priors: Priors, row: int) -> None:
    """In short loops with no branch to mispredict, whose scattered reads can overlap."""
    parts, first, sums, held = stage.parts, priors.updated.start[row], stage.sums, stage.priors
    count = stage.num_updated = priors.updated.start[row + 1] - first
    errors, given, all_pairs = shifted(priors.updated.items, first), shifted(priors.updates, first), parts.pairs
    updated, replaced, changes, pairs, likely, zeros = stage.updated, stage.replaced, stage.changes, stage.pairs, 0, 0
    for index in range(count):
        error, prior, old = errors[index], given[index], held[errors[index]]
        updated[index], replaced[index], changes[index], held[error] = error, old, prior - old, prior
        pairs[2 * index], pairs[2 * index + 1] = all_pairs[2 * error], all_pairs[2 * error + 1]
        likely, zeros = likely + int(prior > 0.5) - int(old > 0.5), zeros + int(prior <= 0)
    touched, is_touched, size, none = stage.touched, stage.is_touched, 0, parts.size
    for side in range(1 if stage.skips_others and not zeros else 2):
        for index in range(count):
            column = touched[size] = pairs[2 * index + side]
            size += is_touched[column] == 0
            is_touched[column] |= _TOUCHED
            sums[4 * column + 2] += changes[index] * (pairs[2 * index + 1 - side] == none)
            sums[4 * column + 3] += changes[index]
    stage.likely, stage.num_touched = stage.likely + likely, size
    _weigh_touched(stage)
    for index in range(count if zeros else 0):
        stage.narrowed |= given[index] <= 0 and _is_missed(stage, errors[index])


@routine
def _weigh_touched(stage: Reweighting) -> None:
    touched, sums, chances, stands_alone = stage.touched, stage.sums, stage.chances, stage.stands_alone
    costs, quiet_costs, fresh, own = stage.costs, stage.quiet_costs, stage.fresh, stage.parts.own
    is_irregular = is_tangled = False
    for index in range(stage.num_touched):
        at = touched[index]
        alone, total = sums[4 * at] + sums[4 * at + 2], sums[4 * at + 1] + sums[4 * at + 3]
        sums[4 * at + 2] = sums[4 * at + 3] = 0.0
        if (alone < _CANCELLED * sums[4 * at]) | (total < _CANCELLED * sums[4 * at + 1]):
            alone, total = _sums_of(stage, at)
        chance, loose, tangled = _weighed(at < own, alone, total)
        chances[at], fresh[index], stands_alone[at] = chance, chance, alone > 0
        is_irregular, is_tangled = is_irregular | loose, is_tangled | tangled
    for index in range(stage.num_touched):  # which vectorises
        fresh[index] = _cost(fresh[index])
    for index in range(stage.num_touched):
        costs[touched[index]] = fresh[index]
        is_irregular |= (touched[index] < own) & (fresh[index] > quiet_costs[touched[index]])
    stage.is_irregular, stage.is_tangled = stage.is_irregular | is_irregular, stage.is_tangled | is_tangled


@routine
def _is_missed(stage: Reweighting, error: int) -> bool:
    """Whether an error that is ruled out could happen in the model, and others cannot take its place."""
    (start, columns), replaced = stage.parts.columns, 1
    for entry in range(start[error], start[error + 1]):
        replaced &= stage.stands_alone[columns[entry]]
    return stage.parts.can_happen[error] != 0 and not replaced


@inlined
def expect(stage: Reweighting, column: int) -> None:
    """Starts to fetch what hearing a column will read."""
    prefetch(stage.parts.own_beside, stage.parts.errors.start[column])
    prefetch(stage.parts.priors_beside, stage.parts.errors.start[column])
    prefetch(stage.chances, column)


@routine
def hear(stage: Reweighting, column: int, probability: float) -> None:
    """Takes one of the other detectors' columns to have happened, with this probability."""
    parts, are_own, touched, heard = (
        stage.parts,
        stage.holds_own and not stage.num_updated,
        stage.num_touched,
        stage.num_heard,
    )
    chance = _sums_of(stage, column)[1] if stage.num_updated else stage.chances[column]
    scale = probability / max(min(chance, _MOST_CHANCE), 1e-300)
    for entry in range(parts.errors.start[column], parts.errors.start[column + 1]):
        own = stage.touched[touched] = stage.heard[heard] = parts.own_beside[entry]
        prior = parts.priors_beside[entry] if are_own else stage.priors[parts.errors.items[entry]]
        touched, heard = touched + (stage.is_touched[own] == 0), heard + (stage.is_touched[own] < _HEARD)
        stage.chances[own], stage.is_touched[own] = stage.chances[own] + scale * prior, _TOUCHED | _HEARD
    stage.num_touched, stage.num_heard = touched, heard


@routine
def finish_hearing(stage: Reweighting) -> None:
    for index in range(stage.num_heard):
        stage.costs[stage.heard[index]] = _cost(stage.chances[stage.heard[index]])
