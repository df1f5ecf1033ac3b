"""A first, small run that chooses the levels. It adapts to what it sees, so its own rates only steer the replicas."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bpdecode.studies._rare._light import Floor, search
from bpdecode.studies._rare._mechanisms import aligned
from bpdecode.studies._rare._series import Level, OutOfTimeError, Series, Trials
from bpdecode.studies._rare._splitting import COPIES, Population, Step, stir_for

FAMILIES = 32

# Sampling is the cheaper down to a rate of about 1e-3: splitting takes some 5 log(rate)^2 decodes for each unit of
# relative variance, and they are of harder shots.
_COMMON_SHOTS, _COMMON_FAILURES = 2048, 2
_TOP_RATE = 0.03
_TOP_BATCH = 64
_RISE = math.log(1.25)
_LEAST_NEW_FAULTS = 0.02
_FIRST_STEP = 0.25
_LEAST_STEP = 1e-3
_LEAST_RATE = 1e-100
_MAX_LEVELS = 400


class Plan(NamedTuple):
    """How a series is to be run.

    Attributes:
        first_rare: The points before this one are sampled directly.
        ever_fails: Whether any noise made the other points fail.
        levels: From the one that is sampled down to the last point, or as far as the pilot came.
        rates: The pilot's failure rate at each level.
        floor: The failing errors of one or two faults.
        mean_faults: At the first level.
        decodes: The shots that the pilot decoded.
        seconds: The time that it took.
    """

    first_rare: int
    ever_fails: bool
    levels: list[Level]
    rates: list[float]
    floor: Floor
    mean_faults: float
    decodes: int
    seconds: float


def run_pilot(
    series: Series, search_seconds: float, seconds: float, tick: Callable[[], None] | None = None
) -> Plan | None:
    """The plan, or None if the time ran out."""
    began = time.perf_counter()
    trials, generator, points = Trials(series, seconds, tick), series.generator(-1), len(series.tasks)
    descent, floor = [], Floor([])
    try:
        first = next((point for point in range(points) if not _is_common(trials, point, generator)), points)
        if first < points and trials.mechanisms.count:
            descent = list(_descend(trials, first, points, generator))
            floor = search(trials, points - 1, search_seconds)
    except OutOfTimeError:
        return None
    while len(descent) > 1 and descent[0][0].height and descent[1][1] > _TOP_RATE:
        del descent[0]
    ever_fails = bool(descent)
    while descent and descent[-1][0].height:  # levels that lead to no point
        del descent[-1]
    levels, rates = [level for level, _ in descent], [rate for _, rate in descent]
    mean_faults = trials.noise(levels[0] if levels else Level(0, 0), first).mean_faults
    return Plan(first, ever_fails, levels, rates, floor, mean_faults, trials.decodes, time.perf_counter() - began)


def _is_common(trials: Trials, point: int, generator: np.random.Generator) -> bool:
    noise, failures, shots = trials.noise(Level(point, 0), point), 0, 0
    while shots < _COMMON_SHOTS and failures < _COMMON_FAILURES:
        batch = max(shots, _TOP_BATCH)
        failures, shots = failures + len(trials.sample(point, noise, batch, generator)[0]), shots + batch
    return failures >= _COMMON_FAILURES


def _climb(trials: Trials, point: int, generator: np.random.Generator) -> tuple[Level, Population] | None:
    """Raises the noise until failures are common. Where they never are, the rate at saturation has to do."""
    height, last_tried, ceiling = (
        0.0,
        trials.noise(Level(point, 0), point).mean_faults,
        trials.height_of_saturation(point),
    )
    while True:
        height = min(height + _RISE, ceiling)
        noise = trials.noise(Level(point, height), point)
        if noise.mean_faults < last_tried + _LEAST_NEW_FAULTS and height < ceiling:
            continue
        last_tried, found, failures, shots = noise.mean_faults, [], 0, 0
        least_rate = _TOP_RATE if height < ceiling else 1 / _COMMON_SHOTS
        while failures < FAMILIES and failures + 1 > least_rate * shots:
            found.append(trials.sample(point, noise, _TOP_BATCH, generator)[0])
            failures, shots = failures + len(found[-1]), shots + _TOP_BATCH
        if failures >= FAMILIES:
            return Level(point, height), Population.sampled(np.vstack(aligned(trials.padding, *found)), shots)
        if height == ceiling:
            return None


def _descend(trials: Trials, first: int, points: int, generator: np.random.Generator) -> Iterator[tuple[Level, float]]:
    """Each level and its rate. The steps are sized so that about one copy of each failure survives."""
    top = _climb(trials, first, generator)
    if top is None:
        return
    (level, population), step, number = top, _FIRST_STEP, 0
    yield level, float(population.weights.sum())
    while (level.height or level.point < points - 1) and number < _MAX_LEVELS and step > _LEAST_STEP:
        point = level.point if level.height else level.point + 1
        height = level.height or trials.height_to_previous(point)
        steps_left = max(math.ceil(height / step - 0.25), 1)
        lower = Level(point, height * (1 - 1 / steps_left), stir_for(step))
        survivors = Step(trials, level, lower, first, number).taken(population, COPIES * FAMILIES, generator)
        share = (len(survivors.errors) + 0.5) / (COPIES * FAMILIES + 1)
        ideal = height / steps_left * math.log(COPIES) / -math.log(share)
        if share < 1 / COPIES**2:
            step = min(step, height) / 2
            continue
        step = min(math.sqrt(step * ideal), 2 * step) if point == level.point else step
        level, population, number = lower, survivors, number + 1
        if population.weights.sum() < _LEAST_RATE:
            return
        yield level, float(population.weights.sum())
