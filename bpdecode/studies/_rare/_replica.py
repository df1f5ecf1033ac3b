"""The unit of work: a batch of families, from the first level to the last. This is what runs on a worker."""

import math
import time
from typing import NamedTuple

import numpy as np

from bpdecode.studies._rare._light import count_held, sample_floor, shrunk
from bpdecode.studies._rare._mechanisms import aligned, symptom_text
from bpdecode.studies._rare._pilot import Plan
from bpdecode.studies._rare._series import Level, Series
from bpdecode.studies._rare._splitting import COPIES, MAX_COPIES, Population, Step
from bpdecode.studies._rare._tally import KEPT_ERRORS, Found, PointTally, Tally
from bpdecode.studies._rare._trials import OutOfTimeError, Trials

_FLOOR_SHOTS_A_FAMILY = 4
_FAMILIES_A_SHRUNK_ERROR = 32
_MAX_SHRUNK_ERRORS = 4
_DRIFT = 4  # how far a population may grow or shrink before it is held there
_LARGEST_FAMILY = 3  # failures for each step so far, where chance alone leaves a living family about one


class Order(NamedTuple):
    """What fixes a replica.

    Attributes:
        number: Which of the series' random streams it uses.
        size: The families that it starts, on average.
        rates: What each level's rate is thought to be. It decides how often a failure is copied, and adds no bias.
        samples_common: Whether it samples the points that need no splitting.
        hands_out: Whether it gives its failing errors too.
    """

    number: int
    size: int
    rates: list[float]
    samples_common: bool
    hands_out: bool


class Replica(NamedTuple):
    """Its sums. If they were ordered, also each point's failures, weighted as in `PointTally`, and sampled discards."""

    tally: Tally
    failures: dict[int, Population]
    discarded: dict[int, list[np.ndarray]]


def run_replica(series: Series, plan: Plan, order: Order, seconds: float) -> Replica | None:
    """None if the time ran out."""
    trials, began = Trials(series, seconds), time.perf_counter()
    replica = _Run(trials, plan, order, series.generator(order.number))
    try:
        populations = replica.descend()
        at_points = {
            level.point: replica.unguided(number, populations)
            for number, level in enumerate(plan.levels)
            if level.is_point
        }
        points = [replica.tally(point, at_points.get(point)) for point in range(len(series.tasks))]
    except OutOfTimeError:
        return None
    levels = [order.size * replica.steering_weight(*visited) for visited in enumerate(populations)]
    tally = Tally(levels, points, 1, order.size, order.size**2, trials.decodes, time.perf_counter() - began)
    return Replica(tally, replica.failures, replica.discarded)


class _Run:
    def __init__(self, trials: Trials, plan: Plan, order: Order, generator: np.random.Generator) -> None:
        self.trials, self.plan, self.order, self.generator = trials, plan, order, generator
        self.failures: dict[int, Population] = {}
        self.discarded: dict[int, list[np.ndarray]] = {}

    def descend(self) -> list[Population]:
        """The failures at each level."""
        populations: list[Population] = []
        for level in self.plan.levels:
            populations.append(self._reach(level, populations))
        return populations

    def unguided(self, number: int, populations: list[Population]) -> Population:
        """The failures of the decoder itself at a level. Where a guide led there, its last step is taken again."""
        level = self.plan.levels[number]
        own = level._replace(guided=False, effort=1.0)  # the effort was chosen for the guide's cost
        return self._reach(own, populations[:number]) if level.guided else populations[number]

    def _reach(self, level: Level, above: list[Population]) -> Population:
        size, rates, number = self.order.size, self.order.rates, len(above) - 1
        if not above:
            shots = math.ceil(size / rates[0])
            return Population.sampled(self.trials.sample(level, shots, self.generator)[0], shots)
        if not len(above[-1].errors):
            return above[-1]
        # Copies follow the weight, and no quota: a batch of light errors deserves more work than a poor one.
        weights, limit = self._family_weights(number, above[-1])
        growth = float(np.minimum(weights, limit).sum() / rates[number])
        held = float(np.clip(growth, 1 / _DRIFT, _DRIFT)) / growth
        upper, copies = self.plan.levels[number], float(COPIES)
        if level.slack < upper.slack:
            copies = float(np.clip(rates[number] / rates[number + 1], COPIES, MAX_COPIES))
        copies *= level.effort * held * size / rates[number]  # for a unit of weight
        step = Step(self.trials, upper, level, number, most=copies * limit)
        return step.taken(above[-1], copies * float(weights.sum()), self.generator)

    def steering_weight(self, number: int, population: Population) -> float:
        """A level's weight, with the families over the limit shrunk. One lucky family would starve all later ones."""
        weights, limit = self._family_weights(number, population)
        return float(np.minimum(weights, np.sqrt(weights) * math.sqrt(limit)).sum())

    def _family_weights(self, number: int, population: Population) -> tuple[np.ndarray, float]:
        """And the limit, past which one earns no more copies: it is one sample, however well its weight is known."""
        failures = _LARGEST_FAMILY * (number + 3)
        return np.bincount(population.families, population.weights), failures * self.order.rates[
            number
        ] / self.order.size

    def tally(self, point: int, population: Population | None) -> PointTally:
        """Adds direct samples and the floor to what splitting gave at a point."""
        trials, size, floor = self.trials, self.order.size, self.plan.floor
        is_common = point < self.plan.first_rare
        if is_common and not self.order.samples_common:
            return PointTally()
        shots = size * self.plan.shots[point]
        trials.discarded = self.discarded.setdefault(point, []) if self.order.hands_out else None
        errors, discards = trials.sample(Level(point, 0), shots, self.generator)
        trials.discarded = None
        tally = PointTally(shots, len(errors), discards)
        if population is None:
            self._keep_errors(tally, point, errors, np.full(len(errors), size / shots), np.arange(len(errors)))
            return tally

        held = count_held(population.errors, floor, trials.mechanisms) > 0
        tally.floor_by_splitting = size * float(population.weights[held].sum())
        split = population.rows(~held)
        planted, planted_weights = sample_floor(trials, point, floor, _FLOOR_SHOTS_A_FAMILY * size, self.generator)
        errors = np.vstack(aligned(trials.padding, planted, split.errors))
        weights = size * np.append(planted_weights, split.weights)
        families = np.append(np.arange(len(planted)), len(planted) + split.families)
        totals = np.bincount(families, weights)
        tally.weight, tally.squares, tally.largest = (
            float(totals.sum()),
            float(totals @ totals),
            float(totals.max(initial=0)),
        )
        tally.replica_squares, tally.replica_products = tally.weight**2, tally.weight * size
        tally.understated = size * float(split.weights[split.understated].sum())
        tally.floor = size * float(planted_weights.sum())
        self._keep_errors(tally, point, errors, weights, families)
        return tally

    def _keep_errors(
        self, tally: PointTally, point: int, errors: np.ndarray, weights: np.ndarray, families: np.ndarray
    ) -> None:
        """Draws one error a family by weight, and shrinks the first few."""
        trials = self.trials
        if self.order.hands_out:
            self.failures[point] = Population(errors, weights, families, np.zeros(len(errors), bool))
        ranks = self.generator.exponential(size=len(errors)) / weights
        by_rank = np.argsort(ranks)
        drawn = by_rank[np.sort(np.unique(families[by_rank], return_index=True)[1])][:KEPT_ERRORS]
        tally.typical = [self._found(point, trials.mechanisms.acting(errors[row]), ranks[row]) for row in drawn]

        # Shrinking one error costs about as much as two families.
        number, size = self.order.number, self.order.size
        count = -(-size // _FAMILIES_A_SHRUNK_ERROR) if number * size % _FAMILIES_A_SHRUNK_ERROR < size else 0
        starts = list(errors[drawn[: min(count, _MAX_SHRUNK_ERRORS)]])
        if number == 0 and self.plan.floor.errors:
            light = np.array(self.plan.floor.errors[:KEPT_ERRORS], np.int32)
            starts += list(light[trials.fail(Level(point, 0), light)])
        tally.lightest = [self._found(point, shrunk(trials, point, error, self.generator)) for error in starts]

    def _found(self, point: int, faults: np.ndarray, rank: float | None = None) -> Found:
        mechanisms = self.trials.mechanisms
        weight = float(-np.log(mechanisms.chances(point, faults)).sum())
        symptoms = filter(None, [mechanisms.certain, *(mechanisms.symptoms[fault] for fault in faults)])
        return Found(weight if rank is None else float(rank), weight, tuple(map(symptom_text, symptoms)))
