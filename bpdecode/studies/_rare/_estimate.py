"""From a point's sums to its rate, its interval, and what is wrong with them."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import scipy.special

from bpdecode._basics import CONFIDENCE, binomial_interval
from bpdecode.studies._rare._failing import FailingError
from bpdecode.studies._rare._pilot import Plan
from bpdecode.studies._rare._tally import Found, PointTally, Tally
from bpdecode.studies._tasks import Task, has_leakage

ENOUGH_FAMILIES = 20
_TAIL = (1 - CONFIDENCE) / 2
_DISAGREEMENT = 5.0
_NOTABLE_SHARE = 0.1
_CONTRADICTION = 1e-3
_CONVINCING_FAILURES = 3


@dataclasses.dataclass(frozen=True)
class FailureRateEstimate:
    """The failure rate of one decoder on one experiment. `str` gives it with its diagnosis and its blind spot.

    Attributes:
        decoder: The decoder's name.
        metadata: The experiment's labels.
        strong_id: As in sinter's CSV.
        rate: Failures per shot that is not discarded.
        interval: Its 95% interval.
        method: "splitting", or "sampling" where direct samples tell more.
        diagnosis: A sentence for each reason to doubt the estimate. Empty where none was seen.
        effective_failures: How many independent failures would give the same relative error.
        decodes: The shots that were decoded for the curve that this point is on.
        seconds: The time that workers spent on that curve.
        singles_tried: The share of single faults that were decoded in search of a floor, by probability.
        pairs_tried: Likewise of pairs of faults.
        lightest_errors: Failing errors that need each of their faults to fail, likeliest first.
        typical_errors: Failing errors as they occur at this noise, harmless faults and all.
        discarded: The share of shots that are discarded, as sampled.
        discarded_interval: Its 95% interval.
    """

    decoder: str
    metadata: dict[str, Any]
    strong_id: str
    rate: float = 0.0
    interval: tuple[float, float] = (0.0, 1.0)
    method: str = "splitting"
    diagnosis: tuple[str, ...] = ()
    effective_failures: float = 0.0
    decodes: int = 0
    seconds: float = 0.0
    singles_tried: float = 0.0
    pairs_tried: float = 0.0
    lightest_errors: tuple[FailingError, ...] = dataclasses.field(default=(), repr=False)
    typical_errors: tuple[FailingError, ...] = dataclasses.field(default=(), repr=False)
    discarded: float = 0.0
    discarded_interval: tuple[float, float] = dataclasses.field(default=(0.0, 1.0), repr=False)

    def __str__(self) -> str:
        low, high = self.interval
        line = f"{self.rate:.3g} per shot ({CONFIDENCE:.0%} interval {low:.3g} to {high:.3g}), by {self.method}"
        discards = self.discarded and f"{100 * self.discarded:.3g}% of shots are discarded"
        return "; ".join(filter(None, [line, discards or None, *self.diagnosis, self.blind_spot]))

    @property
    def blind_spot(self) -> str | None:
        """Says so if a floor of one or two faults is not ruled out. Unlike a diagnosis, it is no sign of one."""
        if self.method != "splitting" or self.pairs_tried == 1:
            return None
        share, kind = (self.pairs_tried, "pairs of") if self.singles_tried == 1 else (self.singles_tried, "single")
        percent = math.floor(1000 * share) / 10
        return f"only {percent:g}% of {kind} faults were tried, by probability: a floor on others could be missed"


def estimate(task: Task, point: int, plan: Plan | None, tally: Tally) -> tuple[FailureRateEstimate, float]:
    """A point's estimate, and the relative error that more replicas would reduce: infinite while they are too few."""
    result, error = _from_sums(task, point, plan, tally)
    if has_leakage(task.experiment):
        sentence = "this is the rate in deltakit-stim's model, which takes the errors of a leak as independent"
        result = dataclasses.replace(result, diagnosis=(*result.diagnosis, sentence))
    return result, error


def _from_sums(task: Task, point: int, plan: Plan | None, tally: Tally) -> tuple[FailureRateEstimate, float]:
    sums = tally.points[point]
    least_discarded, most_discarded = binomial_interval(sums.discards, sums.shots)
    result = FailureRateEstimate(
        task.decoder.label,
        task.metadata,
        task.strong_id,
        decodes=tally.decodes + (plan.decodes if plan else 0),
        seconds=tally.seconds + (plan.seconds if plan else 0),
        singles_tried=plan.floor.singles_tried if plan else 0.0,
        pairs_tried=plan.floor.pairs_tried if plan else 0.0,
        lightest_errors=_errors(sums.lightest),
        typical_errors=_errors(sums.typical),
        discarded=sums.discards / max(sums.shots, 1),
        discarded_interval=(float(least_discarded), float(most_discarded)),
    )
    visited = zip(plan.levels, plan.rates, strict=True) if plan else ()
    rough = [rate for level, rate in visited if level.point == point and level.is_point]
    if plan is None or not tally.replicas:
        sentence = "the time ran out before the first replica was done, so the rate is a guess at best"
        return dataclasses.replace(result, rate=min(math.fsum(rough), 1.0), diagnosis=(sentence,)), math.inf
    if sums.discards == sums.shots and not sums.weight:
        return dataclasses.replace(result, method="sampling", diagnosis=("every shot was discarded",)), 0.0
    if rough:
        return _by_splitting(result, plan, tally, sums)
    result = _by_sampling(result, sums)
    if sums.failures or point < plan.first_rare:
        return result, _sampling_error(result)
    cause = (
        "as splitting could not follow the failures this far down" if plan.ever_fails else "even at the strongest noise"
    )
    return dataclasses.replace(result, diagnosis=(f"no failure was found, {cause}: the interval is only a bound",)), 0.0


def failures_needed(relative_error: float) -> int:
    """How many sampled failures make the interval that narrow."""
    half_width = math.log1p(max(relative_error, 1e-6))
    return max(math.ceil((scipy.special.ndtri(_TAIL) / half_width) ** 2 + 2 / half_width), ENOUGH_FAMILIES)


def _by_sampling(result: FailureRateEstimate, sums: PointTally) -> FailureRateEstimate:
    kept = sums.shots - sums.discards
    low, high = binomial_interval(sums.failures, kept)
    return dataclasses.replace(
        result,
        rate=sums.failures / max(kept, 1),
        interval=(float(low), float(high)),
        method="sampling",
        effective_failures=float(sums.failures),
        diagnosis=() if sums.failures else ("no failure was found: the interval is only a bound",),
    )


def _by_splitting(
    result: FailureRateEstimate, plan: Plan, tally: Tally, sums: PointTally
) -> tuple[FailureRateEstimate, float]:
    sampled = _by_sampling(result, sums)
    if not sums.weight or sums.discards == sums.shots:
        return sampled, math.inf
    diagnosis = []
    squares, mean = sums.squares, sums.weight / tally.size
    between = sums.replica_squares - 2 * mean * sums.replica_products + mean**2 * tally.size_squares
    if between > _DISAGREEMENT * squares:
        diagnosis.append("the replicas disagree by more than their own spread explains, so the interval is widened")
        squares = between
    families = sums.weight**2 / squares
    low, high = gamma_interval(sums.weight, squares, sums.largest)
    if families < ENOUGH_FAMILIES:
        # Skewed weights fall short far more often than they overshoot, and their spread then falls short too.
        high *= math.sqrt(ENOUGH_FAMILIES / families)
        diagnosis.append(
            f"the chains have not mixed: the estimate rests on {families:.1f} independent failures, where "
            f"{ENOUGH_FAMILIES} are needed, and the rate may lie above the interval"
        )
    error = _relative_error(sums.weight, (low, high)) if families >= ENOUGH_FAMILIES else math.inf

    if sums.understated > _NOTABLE_SHARE * sums.weight:
        high = math.inf
        diagnosis.append(
            "some failures vanish under any more noise, so splitting undercounts them: it is a lower bound"
        )
    missed = sums.floor - sums.floor_by_splitting
    if missed > _NOTABLE_SHARE * sums.weight and sums.floor_by_splitting < sums.floor / 4:
        sentence = f"there is a floor: errors of one or two faults cause {sums.floor / sums.weight:.0%} of the failures"
        if plan.floor.covered < 1 - _NOTABLE_SHARE:
            high += missed * (1 / plan.floor.covered - 1)
            sentence += ", and not all such errors were tried, so the interval is widened"
        diagnosis.append(sentence)

    kept = sums.shots - sums.discards
    least_kept, most_kept = binomial_interval(kept, sums.shots) if sums.discards else (1, 1)
    rate = min(mean * sums.shots / kept, 1.0)
    low, high = min(float(low / tally.size / most_kept), rate), min(float(high / tally.size / least_kept), 1.0)
    if sums.failures and scipy.special.bdtrc(sums.failures - 1, kept, high) < _CONTRADICTION:
        sentence = f"direct samples contradict splitting, which gave {rate:.3g}: it misses a kind of failure"
        least = sampled.interval[0] if sums.failures >= _CONVINCING_FAILURES else low
        doubted = dataclasses.replace(sampled, interval=(least, sampled.interval[1]), diagnosis=(sentence,))
        return doubted, _sampling_error(sampled)
    if sums.failures >= max(families, ENOUGH_FAMILIES):
        return sampled, _sampling_error(sampled)
    interval = low, high if high < 1 else max(sampled.interval[1], rate)
    return dataclasses.replace(
        result, rate=rate, interval=interval, diagnosis=tuple(diagnosis), effective_failures=families
    ), error


def gamma_interval(total: float, squares: float, largest: float) -> tuple[float, float]:
    """Fay and Feuer's interval for a weighted sum of Poisson counts. The upper end adds the largest again."""

    def quantile(mean: float, variance: float, level: float) -> float:
        return float(scipy.special.gammaincinv(mean**2 / variance, level)) * variance / mean

    return quantile(total, squares, _TAIL), quantile(total + largest, squares + largest**2, 1 - _TAIL)


def _sampling_error(sampled: FailureRateEstimate) -> float:
    enough = sampled.effective_failures >= ENOUGH_FAMILIES
    return _relative_error(sampled.rate, sampled.interval) if enough else math.inf


def _relative_error(rate: float, interval: tuple[float, float]) -> float:
    return max(interval[1] / rate, rate / interval[0]) - 1


def _errors(found: Iterable[Found]) -> tuple[FailingError, ...]:
    return tuple(FailingError(one.faults, math.exp(-one.weight)) for one in found)
