"""The threshold, by finite-size scaling.

Near the threshold t, the failure rates of all sizes d lie on one curve of x = (p - t) d^(1/nu). We fit a parabola in
x to the log-odds of failure, which is far closer to one than the rate itself. Over a wide range of rates, log(p / t)
can serve better than p - t, and either alone biases the threshold where it does not, so the better fit is taken.
"""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.special
import sinter

from bpdecode._basics import CONFIDENCE
from bpdecode.studies._analysis._crossing import find_crossing
from bpdecode.studies._analysis._curves import Family, families
from bpdecode.studies._analysis._points import Points

_RESAMPLES = 1000
_KEPT_RATES = 3
_POOR_FIT = 0.01
_EXPONENTS = np.geomspace(0.2, 2.5, 48)
_GRID = 61


@dataclasses.dataclass(frozen=True)
class ThresholdFit:
    """The threshold of one decoder on one family of codes. `str` gives it in a line.

    Attributes:
        decoder: The decoder's name in the results.
        metadata: The labels that the family's rows share.
        threshold: The fitted threshold, or None where the data show none.
        interval: Its 95% bootstrap interval, or None. It covers sampling error, not the drift of small codes.
        nu: The fitted critical exponent, or None.
        reduced_chi_squared: Near 1 where the scaling form fits, or None.
        rates: The values of p that the fit used.
        reason: Why there is no threshold, or None.
        per_round: Whether it is the failures per round that cross there, and not those per shot.
    """

    decoder: str
    metadata: dict[str, Any]
    threshold: float | None = None
    interval: tuple[float, float] | None = None
    nu: float | None = None
    reduced_chi_squared: float | None = None
    rates: tuple[float, ...] = ()
    reason: str | None = None
    per_round: bool = False

    def __str__(self) -> str:
        return summary(self, named=self.per_round)


def threshold_name(fit: ThresholdFit, *, named: bool) -> str:
    """What to call a fit. With `named`, it says whether it is per shot or per round."""
    return f"threshold per {'round' if fit.per_round else 'shot'}" if named else "threshold"


def summary(fit: ThresholdFit, *, named: bool) -> str:
    """A fit in one line."""
    name = threshold_name(fit, named=named)
    if fit.threshold is None or fit.interval is None:
        return f"no {name}: {fit.reason}"
    low, high = fit.interval
    return f"{name} {fit.threshold:.4g} ({CONFIDENCE:.0%} interval {low:.4g} to {high:.4g})"


def fit_thresholds(stats: Iterable[sinter.TaskStats], *, per_round: bool = False) -> list[ThresholdFit]:
    """Fits one threshold for each decoder and family of codes.

    Args:
        stats: Rows with `d` and `p` in their `json_metadata`, from `collect`, `read_stats` or sinter. Rows whose other
            labels differ are fitted apart, unless the label follows from the size or the rate, as `n` does.
        per_round: Whether to fit the failures per round, for rows with `rounds` in their metadata, and not per shot.

    Returns:
        The fits, in the order of the rows. Where the curves do not cross, a fit has a `reason` and no number.
    """
    return [fit_family(family, per_round=per_round) for family in families(stats)]


def fit_family(family: Family, *, per_round: bool = False) -> ThresholdFit:
    """The fit of one family."""
    result = ThresholdFit(family.decoder, family.labels, per_round=per_round)
    if not family.curves:
        return dataclasses.replace(result, reason="it is fitted to sampled counts, and there are only estimates")
    points = Points.of(family, per_round=per_round)
    if len({curve.size for curve in family.curves}) < 2:
        hint = f", and other rows differ in {', '.join(family.own_keys)}" if family.own_keys else ""
        return dataclasses.replace(result, reason=f"it takes codes of at least two known distances{hint}")
    crossing = find_crossing(points)
    if isinstance(crossing, str):
        if len(points.rates) < sum(np.count_nonzero(curve.rates) for curve in family.curves):
            crossing += "; rows that fail as often as a guess have no rate per round"
        return dataclasses.replace(result, reason=crossing)
    points = points.where(points.bounds == 0)
    if sum(count > 1 for count in _rates_by_size(points)) < 2:
        reason = "the curves cross, but a fit takes two distances with failures and successes at two rates each"
        return dataclasses.replace(result, reason=reason)

    points, threshold, exponent, chi_squared = _fit_near(points, crossing)
    reduced = chi_squared / _freedom(points) if _freedom(points) > 0 else None
    # Where the form fits worse than chance, the resamples are spread as widely as the residuals are.
    draws = np.random.default_rng(0).binomial(
        points.shots.astype(np.int64), points.per_shot(), (_RESAMPLES, len(points.rates))
    )
    noise = points.log_odds(draws) - points.log_odds(draws).mean(axis=0)
    resampled = _best_fits(points, points.log_odds() + noise * np.sqrt(max(reduced or 1, 1)))[0]
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    if not points.rates.min() < threshold < points.rates.max():
        return dataclasses.replace(result, reason="the scaling fit puts the crossing outside the rates around it")
    return dataclasses.replace(
        result,
        threshold=threshold,
        interval=(min(float(low), threshold), max(float(high), threshold)),
        nu=1 / exponent,
        reduced_chi_squared=reduced,
        rates=tuple(np.unique(points.rates).tolist()),
    )


def _rates_by_size(points: Points) -> list[int]:
    return [len(set(points.rates[points.sizes == size])) for size in np.unique(points.sizes)]


def _degree(points: Points) -> int:
    return 2 if max(_rates_by_size(points)) > 2 and len(points.rates) > 5 else 1


def _freedom(points: Points) -> int:
    return len(points.rates) - _degree(points) - 3


def _fit_near(points: Points, crossing: tuple[float, float]) -> tuple[Points, float, float, float]:
    """Drops the rate farthest from the threshold until the scaling form fits, or no row can be spared."""
    while True:
        threshold, exponent, chi_squared = (float(v[0]) for v in _best_fits(points, points.log_odds()[np.newaxis]))
        spare = _spare(points, crossing)
        if _freedom(points) < 1 or scipy.special.chdtrc(_freedom(points), chi_squared) > _POOR_FIT or not spare.any():
            return points, threshold, exponent, chi_squared
        centre = np.clip(threshold, *crossing)
        # One rate beyond the crossing is kept on each side for as long as possible.
        sides = _sides(np.unique(points.rates[spare]), crossing)
        ends = [(min(len(side), 2), abs(np.log(end / centre)), end) for end, side in sides]
        points = points.where(~spare | (points.rates != max(ends)[2]))


def _spare(points: Points, crossing: tuple[float, float]) -> np.ndarray:
    """Which rows may go. A size keeps three rates, unless it stays clear of a crossing that two others span."""
    sizes, index = np.unique(points.sizes, return_inverse=True)
    ranges = [points.rates[points.sizes == size] for size in sizes]
    spans = np.array([rates.min() <= crossing[0] and crossing[1] <= rates.max() for rates in ranges])
    return ((np.array(_rates_by_size(points)) > _KEPT_RATES) | (~spans & (spans.sum() > 1)))[index]


def _sides(rates: np.ndarray, crossing: tuple[float, float]) -> list[tuple[float, np.ndarray]]:
    """The lowest and the highest rate, each with the rates on its side that lie outside the crossing's pair."""
    return [(rates[0], rates[rates < crossing[0]]), (rates[-1], rates[rates > crossing[1]])]


def _best_fits(points: Points, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The threshold, 1/nu and chi squared of each row of log-odds. A grid cannot be caught in a local minimum."""
    low, high = np.log([points.rates.min(), points.rates.max()])
    low, high = low - (high - low) / 2, high + (high - low) / 2
    for _ in range(2):
        grid = np.linspace(low, high, _GRID)
        logs, exponents, chi_squared = _search(points, samples, grid)
        low, high = np.quantile(logs, [0.005, 0.995]) + np.array([-2, 2]) * (grid[1] - grid[0])
    return np.exp(logs), exponents, chi_squared


def _search(points: Points, samples: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each threshold and exponent the fit is linear, so one projection serves all the samples."""
    roots = np.sqrt(points.weights())
    targets = (samples * roots).T
    ratios = np.log(points.rates) - grid[:, np.newaxis]
    powers = np.arange(_degree(points) + 1)
    most_explained = np.full(len(samples), -np.inf)
    thresholds, exponents = np.zeros((2, len(samples)))
    for offsets, exponent in itertools.product((ratios, np.expm1(ratios)), _EXPONENTS):
        x = offsets * (points.sizes / points.sizes.max()) ** exponent
        basis = np.linalg.qr(x[..., np.newaxis] ** powers * roots[:, np.newaxis]).Q
        parts = basis.transpose(2, 0, 1).reshape(-1, len(roots)) @ targets
        parts = parts.reshape(-1, len(grid), len(samples))
        explained = np.einsum("tgs,tgs->gs", parts, parts)
        better = np.flatnonzero(explained.max(axis=0) > most_explained)
        best = explained[:, better].argmax(axis=0)
        most_explained[better], thresholds[better], exponents[better] = explained[best, better], grid[best], exponent
    return thresholds, exponents, np.maximum((targets**2).sum(axis=0) - most_explained, 0)
