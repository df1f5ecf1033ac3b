"""A first, small run that chooses the levels. It adapts to what it sees, so its own rates only steer the replicas."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpdecode.studies._rare._effort import Visit, efforts, work
from bpdecode.studies._rare._light import Floor, search
from bpdecode.studies._rare._mechanisms import aligned
from bpdecode.studies._rare._series import ANY_SLACK, Level, Series
from bpdecode.studies._rare._splitting import COPIES, MAX_COPIES, Population, Step, stir_for
from bpdecode.studies._rare._trials import OutOfTimeError, Trials

_FAMILIES, _SLOW_FAMILIES = 32, 8
_SLOW_SECONDS = 1e-3

# A few families can all die but one of many faults, whose steep rates make every step too short. So a slow decoder's
# pilot takes more where these shares of the time allow.
_MOST_FAMILIES, _TOP_SHARE, _STEP_SHARE = 128, 0.02, 0.003
_DEARER, _MOST_SHOTS = 5, 2**17
_SEARCH_SHARE = 0.1

# Counted in decodes, sampling is the cheaper down to a rate of about 1e-3: splitting takes some 5 log(rate)^2 of them
# for each unit of relative variance, and they are of harder shots.
_COMMON_SHOTS, _COMMON_FAILURES = 2048, 2
_TOP_RATE = 0.03
_BATCH = 32
_RISE = math.log(1.25)
_LEAST_NEW_FAULTS = 0.02
_FIRST_STEP = 0.25
_LEAST_STEP = 1e-3
_LEAST_RATE = 1e-100
_MAX_LEVELS = 400

# Slack is taken away at the strongest noise that leaves this share of shots kept. There, a fault is cheapest to add.
# Flags must cancel, which takes much noise. A gap alone is better widened among lighter errors, which decode faster.
_LEAST_KEPT, _LEAST_KEPT_BY_GAP, _KEPT_SHOTS = 0.02, 0.5, 256
_FIRST_STIR, _MOST_STIR, _BEST_ACCEPTANCE = 0.15, 0.5, 0.5
_LAST_RESORT_RATE = 1e-4

_CHECK_SHOTS = 16
_MOST_DISCARD_SHOTS = 512
_CHECK_SHARE = 0.1
_FAILURES_A_FAMILY = 0.1  # about what a family is worth after ten steps
_CONFIRMING_TRIES = 4
_TIMED_SHOTS = 256
_TIMED_HARD_SHOTS = 8


class Plan(NamedTuple):
    """How a series is to be run.

    Attributes:
        first_rare: The points before this one are only sampled directly.
        ever_fails: Whether any noise made the other points fail.
        levels: From the one that is sampled down to the last point that the pilot reached.
        rates: The pilot's failure rate at each level.
        shots: For each point, the direct samples that go with each family.
        size: The families of the first replicas.
        floor: The failing errors of one or two faults.
        mean_faults: At the first level.
        decodes: The shots that the pilot decoded.
        seconds: The time that it took.
    """

    first_rare: int
    ever_fails: bool
    levels: list[Level]
    rates: list[float]
    shots: list[int]
    size: int
    floor: Floor
    mean_faults: float
    decodes: int
    seconds: float


def run_pilot(series: Series, own_seconds: float, seconds: float) -> Plan | None:
    """The plan, or None if `seconds` ran out. `own_seconds` is the series' share of the whole run."""
    began, points = time.perf_counter(), len(series.tasks)
    pilot = _Pilot(Trials(series, seconds), series.generator(-1), points, own_seconds)
    trials, floor = pilot.trials, Floor([])
    try:
        common = list(itertools.takewhile(bool, map(pilot.rate_if_common, range(points))))
        is_rare = len(common) < points and trials.mechanisms.count > 0
        visits = list(pilot.descend(len(common))) if is_rare else []
        ever_fails, checks = bool(visits), _CHECK_SHOTS
        if visits and visits[-1].level.slack and pilot.least_kept > _LEAST_KEPT:  # the gap needs more noise to widen
            pilot.least_kept = _LEAST_KEPT
            visits = list(pilot.descend(len(common)))
        if is_rare and (visits[-1].level.slack if visits else trials.discards):  # slack led to no failure that is kept
            pilot.slack = 0
            visits = list(pilot.descend(len(common)))
            ever_fails |= bool(visits)
        while visits and not visits[-1].level.is_point:  # levels that lead to no point
            del visits[-1]
        if visits and pilot.is_timed:
            top, checks = pilot.cheapest_start(visits)
            while top and not pilot.confirms(visits[min(top, len(visits) - 1)]):
                top //= 2
            common += [rate for level, rate, _ in visits[:top] if level.is_point]
            del visits[:top]
        while len(visits) > 1 and not visits[0].level.is_point and visits[1].rate > _TOP_RATE:
            del visits[0]
        if visits and pilot.is_timed:
            visits = pilot.with_efforts(visits)
        if is_rare:
            floor = search(trials, points - 1, _SEARCH_SHARE * own_seconds)
        checked = [max(checks, pilot.shots_for_discards(point)) for point in range(len(common), points)]
    except OutOfTimeError:
        return None
    levels = [visit.level for visit in visits]
    shots = [max(math.ceil(_FAILURES_A_FAMILY / rate), _CHECK_SHOTS) for rate in common]
    return Plan(
        first_rare=len(common),
        ever_fails=ever_fails,
        levels=levels,
        rates=[visit.rate for visit in visits],
        shots=shots + checked,
        size=pilot.size,
        floor=floor,
        mean_faults=trials.noise(levels[0] if levels else Level(0, 0)).mean_faults,
        decodes=trials.decodes,
        seconds=time.perf_counter() - began,
    )


class _Pilot:
    def __init__(self, trials: Trials, generator: np.random.Generator, points: int, seconds: float) -> None:
        self.trials, self.generator, self.points, self._seconds = trials, generator, points, seconds
        self._families = _FAMILIES  # that the next step is to keep
        self._shot_seconds: dict[Level, float] = {}
        self.size, self.guided, self.slack = _FAMILIES, False, ANY_SLACK
        self.least_kept = _LEAST_KEPT_BY_GAP if trials.discards_by_gap_alone else _LEAST_KEPT

    @property
    def is_timed(self) -> bool:
        """Whether the decoder is so slow that measured times have a say in the plan."""
        return self.guided or self.size == _SLOW_FAMILIES

    def rate_if_common(self, point: int) -> float:
        """A point's rough rate, or 0 if a short sample shows too few failures."""
        level, failures, shots = Level(point, 0), 0, 0
        while shots < _COMMON_SHOTS and failures < _COMMON_FAILURES:
            batch = max(shots, _BATCH)
            failures, shots = failures + len(self.trials.sample(level, batch, self.generator)[0]), shots + batch
        return failures / shots if failures >= _COMMON_FAILURES else 0

    def descend(self, first: int) -> Iterator[Visit]:
        """The levels from above the first point on. Steps are sized so that about one copy of each failure survives."""
        trials, top = self.trials, self._climb(first)
        if top is None:
            return
        (level, population), step, number = top, _FIRST_STEP, 0
        if not trials.discards:
            level = level._replace(slack=0.0)
        yield Visit(level, float(population.weights.sum()), 0)
        while (not level.is_point or level.point < self.points - 1) and number < _MAX_LEVELS and step > _LEAST_STEP:
            if level.slack and (not level.height or self._kept_share(level) >= self.least_kept):
                for visit, survivors in self._tightened(level, population):
                    level, population, number = visit.level, survivors, number + 1
                    yield visit
                if level.slack:
                    return
                continue
            point = level.point if level.height else level.point + 1
            height = level.height or trials.height_to_previous(point)
            steps_left = max(math.ceil(height / step - 0.25), 1)
            lower = Level(
                point, height * (1 - 1 / steps_left), point == first, stir_for(step), self.guided, level.slack
            )
            began, copies = trials.seconds, COPIES * self._families
            survivors = Step(trials, level, lower, number).taken(population, copies, self.generator)
            if len(survivors.errors) < copies / COPIES**2:
                step = min(step, height) / 2
                continue
            ideal = height / steps_left * math.log(COPIES) / math.log((copies + 1) / (len(survivors.errors) + 0.5))
            step = min(math.sqrt(step * ideal), 2 * step) if point == level.point else step
            level, population, number = lower, survivors, number + 1
            if population.weights.sum() < _LEAST_RATE:
                return
            yield self._visit(level, population, began)

    def _visit(self, level: Level, population: Population, began: float) -> Visit:
        """Ends a step, and gives the next as many families as its time affords."""
        seconds = (self.trials.seconds - began) / self._families
        if self.is_timed:
            self._families = int(np.clip(_STEP_SHARE * self._seconds / max(seconds, 1e-6), self.size, _MOST_FAMILIES))
        return Visit(level, float(population.weights.sum()), seconds)

    def shots_for_discards(self, point: int) -> int:
        """The direct samples for each family that measure both the share discarded and the share kept."""
        if not self.trials.discards:
            return 0
        kept = self._kept_share(Level(point, 0))
        most = _MOST_DISCARD_SHOTS * self.size**2 // _FAMILIES**2
        return min(math.ceil(1 / max(min(kept, 1 - kept), 1e-9)), most)

    def _kept_share(self, level: Level) -> float:
        return 1 - self.trials.sample(level._replace(slack=0.0), _KEPT_SHOTS, self.generator)[1] / _KEPT_SHOTS

    def _tightened(self, level: Level, population: Population) -> Iterator[tuple[Visit, Population]]:
        """Takes the slack away, in steps that about one state in `COPIES` survives. A jump takes more states."""
        stir, copies = _FIRST_STIR, COPIES
        for _ in range(_MAX_LEVELS):
            if not level.slack or copies > MAX_COPIES:
                return
            began, lower = self.trials.seconds, level._replace(stir=stir)
            step = Step(self.trials, level, lower, 0)
            states, shortfalls, accepted = step.chains(population, copies * self._families, self.generator)
            stir = min(stir * math.sqrt(max(accepted, 0.1) / _BEST_ACCEPTANCE), _MOST_STIR)
            better = np.sort(shortfalls[shortfalls < shortfalls.max()]) if shortfalls.any() else shortfalls
            if len(better) < self.size / 2:
                copies *= 4
                continue
            slack = float(better[: len(shortfalls) // COPIES][-1])
            level, population, copies = lower._replace(slack=slack), states.rows(shortfalls <= slack), COPIES
            yield self._visit(level, population, began), population

    def cheapest_start(self, visits: list[Visit]) -> tuple[int, int]:
        """The level to sample by measured cost, and the direct samples that each family can afford at each point.

        A slow decoder may take a hundred times longer over a shot that nearly fails than over a usual one, and
        splitting decodes little else. It then pays to sample further down, or not to split at all.
        """
        hard = max(visit.seconds for visit in visits) / COPIES
        self._shot_seconds = {visit.level: self._seconds_a_shot(visit, hard) for visit in visits}
        ends = [end for end, visit in enumerate(visits) if visit.level.is_point]
        for end in ends:
            works = [work(self._starting(visits[start : end + 1])) for start in range(end + 1)]
            if (start := int(np.argmin(works))) < end:
                path = self._starting(visits[start:])
                family = float(efforts(path) @ [visit.seconds for visit in path])
                check = sum(self._shot_seconds[visits[later].level] for later in ends if later >= end)
                return start, max(int(_CHECK_SHARE * family / check), _CHECK_SHOTS)
        return len(visits), _CHECK_SHOTS

    def with_efforts(self, visits: list[Visit]) -> list[Visit]:
        """Gives each step the number of copies that its cost warrants."""
        found = efforts(self._starting(visits)).tolist()
        return [one._replace(level=one.level._replace(effort=own)) for one, own in zip(visits, found, strict=True)]

    def _starting(self, visits: list[Visit]) -> list[Visit]:
        """The visits, of which the first is sampled."""
        first = visits[0]
        return [first._replace(seconds=self._shot_seconds.get(first.level, 0) / first.rate), *visits[1:]]

    def confirms(self, visit: Visit) -> bool:
        """Whether sampling finds a failure at this level. One lucky family can make its rate far too high."""
        shots = math.ceil(1 / visit.rate)
        return any(len(self.trials.sample(visit.level, shots, self.generator)[0]) for _ in range(_CONFIRMING_TRIES))

    def _seconds_a_shot(self, visit: Visit, hard_seconds: float) -> float:
        """A short sample misses the few hard shots, so some are added for each failure."""
        trials, began, shots = self.trials, self.trials.seconds, 0
        while not shots or (shots < _TIMED_SHOTS and trials.seconds - began < _TIMED_HARD_SHOTS * hard_seconds):
            trials.sample(visit.level, max(shots, _BATCH // 2), self.generator)
            shots += max(shots, _BATCH // 2)
        return max((trials.seconds - began) / shots, 1e-7) + COPIES * visit.rate * hard_seconds

    def _climb(self, point: int) -> tuple[Level, Population] | None:
        """Raises the noise until failures are common. Where they never are, the rate at saturation has to do."""
        trials, height, ceiling = self.trials, 0.0, self.trials.height_of_saturation(point)
        last_tried = trials.noise(Level(point, 0)).mean_faults
        while True:
            height = min(height + _RISE, ceiling)
            noise = trials.noise(Level(point, height))
            if noise.mean_faults < last_tried + _LEAST_NEW_FAULTS and height < ceiling:
                continue
            last_tried = noise.mean_faults
            least_rate = _TOP_RATE if height < ceiling else 1 / _COMMON_SHOTS
            if not self.slack:  # the failures that are kept peak where the discards set in
                if (kept := self._kept_share(Level(point, height))) < _LEAST_KEPT:
                    return None
                least_rate = least_rate if kept > 0.5 else _LAST_RESORT_RATE
            if found := self._start_at(Level(point, height), least_rate):
                return found
            if height == ceiling:
                return None

    def _start_at(self, level: Level, least_rate: float) -> tuple[Level, Population] | None:
        """Samples the first families, unless failures are too rare. A decoder that proves slow yields to its guide."""
        trials, level = self.trials, level._replace(guided=self.guided, slack=self.slack)
        found, failures, shots, began = [], 0, 0, trials.seconds
        while failures < self.size and failures + 1.5 > least_rate * shots:
            found.append(trials.sample(level, _BATCH, self.generator)[0])
            failures, shots = failures + len(found[-1]), shots + _BATCH
            is_slow = trials.seconds - began > _SLOW_SECONDS * shots
            if is_slow and not self.guided and trials.has_guide(level.point):
                self.guided = True
                return self._start_at(level, least_rate)
            self.size = _SLOW_FAMILIES if is_slow else _FAMILIES
        if failures < self.size:
            return None
        population = Population.sampled(np.vstack(aligned(trials.padding, *found)), shots)
        self._families = self.size
        return self._lowered(level, population, trials.seconds - began) if self.is_timed else (level, population)

    def _lowered(self, level: Level, population: Population, seconds: float) -> tuple[Level, Population]:
        """Moves the start down while a failure costs little more there, and samples what the time affords.

        Noisy shots are so slow that weaker noise gives failures at much the same price, and more of them are of the
        kinds that last.
        """
        cheapest = seconds / len(population.errors)
        while level.slack and level.height > 1.5 * _RISE:
            lower, began = level._replace(height=level.height - _RISE), self.trials.seconds
            found = self._sampled(lower, _SLOW_FAMILIES, _SLOW_FAMILIES * _DEARER * cheapest)
            if len(found.errors) < _SLOW_FAMILIES:
                break
            level, population = lower, found
            cheapest = min(cheapest, (self.trials.seconds - began) / len(found.errors))
        more = self._sampled(level, _MOST_FAMILIES, _TOP_SHARE * self._seconds)
        population = max(population, more, key=lambda one: len(one.errors))
        self._families = len(population.errors)
        return level, population

    def _sampled(self, level: Level, failures: int, seconds: float) -> Population:
        """So many failures, or those that the decoder's time gives."""
        trials, began, shots = self.trials, self.trials.seconds, 0
        found: list[np.ndarray] = []
        while not shots or (
            sum(map(len, found)) < failures and trials.seconds - began < seconds and shots < _MOST_SHOTS
        ):
            batch = max(shots // 8, _BATCH)
            found.append(trials.sample(level, batch, self.generator)[0])
            shots += batch
        return Population.sampled(np.vstack(aligned(trials.padding, *found)), shots)
