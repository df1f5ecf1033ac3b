"""A Y error has a part in each family. Where the other detectors have seen its part there, it is that much likelier,
as in correlated matching, and where they are quiet it is nearly ruled out.

The family's own columns come first, and then those of the other detectors, whose costs are just their priors'.
"""

import math

import numpy as np
import scipy.sparse

from bpdecode._dem import Family, column_of
from bpdecode._native import Lists, Reals, Record, counter, inlined, lists_of, plain_int, routine, shifted
from bpdecode.decoding._model import COST_STEP, NEVER, Priors

_UNHEARD = 0.05  # what is left of an error's prior where the other detectors do not show it; they can be misread
_LOOSE, _MOST_CHANCE = 0.12, 0.5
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
        self.reliance = np.zeros(1)  # what the other detectors' silence adds to the cost of a typical fault
        self.chances, self.quiet_chances = np.zeros(parts.size + 1), np.zeros(parts.size)
        self.costs, self.quiet_costs = np.zeros(parts.size, np.float32), np.zeros(parts.size, np.float32)
        # Whether an error that has no other part can give the column.
        self.stands_alone, self.quiet_alone = np.zeros(parts.size, np.uint8), np.zeros(parts.size, np.uint8)
        self.num_touched, self.touched = counter(), np.zeros(parts.size + 1, np.int32)
        self.is_touched = np.zeros(parts.size + 1, np.uint8)
        self.is_touched[-1] = 1  # an error with no own part goes to one more column, which is never listed
        self.num_updated, self.updated = counter(), np.zeros(parts.num_errors, np.int32)
        self.replaced = np.zeros(parts.num_errors)


@inlined
def _cost(chance: float) -> float:
    """Within 0.01 nats, as the library's logarithm would take much of a shot's time."""
    odds = min(chance, _MOST_CHANCE) / (1 - min(chance, _MOST_CHANCE))
    power = np.float64(odds).view(np.int64) * 2.0**-52 - 1023  # type: ignore[operator]
    fraction = power - math.floor(power)
    cost = -_LOG_TWO * (power + _BULGE * fraction * (1 - fraction))
    return max(math.floor(cost / COST_STEP), 1) * COST_STEP if chance > 0 else NEVER


@inlined
def _touch(stage: Reweighting, column: int) -> None:
    stage.touched[stage.num_touched] = column
    stage.num_touched += 1 - stage.is_touched[column]
    stage.is_touched[column] = 1


@routine
def _weigh(stage: Reweighting, column: int) -> None:
    parts, alone, total = stage.parts, 0.0, 0.0
    for entry in range(parts.errors.start[column], parts.errors.start[column + 1]):
        error = parts.errors.items[entry]
        total += stage.priors[error]
        alone += stage.priors[error] * parts.is_alone[error]
    stage.is_irregular |= column < parts.own and total > _LOOSE
    stage.is_tangled |= column < parts.own and total - alone > max(_LOOSE, 3 * alone)
    chance = alone + _UNHEARD * (total - alone) if column < parts.own else total
    stage.chances[column], stage.costs[column], stage.stands_alone[column] = chance, _cost(chance), alone > 0


@inlined
def begin_shot(stage: Reweighting, priors: Priors, place: int, row: int) -> bool:
    """Gives the quiet weights of the shot at this place of a queue. Returns whether a family can answer for it."""
    for index in range(stage.num_touched):
        column = stage.touched[index]
        stage.chances[column], stage.costs[column] = stage.quiet_chances[column], stage.quiet_costs[column]
        stage.stands_alone[column], stage.is_touched[column] = stage.quiet_alone[column], 0
    for index in range(stage.num_updated):
        stage.priors[stage.updated[index]] = stage.replaced[index]
    stage.num_touched = stage.num_updated = 0
    if priors.rows > 1 or not (place or (priors.are_own and stage.holds_own)):
        _weigh_row(stage, priors, place)
    stage.likely, stage.narrowed, stage.is_irregular = stage.quiet_likely, stage.quiet_narrowed, stage.quiet_irregular
    stage.is_tangled = stage.quiet_tangled
    if priors.are_updated:
        _update(stage, priors, row)
    return not (stage.likely or stage.is_tangled)


@routine
def _weigh_row(stage: Reweighting, priors: Priors, place: int) -> None:
    given, likely, total, quiet = shifted(priors.values, place * priors.errors), 0, 0.0, 0.0
    for error in range(priors.errors):
        stage.priors[error] = given[error]
        likely += given[error] > 0.5
        total += given[error] * (stage.parts.own_column[error] < stage.parts.own)
    stage.is_irregular = stage.is_tangled = 0
    for column in range(stage.parts.size):
        _weigh(stage, column)
        stage.quiet_chances[column], stage.quiet_costs[column] = stage.chances[column], stage.costs[column]
        stage.quiet_alone[column] = stage.stands_alone[column]
        quiet += stage.chances[column] * (column < stage.parts.own)
    stage.reliance[0] = math.log(total / quiet) if quiet > 0 else 0.0
    stage.quiet_narrowed, stage.quiet_irregular, stage.quiet_tangled = 0, stage.is_irregular, stage.is_tangled
    for error in range(priors.errors):
        stage.quiet_narrowed |= given[error] <= 0 and _is_missed(stage, error)
    stage.holds_own, stage.quiet_likely, stage.version = priors.are_own, likely, stage.version + 1


@routine
def _update(stage: Reweighting, priors: Priors, row: int) -> None:
    (start, columns), first = stage.parts.columns, priors.updated.start[row]
    stage.num_updated = priors.updated.start[row + 1] - first
    for index in range(stage.num_updated):
        error, prior = priors.updated.items[first + index], priors.updates[first + index]
        stage.likely += int(prior > 0.5) - int(stage.priors[error] > 0.5)
        stage.updated[index], stage.replaced[index], stage.priors[error] = error, stage.priors[error], prior
        for entry in range(start[error], start[error + 1]):
            _touch(stage, plain_int(columns[entry]))
    for index in range(stage.num_touched):
        column = plain_int(stage.touched[index])
        _weigh(stage, column)
        stage.is_irregular |= column < stage.parts.own and stage.costs[column] > stage.quiet_costs[column]
    for index in range(stage.num_updated):
        stage.narrowed |= priors.updates[first + index] <= 0 and _is_missed(stage, plain_int(stage.updated[index]))


@routine
def _is_missed(stage: Reweighting, error: int) -> bool:
    """Whether an error that is ruled out could happen in the model, and others cannot take its place."""
    (start, columns), replaced = stage.parts.columns, 1
    for entry in range(start[error], start[error + 1]):
        replaced &= stage.stands_alone[columns[entry]]
    return stage.parts.can_happen[error] != 0 and not replaced


@routine
def hear(stage: Reweighting, column: int, probability: float) -> None:
    """Takes one of the other detectors' columns to have happened, with this probability."""
    parts, scale = stage.parts, probability / max(min(stage.chances[column], _MOST_CHANCE), 1e-300)
    for entry in range(parts.errors.start[column], parts.errors.start[column + 1]):
        error = parts.errors.items[entry]
        own = parts.own_column[error] if parts.own_column[error] < parts.own else parts.size
        stage.chances[own] += scale * stage.priors[error]
        _touch(stage, own)


@routine
def finish_hearing(stage: Reweighting) -> None:
    for index in range(stage.num_touched):
        stage.costs[stage.touched[index]] = _cost(stage.chances[stage.touched[index]])
